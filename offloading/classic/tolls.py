"""Greedy's outlook, plus a price on the delay that an action causes to other vehicles: a congestion toll."""

from dataclasses import dataclass

import numpy as np

from offloading.arrays import Floats
from offloading.classic.situation import Situation
from offloading.model.actions import CLOUD, MEC


@dataclass(frozen=True)
class Priced:
    """A toll is paid for each busy slot and each vehicle held up, in units of this vehicle's own price of delay."""

    edge_toll: float = 0.5
    cloud_toll: float = 4.0
    rsu_bystanders: float = 0.2
    """The share of a site's vehicles that will want it while it is busy."""
    base_station_bystanders: float = 0.05

    def __call__(self, situation: Situation) -> Floats:
        return -self.outlook(situation)

    def outlook(self, situation: Situation) -> Floats:
        estimates, load, held_up = situation.estimates, situation.load, np.zeros((len(situation), 3))
        at_edge = load.rsu_jobs + load.rsu_uploads + load.rsu_waiting + self.rsu_bystanders * load.rsu_vehicles
        at_station = load.base_station_uploads + self.base_station_bystanders * load.base_station_vehicles
        held_up[:, MEC], held_up[:, CLOUD] = self.edge_toll * at_edge, self.cloud_toll * at_station
        return estimates.outlook + held_up * estimates.busy_slots * situation.profile.delay_weight[:, None]


def priced_outlook(situation: Situation) -> Floats:
    """[vehicles, 3], with the tuned tolls."""
    return Priced().outlook(situation)
