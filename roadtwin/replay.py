"""A drive as a vehicle meets it: the link that the emulator replays, and the readings of its GPS and modem."""

from collections.abc import Sequence
from pathlib import Path

import click
import numpy as np

from offloading import InputError, Profile
from offloading.arrays import Floats
from onboard import Vehicle
from onboard.emulator import Conditions, Emulator
from vehicle_sim import Hints
from vehicle_sim.files.drive_log import read_drives
from vehicle_sim.mobility.drives import MAX_GAP_S, Drive

_POINT_EVERY_S = 4.0


def drives_in(paths: Sequence[Path], hints: Hints) -> list[Drive]:
    bandwidth_mhz = Profile().radio.rsu_bandwidth_mhz  # For logs that have only a signal, as in `evaluate --drive`.
    return read_drives(paths, hints, bandwidth_mhz, lambda message: click.echo(f"Note: {message}", err=True))


def conditions_of(drive: Drive) -> Conditions:
    """A silence long enough to end a trip is cut out."""
    if not drive.uplink_mbps.any():
        raise InputError(f"the rate in {drive.name} is 0 all the way, so nothing would ever arrive")
    steps_s = np.diff(drive.time_s)
    steps_s[steps_s > MAX_GAP_S] = np.median(steps_s)
    return Conditions([0.0, *np.cumsum(steps_s)], drive.uplink_mbps.tolist(), drive.rtt_s.tolist())


def feed_readings(
    car: Vehicle, drive: Drive, link: Emulator, name: str | None = None, with_position: bool = True
) -> None:
    """The position and the signal where the link's replay is now. The rate stays unknown, as in a real car."""
    row = link.conditions.row_at(link.time_s())

    def now(column: Floats | None) -> float | None:
        return None if column is None else float(column[row])

    if with_position and drive.lat is None:
        car.set_position(x_m=now(drive.x_m), y_m=now(drive.y_m), speed_mps=now(drive.speed_mps))
    elif with_position:
        car.set_position(lat=now(drive.lat), lon=now(drive.lon), speed_mps=now(drive.speed_mps))
    car.set_signal(
        name,
        cell=drive.cell_ids[drive.cell[row]] if drive.cell_ids else None,
        network=drive.network or None,
        snr_db=now(drive.snr_db),
        rsrp_dbm=now(drive.rsrp_dbm),
        rsrq_db=now(drive.rsrq_db),
    )


def feed_route(car: Vehicle, drive: Drive, link: Emulator, ahead_s: float) -> None:
    """Where the link's replay will be, as a navigation system would say."""
    columns = {"x_m": drive.x_m, "y_m": drive.y_m} if drive.lat is None else {"lat": drive.lat, "lon": drive.lon}
    points = []
    for in_s in np.arange(0, ahead_s, _POINT_EVERY_S).tolist():
        row = link.conditions.row_at(link.time_s() + in_s)
        place = {name: float(column[row]) for name, column in columns.items() if column is not None}
        if len(place) == len(columns) and np.isfinite([*place.values()]).all():
            points.append(place | {"in_s": in_s})
    car.set_route(points)
