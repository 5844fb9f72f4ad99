"""The built-in scenarios. docs/model.md gives their sources."""

from offloading.model.profile import Cloud, Penalties, Profile, Radio, Weights
from vehicle_sim.scenario import Arrivals, Channel, Edge, Layout, Scenario, TaskKind, VehicleClass


def _paper(name: str, slots: int, arrivals: Arrivals) -> Scenario:
    return Scenario(
        name=name,
        slots=slots,
        road=Layout(vehicles=50, shared=False, speed_mps=(10, 10)),
        channel=Channel(rsu_margin_db=0, base_station_margin_db=0),
        edge=Edge(redraw_every_s=0.2),
        arrivals=arrivals,
        profile=Profile(queue_mb=1000, waiting_is_delay=False),
    )


def _perception() -> Scenario:
    """Object detection on camera and lidar frames, over LTE."""
    camera_mb = (0.13, 0.165)
    frames = (
        TaskKind(size_mb=camera_mb, gigacycles=(0.39, 0.39), deadline_s=0.1, share=2),
        TaskKind(size_mb=camera_mb, gigacycles=(2.2, 2.2), deadline_s=0.3),
        TaskKind(size_mb=(0.7, 0.7), gigacycles=(5.26, 5.26), deadline_s=0.5, share=0.5),
    )
    return Scenario(
        name="perception",
        slots=300,
        road=Layout(vehicles=40, rsu_spacing_m=250),
        channel=Channel(rsu_margin_db=10, shannon_gap_db=7.43, max_bits_per_hz=5.55, cloud_rtt_s=0.05),
        edge=Edge(capacity_ghz=(220, 440)),
        arrivals=Arrivals(scale=1),
        profile=Profile(
            transmit_power_w=0.2,
            step_s=0.01,
            weights=Weights(delay=0.9, energy=0.05, rent=0.05),
            penalties=Penalties(handover=4),
            cloud=Cloud(cpu_ghz=440),
            radio=Radio(base_station_bandwidth_mhz=10, noise_dbm=-99),
        ),
        classes=(
            VehicleClass(name="car", tasks=frames),
            VehicleClass(name="accelerated", tasks=frames, profile=Profile(cpu_ghz=155, compute_power_w=10)),
        ),
    )


BUILT_IN = {
    "city": Scenario(),
    "paper": _paper("paper", 3000, Arrivals(scale=1, initial_tasks=700)),
    "paper-static": _paper("paper-static", 20_000, Arrivals(scale=0, initial_tasks=200)),
    "perception": _perception(),
}
