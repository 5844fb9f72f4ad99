"""Greedy's outlook, plus a price on the delay that an action causes to other vehicles: a congestion toll."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from offloading.arrays import Floats
from offloading.classic.pricing import Case, Prices
from offloading.classic.situation import Situation
from offloading.compiled import Rows, kernel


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
        outlooks = np.empty(3 * len(situation))
        tolls = (self.edge_toll, self.cloud_toll, self.rsu_bystanders, self.base_station_bystanders)
        _add_tolls(*situation.tables, *tolls, outlooks)
        return outlooks.reshape(-1, 3)


def priced_outlook(situation: Situation) -> Floats:
    """[vehicles, 3], with the tuned tolls."""
    return Priced().outlook(situation)


@kernel
def _add_tolls(
    cases: Rows[Case],
    priced: Rows[Prices],
    edge_toll: float,
    cloud_toll: float,
    rsu_bystanders: float,
    base_station_bystanders: float,
    out: Rows[float],
) -> None:
    for number in range(len(cases)):
        case: Any = cases[number]
        load, prices = case.load, priced[number]
        at_edge = load.rsu_jobs + load.rsu_uploads + load.rsu_waiting + rsu_bystanders * load.rsu_vehicles
        at_station = load.base_station_uploads + base_station_bystanders * load.base_station_vehicles
        for action, held_up in enumerate((0.0, edge_toll * at_edge, cloud_toll * at_station)):
            toll = held_up * prices.busy_slots[action] * case.profile.delay_weight
            out[3 * number + action] = prices.outlook[action] + toll
