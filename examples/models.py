"""Your own channel model and cost function, for the real-time rules.

roadtwin evaluate --scenario downtown --channel examples/models.py:blockage --cost examples/models.py:hard_deadline
"""

import numpy as np

from vehicle_sim import EndedTasks, Links


def blockage(links: Links) -> np.ndarray:
    """Mbit/s. The farther an RSU is, the likelier a lorry stands in the way and leaves a tenth of the rate."""
    is_blocked = links.rng.random(len(links.name)) > np.exp(-links.distance_m / 500)
    return np.where((links.name == "rsu") & is_blocked, 0.1, 1) * links.rate_mbps


def hard_deadline(tasks: EndedTasks) -> np.ndarray:
    """A result is worth its quality if it is on time, and nothing otherwise."""
    return 1 - tasks.quality * (tasks.finished & (tasks.latency_s <= tasks.deadline_s))
