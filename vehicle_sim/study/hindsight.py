"""The best possible play of a static queue, knowing every future channel and capacity: a bound on any policy."""

from itertools import islice

import numpy as np

from offloading.arrays import Floats, Ints
from offloading.errors import InputError
from offloading.model.actions import CLOUD, LOCAL, MEC
from offloading.model.costs import cloud_rent, cloud_slots, local_slots, weighted_cost, whole_slots
from offloading.model.profile import Profiles
from vehicle_sim.mobility import BLOCK_SLOTS, NONE
from vehicle_sim.study.records import Records
from vehicle_sim.study.tally import Progress, Totals, play
from vehicle_sim.world.road import Conditions, Road
from vehicle_sim.world.slots.simulator import World

_MAX_STATES = 50_000_000


def has_optimum(road: Road) -> bool:
    """Whether vehicles and slots are independent enough for the dynamic programme to be exact."""
    scenario = road.scenario
    alone = road.mobility.slots is None and not road.shared and not scenario.real_time
    counts_waiting = any(each.profile.waiting_is_delay for each in road.classes)
    return alone and scenario.static and scenario.arrivals.initial_tasks > 0 and not counts_waiting


def play_optimum(road: Road, progress: Progress | None = None, records: Records | None = None) -> Totals:
    """Plan every vehicle's actions, then play them in the simulator like any policy's."""
    if not has_optimum(road):
        raise InputError(
            "hindsight needs a static queue on an unshared ring in slots, where waiting is free, like paper-static"
        )
    world = World([road])
    plans = [iter(plan) for plan in optimal_plans(road, world)[0]]
    (totals,) = play(world, lambda seats: np.array([next(plans[seat]) for seat in seats]), progress, records)
    return totals


def optimal_plans(road: Road, world: World) -> tuple[list[list[int]], float]:
    """Each vehicle's actions in order, and their total cost, for a world that has not started."""
    queued, plans, total = world.queues.length, [], 0.0
    tasks = np.array([world.queues.peek(np.arange(road.seats), place) for place in range(queued.max())])
    horizon = min(4 * len(tasks) + BLOCK_SLOTS, road.slots)
    blocks = list(islice(road.blocks(), -(-horizon // BLOCK_SLOTS)))
    for seat in range(road.seats):
        own_tasks, profile = tasks[: queued[seat], :3, seat], world.profiles(np.array([seat]))
        while (found := _Planner(blocks, seat, horizon, profile).plan(own_tasks)) is None:
            if horizon == road.slots or horizon * len(tasks) > _MAX_STATES:
                raise InputError(f"hindsight: the best play does not empty the queue within {horizon:,} slots")
            horizon = min(2 * horizon, road.slots)
            blocks = list(islice(road.blocks(), -(-horizon // BLOCK_SLOTS)))
        plans.append(found[0])
        total += found[1]
    return plans, total


class _Planner:
    """Backward induction over (task, slot) for one vehicle. It takes the battery to be ample.

    Whatever is left at the horizon costs nothing, so a best play that ends before it is best at any horizon.
    """

    def __init__(self, blocks: list[Conditions], seat: int, horizon: int, profile: Profiles) -> None:
        def series(values: list[Floats]) -> Floats:
            return np.concatenate([each[:, seat] for each in values])[:horizon].astype(float)

        def running_total(per_second: Floats) -> Floats:
            return np.append(0, np.cumsum(per_second * profile.slot_s))

        self._profile, self._horizon, self._slots = profile, horizon, np.arange(horizon)
        rsu_mbps = series([block.rsu_mbps for block in blocks])
        station_mbps = series([block.base_station_mbps for block in blocks])
        self._sent_mb = {MEC: running_total(rsu_mbps / 8), CLOUD: running_total(station_mbps / 8)}
        self._computed = running_total(series([block.pool_ghz for block in blocks]))
        self._linked = np.array([np.ones(horizon), rsu_mbps, station_mbps]) > 0
        leaves = series([block.movement.leaves_cell for block in blocks]) > 0  # type: ignore[misc]
        no_station = series([block.base_station_pool for block in blocks]) == NONE  # type: ignore[misc]
        self._next_loss = {
            action: np.minimum.accumulate(np.where(lost, self._slots, horizon)[::-1])[::-1]
            for action, lost in ((MEC, leaves), (CLOUD, leaves | no_station))
        }

    def plan(self, tasks: Floats) -> tuple[list[int], float] | None:
        """The best actions and their cost, or None if the horizon is too near to tell."""
        to_go, tables = np.zeros(self._horizon + 1), []
        for size_mb, gigacycles, deadline_s in tasks[::-1]:
            cost, free_at, lost = self._options(size_mb, gigacycles, deadline_s)
            after, to_go = to_go[free_at], np.zeros(self._horizon + 1)
            while True:  # A lost upload leads to the same task at a later slot, so values settle from the end.
                values = cost + np.where(lost, to_go[free_at], after)
                if np.array_equal(best := values.min(axis=0), to_go[:-1]):
                    break
                to_go[:-1] = best
            action = values.argmin(axis=0)
            tables.append(
                (action.astype(np.int8), free_at[action, self._slots].astype(np.int32), lost[action, self._slots])
            )
        actions, slot = [], 0
        for action, free_at, lost in reversed(tables):
            again = True
            while again:
                actions.append(int(action[slot]))
                again, slot = lost[slot], free_at[slot]
                if slot == self._horizon:
                    return None
        return actions, float(to_go[0])

    def _options(self, size_mb: Floats, gigacycles: Floats, deadline_s: Floats) -> tuple[Floats, Ints, Floats]:
        """By action and starting slot: the cost, the slot of the next decision, and whether the upload is lost."""
        profile, slots, horizon = self._profile, self._slots, self._horizon
        time, powered, rent, lost = np.zeros((4, 3, horizon))
        time[LOCAL] = powered[LOCAL] = local_slots(profile, gigacycles)
        ends = {action: np.searchsorted(sent, sent[:-1] + size_mb) for action, sent in self._sent_mb.items()}
        at_edge = np.minimum(ends[MEC], horizon)
        powered[MEC] = at_edge - slots
        time[MEC] = np.searchsorted(self._computed, self._computed[at_edge] + gigacycles) - slots
        sent, last = self._sent_mb[CLOUD], np.minimum(ends[CLOUD], horizon) - 1
        powered[CLOUD] = (
            last - slots + np.minimum((sent[:-1] + size_mb - sent[last]) / (sent[last + 1] - sent[last] + 1e-30), 1)
        )
        time[CLOUD] = powered[CLOUD] + cloud_slots(profile, gigacycles, np.zeros(1))
        rent[CLOUD] = cloud_rent(profile, size_mb, gigacycles)

        power_w = np.array([profile.compute_power_w, profile.transmit_power_w, profile.transmit_power_w])
        late = np.maximum(time - deadline_s / profile.slot_s, 0)
        cost = weighted_cost(profile, time, power_w * powered, rent) + profile.late_penalty * late
        free_at = slots + whole_slots(time).astype(int)
        for action, next_loss in self._next_loss.items():
            lost[action] = is_lost = next_loss < np.minimum(ends[action], horizon)
            cost[action, is_lost], free_at[action, is_lost] = profile.handover_penalty, next_loss[is_lost] + 1
        return np.where(self._linked, cost, np.inf), np.minimum(free_at, horizon), lost
