"""The observation `paper-1`."""

import numpy as np

from offloading.arrays import Floats
from offloading.classic.observation.layout import Features, side_by_side
from offloading.classic.situation import HISTORY_SLOTS, Situation
from offloading.model.radio import gain_db

PAPER_CAPACITY_SLOTS = 5
PAPER_ARRIVAL_SLOTS = 5
WIDTHS = {
    **dict.fromkeys(("queue_fill", "battery", "size", "gigacycles"), 1),
    **dict.fromkeys(("rsu_gains", "base_station_gains"), HISTORY_SLOTS),
    "capacities": PAPER_CAPACITY_SLOTS,
    "arrivals": PAPER_ARRIVAL_SLOTS,
}


def features(situation: Situation) -> Floats:
    """The paper's state before its three predictions, which the policy file makes from these histories."""
    history, profile = situation.history, situation.profile

    def gains(rates_mbps: Floats, bandwidth_mhz: Floats, typical_db: float) -> Floats:
        in_db = gain_db(rates_mbps.T, bandwidth_mhz, profile.transmit_power_w, profile.noise_dbm)
        return (in_db.T - typical_db) / 10

    groups: Features = {
        "queue_fill": situation.queue.size_mb / profile.queue_mb,
        "battery": situation.vehicle.battery_j / np.maximum(profile.battery_j, 1e-6),
        "size": (situation.task.size_mb - 1.3) / 0.7,
        "gigacycles": (situation.task.gigacycles - 5.5) / 2.6,
        "rsu_gains": gains(history.rsu_mbps, profile.rsu_bandwidth_mhz, -63),
        "base_station_gains": gains(history.base_station_mbps, profile.base_station_bandwidth_mhz, -97),
        "capacities": (history.capacity_ghz[:, HISTORY_SLOTS - PAPER_CAPACITY_SLOTS :] - 30) / 12,
        "arrivals": history.arrivals[:, HISTORY_SLOTS - PAPER_ARRIVAL_SLOTS :],
    }
    return side_by_side(groups, WIDTHS)
