"""Drift plus penalty (Neely, Stochastic Network Optimization, 2010), with one frame for each task."""

from dataclasses import dataclass

import numpy as np

from offloading.arrays import Floats
from offloading.classic.situation import Situation
from offloading.model.actions import CLOUD, MEC


@dataclass(frozen=True)
class Lyapunov:
    """Minimises V x penalty + the sum over queues of backlog x the work that the action adds to it.

    The queues are the vehicle's own, the RSU's and the base station's. Backlogs count tasks, and work is in slots.
    """

    v: float = 0.8
    """The weight of the penalty, which is the task's cost and expected penalties in slots of delay."""
    edge_weight: float = 1.0
    cloud_weight: float = 4.0
    """Of those two queues in the Lyapunov function. The vehicle's own has 1."""
    arrival_weight: float = 0.1
    """The backlog that each vehicle at a site is expected to add to it during the frame."""

    def __call__(self, situation: Situation) -> Floats:
        estimates, load, profile = situation.estimates, situation.load, situation.profile
        backlog = np.repeat((profile.waiting_is_delay * (situation.queue.length - 1))[:, None], 3, axis=1)
        at_edge = load.rsu_jobs + load.rsu_uploads + load.rsu_waiting + self.arrival_weight * load.rsu_vehicles
        at_station = load.base_station_uploads + self.arrival_weight * load.base_station_vehicles / 4
        backlog[:, MEC] += self.edge_weight * at_edge
        backlog[:, CLOUD] += self.cloud_weight * at_station
        drift = estimates.busy_slots * (
            backlog * profile.delay_weight[:, None] / self.v + estimates.overflow_price[:, None]
        )
        penalty = estimates.cost + profile.late_penalty[:, None] * estimates.late_slots
        penalty += profile.handover_penalty[:, None] * situation.phases.failure_risk
        return -(penalty + drift)
