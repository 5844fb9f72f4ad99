"""The built-in scenarios. docs/model.md and docs/real-time.md give their sources."""

from offloading.model.profile import Cloud, Penalties, Profile, Radio, Weights
from vehicle_sim.real_time_settings import Direct, Operator, TaskVariant
from vehicle_sim.scenario import (
    Arrivals,
    Channel,
    Edge,
    Layout,
    Learning,
    Reports,
    Scenario,
    TaskKind,
    Tasks,
    VehicleClass,
)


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


def _downtown() -> Scenario:
    """`perception`'s frames in real time, among overlapping RSUs and two operators' cells."""
    frames = _perception()
    small, medium, large = (kind.model_dump(exclude_unset=True) for kind in frames.classes[0].tasks)
    lighter = TaskVariant(name="lighter", where="car", quality=0.77, work_factor=0.177)
    kinds = (
        TaskKind(**small, name="small"),
        TaskKind(**medium, name="medium", variants=(lighter,)),
        TaskKind(
            **large,
            name="large",
            variants=(
                TaskVariant(name="lighter", where="car", quality=0.85, work_factor=0.166),
                TaskVariant(name="thinned", where="server", quality=0.9, size_factor=0.5),
            ),
        ),
    )
    return Scenario(
        name="downtown",
        rules="real-time",
        slots=600,
        road=Layout(vehicles=200, speed_mps=(4.2, 16.7), rsu_spacing_m=200, rsu_radius_m=150),
        channel=frames.channel.model_copy(update={"base_station_margin_db": -1.0}),
        edge=Edge(capacity_ghz=(44, 220), redraw_every_s=1e6, rtt_s=0.005, neighbours=2),
        arrivals=frames.arrivals,
        tasks=Tasks(result_mb=0.005),
        reports=Reports(rate="signal", period_s=0.5, delay_s=0.1, loss=0.05, position_error_m=3),
        learning=Learning(give_up=True),
        operators=(Operator(name="second", bandwidth_mhz=20, margin_db=2, price_per_mb=2, cloud_rtt_s=0.03),),
        profile=frames.profile.model_copy(update={"step_s": 0.1, "penalties": Penalties(handover=0, quality=4)}),
        classes=(
            VehicleClass(name="car", share=3, tasks=kinds),
            VehicleClass(name="accelerated", tasks=kinds, profile=frames.classes[1].profile),
        ),
    )


def _highway() -> Scenario:
    """The same vehicles at speed, with an RSU in one cell of four. Those with an accelerator help the others."""
    downtown = _downtown()
    car, accelerated = downtown.classes
    road = Layout(
        vehicles=150,
        length_m=5196,
        speed_mps=(19.4, 38.9),
        rsu_spacing_m=433,
        rsu_coverage=0.25,
        base_station_spacing_m=1732,
    )
    return downtown.model_copy(
        update={
            "name": "highway",
            "road": road,
            "channel": downtown.channel.model_copy(update={"base_station_offset_m": 35.0}),
            "edge": downtown.edge.model_copy(update={"neighbours": 0}),
            "direct": Direct(links=2),
            "operators": (),
            "classes": (car, accelerated.model_copy(update={"helps": True})),
        }
    )


BUILT_IN = {
    "city": Scenario(),
    "downtown": _downtown(),
    "highway": _highway(),
    "paper": _paper("paper", 3000, Arrivals(scale=1, initial_tasks=700)),
    "paper-static": _paper("paper-static", 20_000, Arrivals(scale=0, initial_tasks=200)),
    "perception": _perception(),
}
