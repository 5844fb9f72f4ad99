"""A policy is any function from a Situation, a batch of vehicles, to their actions.

roadtwin evaluate --policy examples/rule.py:cautious --policy greedy
roadtwin up --policy examples/rule.py:cautious
"""

import numpy as np

from offloading import CLOUD, LOCAL, MEC, Situation


def cautious(situation: Situation) -> np.ndarray:
    """Use the roadside server, or the cloud if that server is crowded; but never upload near a cell's edge."""
    crowded = situation.load.rsu_uploads + situation.load.rsu_jobs >= 2
    leaving = situation.vehicle.time_left_in_cell_s < 0.4
    return np.where(leaving, LOCAL, np.where(crowded, CLOUD, MEC))
