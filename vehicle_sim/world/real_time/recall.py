"""Earlier drives as experience: each row of a log is one upload that the fleet has already made."""

import math

import numpy as np

from offloading.compiled import zeros
from offloading.experience.fleet import Experience
from offloading.experience.memories import MEMORIES, Memory
from offloading.model.actions import CLOUD
from offloading.model.attempts import Attempt, Outcome
from offloading.model.geometry import DEGREE_M, SQUARE_M, metres_a_degree_east
from offloading.model.names import code
from offloading.model.radio import signal_mbps
from vehicle_sim.world.arrivals import upload_sizes_mb
from vehicle_sim.world.road import Road


def recall(experience: Experience, road: Road) -> None:
    """A stated rate is what the upload then gets, so there is something to learn only where the signal is told."""
    for number, drive in enumerate(road.earlier if road.scenario.reports.rate == "signal" else ()):
        modem, size_mb, count = drive.modem(), upload_sizes_mb(drive, road.scenario), len(drive.time_s)
        attempts, outcomes, memories = zeros(Attempt, count), zeros(Outcome, count), zeros(Memory, MEMORIES)
        attempts["in_degrees"] = in_degrees = ~np.isnan(modem.lat)
        attempts["column"] = np.where(in_degrees, modem.lon * metres_a_degree_east(modem.lat), drive.x_m) // SQUARE_M
        attempts["row"] = np.where(in_degrees, modem.lat * DEGREE_M, drive.y_m) // SQUARE_M
        attempts["action"], attempts["network"], attempts["size_mb"] = CLOUD, modem.network, size_mb
        attempts["cell"] = code(f"earlier drive {number}") + drive.cell
        attempts["snr_db"], attempts["rsrp_dbm"] = modem.snr_db, modem.rsrp_dbm
        band_mhz = road.scenario.profile.radio.base_station_bandwidth_mhz
        attempts["reported_upload_s"] = size_mb * 8 / signal_mbps(modem.snr_db, band_mhz)
        outcomes["vehicle"], outcomes["time_s"] = code(f"earlier-{number}"), drive.time_s
        outcomes["latency_s"] = outcomes["run_s"] = math.nan
        for row in np.flatnonzero(drive.uplink_mbps > 0).tolist():
            outcomes["upload_s"][row] = size_mb[row] * 8 / drive.uplink_mbps[row]
            experience.learn(experience.lessons_of(attempts[row : row + 1], outcomes[row : row + 1], memories))
