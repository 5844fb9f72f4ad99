"""One road in real time, as the PettingZoo environment steps it."""

from typing import Any

import numpy as np

from offloading.arrays import Floats, Ints
from offloading.compiled import Records
from offloading.model.attempts import FINISHED, LOST
from vehicle_sim.envs.offers import Offer, Terms
from vehicle_sim.envs.road_state import by_seat
from vehicle_sim.mobility import NONE
from vehicle_sim.study.real_time import RealTimeTally
from vehicle_sim.study.tally import Totals
from vehicle_sim.world.real_time.tables import DROPPED
from vehicle_sim.world.real_time.world import ends_task
from vehicle_sim.world.road import Road

STATE_COLUMNS = (
    *("present", "deciding", "x_km", "y_km", "speed_mps", "queue_length", "queue_mb"),
    *("rsu_mbps", "base_station_mbps"),
)
"""The truth, which no twin has."""


class SharedRealTime:
    """A step takes the next tasks in their order, up to a vehicle's second or the end of the world's step."""

    is_emptied = False

    def __init__(self, terms: Terms, road: Road) -> None:
        self._terms, self._episode, self._tally = terms, terms.episode(road), RealTimeTally(road)
        self.world, self._offer = self._episode.world, self._next_offer()

    def look(self) -> tuple[Ints, Floats, Ints] | None:
        return (self._offer.seats, self._offer.observations, self._offer.masks) if self._offer else None

    def step(self, actions: list[Any]) -> tuple[Floats, dict[str, Floats]]:
        rewards = np.zeros(self.world.road.seats)
        if self._offer:
            rewards[self._offer.seats] = self._offer.take(self._terms.checked(actions, len(self._offer)))
        self._offer = self._next_offer()
        self._tally.add(log := self.world.collect())
        return rewards, _metrics(log, len(rewards))

    def totals(self) -> list[Totals]:
        return [self._tally.totals()]

    def state(self) -> Floats:
        state, seats = self.world.state, self.world.road.seats
        places, links = state.places, state.receptions.reshape(seats, -1)
        is_present, rates = places["trip"] != NONE, np.where(links["cell"] == NONE, 0, links["rate_mbps"])
        is_deciding = np.isin(np.arange(seats), self._offer.seats if self._offer else [])
        course = (places["x_m"] / 1000, places["y_m"] / 1000, places["speed_mps"])
        columns = (is_present, is_deciding, *course, state.cars["queue_length"], state.cars["queue_mb"], *rates.T[:2])
        return np.where(is_present, np.nan_to_num(columns), 0).astype(np.float32).T

    def _next_offer(self) -> Offer | None:
        episode = self._episode
        episode.wait_for_tasks()
        seats = set[int]()
        for seat in episode.unasked["seat"].tolist():
            if seat in seats:
                break
            seats.add(seat)
        return Offer(asked, self._terms) if (asked := episode.ask(len(seats))) else None


def _metrics(log: Records, seats: int) -> dict[str, Floats]:
    is_finished, is_ended = log["status"] == FINISHED, ends_task(log)
    amounts = {
        "finished": is_finished,
        "missed": is_finished & (log["latency_s"] > log["arrival"]["deadline_s"]),
        "handovers": log["status"] == LOST,
        "latency_s": log["latency_s"] * is_finished,
        **{name: log[name] * is_ended for name in ("energy_j", "rent", "cost", "penalty")},
        "dropped": log["status"] == DROPPED,
    }
    return by_seat(log["arrival"]["seat"], amounts, seats)
