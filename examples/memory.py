"""A policy with memory: each vehicle earns an allowance for the cloud as it drives, and stays within it.

roadtwin evaluate --policy examples/memory.py:Allowance --policy greedy
roadtwin up --policy examples/memory.py:Allowance
"""

from collections import defaultdict

import numpy as np

from offloading import CLOUD, Feedback, Situation


class Allowance:
    def __init__(self, rent_per_s: float = 0.5) -> None:
        self.rent_per_s = rent_per_s
        # By episode, then by vehicle: several episodes run at once, and their vehicles share numbers.
        self.first_seen_s: dict[int, dict[int, float]] = defaultdict(dict)
        self.spent: dict[int, dict[int, float]] = defaultdict(lambda: defaultdict(float))

    def reset(self, episode: int) -> None:
        self.first_seen_s.pop(episode, None)
        self.spent.pop(episode, None)

    def __call__(self, situation: Situation) -> np.ndarray:
        who, estimates = situation.who, situation.estimates
        left = np.array([self.left(*each) for each in zip(who.episode, who.vehicle, who.time_s, strict=True)])
        logits = -estimates.outlook
        logits[estimates.rent[:, CLOUD] > left, CLOUD] = -np.inf
        return logits

    def observe(self, feedback: Feedback) -> None:
        for episode, vehicle, rent in zip(feedback.episode, feedback.vehicle, feedback.rent, strict=True):
            self.spent[episode][vehicle] += np.nan_to_num(rent)  # A real vehicle may not report its rent.

    def left(self, episode: int, vehicle: int, time_s: float) -> float:
        driven_s = time_s - self.first_seen_s[episode].setdefault(vehicle, time_s)
        return self.rent_per_s * driven_s - self.spent[episode][vehicle]
