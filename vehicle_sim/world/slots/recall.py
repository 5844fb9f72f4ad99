"""Earlier drives as experience: each row of a log is one upload that the fleet has already made on each link."""

from dataclasses import replace

import numpy as np

from offloading.arrays import Floats
from offloading.classic.experience import FINISHED, OWN, Context, Experience, Results, Uplink
from offloading.classic.sample import sample_situation
from offloading.classic.situation import HISTORY_SLOTS, Load, Situation
from offloading.model.actions import CLOUD, MEC
from offloading.model.names import code
from offloading.model.radio import signal_mbps
from vehicle_sim.mobility import Modem
from vehicle_sim.scenario import Scenario
from vehicle_sim.world.arrivals import upload_sizes_mb
from vehicle_sim.world.road import Road

_ROWS_AT_ONCE = 64


def recall(experience: Experience, road: Road, scope: int) -> None:
    """A stated rate is what the upload then gets, so there is something to learn only where the signal is told."""
    for number, drive in enumerate(road.earlier if road.scenario.reports.rate == "signal" else ()):
        modem, sizes_mb = drive.modem(), upload_sizes_mb(drive, road.scenario)
        in_degrees, moving = ~np.isnan(modem.lat), np.flatnonzero(drive.uplink_mbps > 0)
        x, y = np.where(in_degrees, modem.lon, drive.x_m), np.where(in_degrees, modem.lat, drive.y_m)
        for first in range(0, len(moving), _ROWS_AT_ONCE):
            rows = np.repeat(moving[first : first + _ROWS_AT_ONCE], 2)
            seen, yes, nothing = Modem._make(each[rows] for each in modem), rows >= 0, np.full(len(rows), np.nan)
            cell, own = code(f"earlier drive {number}") + drive.cell[rows], np.zeros(len(rows), dtype=OWN)
            link = Uplink(cell, seen.network, base_station=~yes, rated=~yes, snr_db=seen.snr_db, rsrp_dbm=seen.rsrp_dbm)
            context = Context(
                edge_link=link,
                cloud_link=link._replace(base_station=yes),
                server=cell,
                kind=0 * cell,
                sized=yes,
                x=x[rows],
                y=y[rows],
                in_degrees=in_degrees[rows],
                decisions=rows,
                own=own,
                scope=scope,
            )
            consultation = experience.consult(_alone(road.scenario, sizes_mb[rows], seen.snr_db), context)
            experience.decided(consultation)
            upload_s = sizes_mb[rows] * 8 / drive.uplink_mbps[rows]
            results = Results(np.resize([MEC, CLOUD], len(rows)), yes * FINISHED, nothing, upload_s, nothing)
            experience.learn(consultation.memos(), results, own)


def _alone(scenario: Scenario, size_mb: Floats, snr_db: Floats) -> Situation:
    """Vehicles with no neighbours, on steady links."""
    some, radio = sample_situation(len(size_mb)), scenario.profile.radio
    rsu_mbps, station_mbps = (
        np.repeat(signal_mbps(snr_db, band_mhz)[:, None], HISTORY_SLOTS, axis=1)
        for band_mhz in (radio.rsu_bandwidth_mhz, radio.base_station_bandwidth_mhz)
    )
    return replace(
        some,
        task=some.task._replace(size_mb=size_mb),
        vehicle=some.vehicle._replace(time_left_in_cell_s=np.full(len(size_mb), np.nan)),
        load=Load(*np.zeros((len(Load._fields), len(size_mb)))),
        history=some.history._replace(rsu_mbps=rsu_mbps, base_station_mbps=station_mbps),
    )
