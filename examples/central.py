"""A central policy: each RSU hands its server's free places to the vehicles that gain most from them.

roadtwin evaluate --policy examples/central.py:admission --policy greedy --vehicles 200
"""

from collections import Counter

import numpy as np

from offloading import CLOUD, LOCAL, MEC, Situation

PLACES = 3
"""Tasks that one server takes at a time, uploads included."""


def admission(situation: Situation) -> np.ndarray:
    """In the simulator, a batch holds every vehicle that decides in this step."""
    who, load, estimates = situation.who, situation.load, situation.estimates
    outlook = np.where(estimates.allowed, estimates.outlook, 1e9)
    gain = outlook[:, [LOCAL, CLOUD]].min(axis=1) - outlook[:, MEC]
    free = PLACES - load.rsu_jobs - load.rsu_uploads
    logits, admitted = -outlook, Counter()
    for row in np.argsort(-gain):
        server = (who.episode[row], who.rsu[row])
        if admitted[server] < free[row]:
            admitted[server] += 1
        else:
            logits[row, MEC] = -np.inf
    return logits
