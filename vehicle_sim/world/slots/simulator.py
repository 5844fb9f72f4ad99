"""The simulator: one slot after another, for every vehicle of several roads at once.

Training, evaluation, the Gymnasium environments and the live fleet all step this class.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from offloading.arrays import Bools, Floats, Ints
from offloading.classic.experience import ABANDONED, FINISHED, LOST, Results
from offloading.model.actions import CLOUD, LOCAL, MEC, NO_ACTION, TARGETS
from offloading.model.costs import cloud_rent, cloud_slots, local_slots, weighted_cost, whole_slots
from offloading.model.profile import Profiles
from vehicle_sim.mobility import NONE
from vehicle_sim.world.arrivals import GIGACYCLES, SIZE_MB
from vehicle_sim.world.road import Road
from vehicle_sim.world.slots.learning import Learner
from vehicle_sim.world.slots.queues import Queues
from vehicle_sim.world.slots.tape import NOWHERE, Tape

IDLE, UPLOADING, AT_EDGE, TIMED = range(4)
"""A vehicle's phases. A TIMED task runs in the vehicle or the cloud, where its end is known in advance."""


class Outcomes(NamedTuple):
    """The attempts that ended in one slot. One lost to a handover has its penalty and nothing else."""

    seat: Ints
    action: Ints
    finished: Bools
    task_number: Ints
    latency_s: Floats
    """The delay as the profile counts it."""
    energy_j: Floats
    rent: Floats
    cost: Floats
    late_slots: Floats
    penalty: Floats
    """For lateness or the handover."""
    waited_slots: Floats
    """The part of the delay that came before the decision."""
    upload_s: Floats
    """As the vehicle would time it, without rounding, as is the next. NaN if there was none, or it was lost."""
    run_s: Floats


class Abandoned(NamedTuple):
    """The offloads that were given up in one slot. Each task runs in its vehicle now, and has one outcome for both."""

    seat: Ints
    action: Ints
    latency_s: Floats
    upload_s: Floats


class Arrivals(NamedTuple):
    """Some of a slot's new tasks, at most one a seat."""

    seat: Ints
    tasks: Floats
    dropped: Bools


class Usage(NamedTuple):
    """Who had a share of a link or a server in the last slot."""

    seat: Ints
    pool: Ints
    users: Ints
    """Of that link or server, this vehicle included."""
    needed: Floats
    """The slots that its upload or job still needed at that share."""


class World:
    """The world always stands after a slot's arrivals and before its decisions.

    Give the seats in `deciding()` their actions with `start`, then call `advance`.
    """

    def __init__(self, roads: Sequence[Road]) -> None:
        self.tape = Tape(roads)
        self.seats = seats = self.tape.seats
        self.queues = Queues(seats)
        self._profiles = np.concatenate([road.profiles for road in roads], axis=1)
        self.profile = Profiles(*self._profiles)
        self._profile_rows = self._profiles.T.copy()
        self._last_slot = np.array([road.slots for road in roads])
        self._static_ring = np.array([road.scenario.static and road.mobility.slots is None for road in roads])
        self.open = np.ones(len(roads), dtype=bool)
        """The roads whose episode has not ended."""

        self.trip = np.full(seats, NONE, dtype=np.int32)
        self.phase = np.zeros(seats, dtype=np.int8)
        self.action, self.pool, self.edge_rsu, self.entered_slot = np.zeros((4, seats), dtype=np.int64)
        self._started_slot, self._end_slot = np.zeros((2, seats), dtype=np.int64)
        self.battery_j, self._remaining, self._powered_slots, self._service_slots = np.zeros((4, seats))
        self._upload_slots, self._run_slots, self._wasted_slots, self._wasted_j = np.zeros((4, seats))
        self.usage: list[Usage] = []
        self.abandoned: Abandoned | None = None
        self.observers: list[Callable[[Outcomes], object]] = []
        """Told each slot's outcomes, while the vehicles that they belong to still have their seats."""

        self.learner = Learner(self.tape)
        self.gigacycles_factor = self.tape.by_seat(lambda road: road.scenario.reports.gigacycles_factor)
        self.unshared = self.tape.by_seat(lambda road: not road.shared)
        self.continuous = np.concatenate([road.continuous for road in roads])
        self.gives_up = self.tape.by_seat(lambda road: road.scenario.learning.give_up)
        self.patience_s = np.full((seats, len(TARGETS)), np.inf)
        """How long each seat that `gives_up` will wait for each action of the task at hand."""

        self.arrived, self.dropped, self.left_behind = np.zeros((3, seats), dtype=np.int64)
        self.dropped_mb = np.zeros(seats)
        self.flat = np.zeros(seats, dtype=bool)
        """The battery could pay for no action on the first task. A queue that ends its trip so is stranded."""
        self.stranded, self.stranded_mb = np.zeros(seats, dtype=np.int64), np.zeros(seats)
        """Of the trips that have ended. These tasks are not among those dropped or left behind."""
        self._begin_slot(np.ones(seats, dtype=bool))

    @property
    def done(self) -> bool:
        return not self.open.any()

    def profiles(self, seats: Ints) -> Profiles:
        return Profiles(*self._profile_rows.take(seats, axis=0).T)

    def deciding(self) -> Ints:
        """The seats that are idle with a task in the queue."""
        return np.flatnonzero((self.phase == IDLE) & (self.queues.length > 0) & self.open[self.tape.road_of])

    def start(self, seats: Ints, actions: Ints) -> None:
        """Begin each seat's first task. A seat given NO_ACTION, as its battery can pay for none, stays idle."""
        self.flat[seats[actions == NO_ACTION]] = True
        seats, actions = seats[actions != NO_ACTION], actions[actions != NO_ACTION]
        task = self.queues.peek(seats)
        in_car = actions == LOCAL
        self.action[seats] = actions
        self._started_slot[seats] = self.tape.slot[seats]
        self._remaining[seats] = task[SIZE_MB]
        self.phase[seats] = UPLOADING
        self._powered_slots[seats] = self._upload_slots[seats] = self._run_slots[seats] = 0
        self._wasted_slots[seats] = self._wasted_j[seats] = 0
        if (cars := seats[in_car]).size:
            self._run_in_car(cars, task[GIGACYCLES][in_car])

    def advance(self, roads: Bools | None = None) -> Outcomes:
        """Run one slot, on the given roads or all, and let the next slot's tasks arrive."""
        roads = self.open if roads is None else roads & self.open
        running = roads[self.tape.road_of]
        # Jobs go first, so that a task whose upload ends now is computed from the next slot on.
        self.usage = []
        self._compute(np.flatnonzero((self.phase == AT_EDGE) & running))
        lost = self._upload(np.flatnonzero((self.phase == UPLOADING) & running))
        finished = np.flatnonzero((self.phase == TIMED) & (self._end_slot <= self.tape.slot) & running)
        outcomes = self._settle(finished, lost)
        status = np.where(outcomes.finished, FINISHED, LOST)
        times_s = (outcomes.latency_s, outcomes.upload_s, outcomes.run_s)
        self.learner.learn(outcomes.seat, Results(outcomes.action, status, *times_s))
        self.abandoned = self._give_up(running & self.gives_up)
        for observe in self.observers:
            observe(outcomes)

        self.tape.advance(roads)
        self.open = self.open & (self.tape.clock < self._last_slot)
        if self._static_ring.any():
            self.open &= ~self._static_ring | (np.bincount(self.tape.road_of, self.queues.length) > 0)
        self._begin_slot((roads & self.open)[self.tape.road_of])
        return outcomes

    def restart(self, index: int, road: Road) -> None:
        """Begin a new episode on one road, with another seed of the same scenario and mobility."""
        span = self.tape.spans[index]
        self.tape.restart(index, road)
        self._profiles[:, span], self._profile_rows[span] = road.profiles, road.profiles.T
        self.continuous[span], self.open[index] = road.continuous, True
        self.learner.restart(index)
        self.trip[span] = NONE - 1  # Unlike any trip, so that every seat is cleared.
        self._begin_slot(self.tape.road_of == index)

    def _run_in_car(self, seats: Ints, gigacycles: Floats) -> None:
        self._powered_slots[seats] = self._run_slots[seats] = local_slots(self.profiles(seats), gigacycles)
        self._end_after(seats, self._wasted_slots[seats] + self._run_slots[seats])

    def _give_up(self, among: Bools) -> Abandoned | None:
        if not among.any():
            return None
        seats = np.flatnonzero(among & (self.phase != IDLE) & (self.action != LOCAL))
        spent = self.tape.slot[seats] + 1.0 - self._started_slot[seats]
        due = spent * self.profile.slot_s[seats] >= self.patience_s[seats, self.action[seats]]
        if not due.any():
            return None
        seats, spent = seats[due], spent[due]
        profile, (_, gigacycles, _, arrival_slot) = self.profiles(seats), self.queues.peek(seats)
        waited = profile.waiting_is_delay * (self._started_slot[seats] - arrival_slot)
        upload_s = np.where(self.phase[seats] == UPLOADING, np.nan, self._upload_slots[seats] * profile.slot_s)
        given_up = Abandoned(seats, self.action[seats], (waited + spent) * profile.slot_s, upload_s)
        status, no_run = np.full(len(seats), ABANDONED), np.full(len(seats), np.nan)
        self.learner.learn(seats, Results(given_up.action, status, given_up.latency_s, upload_s, no_run))
        self._wasted_j[seats] = profile.transmit_power_w * self._powered_slots[seats] * profile.slot_s
        self.action[seats], self._wasted_slots[seats] = LOCAL, spent
        self._run_in_car(seats, gigacycles)
        return given_up

    def _compute(self, seats: Ints) -> None:
        if not seats.size:
            return
        pools = self.pool[seats]
        users = np.bincount(pools)[pools]
        gigacycles = self.tape.server_ghz(pools, seats) * self.profile.slot_s[seats] / users
        needed = self._remaining[seats] / np.maximum(gigacycles, 1e-30)
        self.usage.append(Usage(seats, pools, users, needed))
        self._run_slots[seats] += np.minimum(needed, 1)
        self._remaining[seats] -= gigacycles
        done = seats[self._remaining[seats] <= 1e-6 * gigacycles]
        self._end_after(done, self.tape.slot[done] + 1.0 - self._started_slot[done])

    def _upload(self, seats: Ints) -> Ints:
        """Advance the uploads, and return the seats that lost theirs."""
        if not seats.size:
            return seats
        tape, to_cloud = self.tape, self.action[seats] == CLOUD
        pools = np.where(to_cloud, tape.now(tape.base_station_pool, seats), tape.now(tape.rsu_pool, seats))
        self.pool[seats] = pools
        rate_mbps = np.where(to_cloud, tape.now(tape.base_station_mbps, seats), tape.now(tape.rsu_mbps, seats))
        users, remaining_mb = np.bincount(pools)[pools], self._remaining[seats]
        moved_mb = rate_mbps / users * self.profile.slot_s[seats] / 8
        needed = remaining_mb / np.maximum(moved_mb, 1e-30)
        self.usage.append(Usage(seats, pools, users, needed))
        lost = tape.now(tape.leaves_cell, seats) | (pools == NOWHERE)
        sent = (remaining_mb <= moved_mb * (1 + 1e-6)) & ~lost
        self._remaining[seats] = remaining_mb - moved_mb
        on_air = np.where(sent, needed, 1)
        self._upload_slots[seats] += on_air
        self._powered_slots[seats] += np.where(to_cloud, on_air, 1)

        at_edge = seats[sent & ~to_cloud]
        self.phase[at_edge] = AT_EDGE
        self.edge_rsu[at_edge] = tape.now(tape.rsu, at_edge)
        self._remaining[at_edge] = self.queues.peek(at_edge)[GIGACYCLES]
        if (in_cloud := seats[sent & to_cloud]).size:
            gigacycles, rtt_s = self.queues.peek(in_cloud)[GIGACYCLES], tape.now(tape.rtt_s, in_cloud)
            profile = self.profiles(in_cloud)
            self._run_slots[in_cloud] = cloud_slots(profile, gigacycles, 0 * rtt_s)
            self._end_after(in_cloud, self._powered_slots[in_cloud] + cloud_slots(profile, gigacycles, rtt_s))
        return np.extract(lost, seats)

    def _end_after(self, seats: Ints, slots: Floats) -> None:
        self.phase[seats] = TIMED
        self._service_slots[seats] = slots
        self._end_slot[seats] = self._started_slot[seats] + whole_slots(slots) - 1

    def _settle(self, done: Ints, lost: Ints) -> Outcomes:
        seats = np.concatenate([done, lost])
        finished = np.arange(len(seats)) < len(done)
        profile, action = self.profiles(seats), self.action[seats]
        size_mb, gigacycles, deadline_s, arrival_slot = self.queues.peek(seats)
        waited = profile.waiting_is_delay * (self._started_slot[seats] - arrival_slot) * finished
        delay = waited + self._service_slots[seats] * finished
        power_w = np.where(action == LOCAL, profile.compute_power_w, profile.transmit_power_w)
        energy = (power_w * self._powered_slots[seats] + self._wasted_j[seats] / profile.slot_s) * finished
        rent = cloud_rent(profile, size_mb, gigacycles) * ((action > MEC) & finished)
        late = delay - deadline_s / profile.slot_s
        late *= late > 1e-4  # Tasks are stored in float32, and a deadline met exactly is met.
        outcomes = Outcomes(
            seat=seats,
            action=action,
            finished=finished,
            task_number=self.queues.first_number[seats],
            latency_s=delay * profile.slot_s,
            energy_j=energy * profile.slot_s,
            rent=rent,
            cost=weighted_cost(profile, delay, energy, rent),
            late_slots=np.abs(late),
            penalty=np.where(finished, profile.late_penalty * np.abs(late), profile.handover_penalty),
            waited_slots=waited,
            upload_s=np.where(finished & (action != LOCAL), self._upload_slots[seats] * profile.slot_s, np.nan),
            run_s=np.where(finished, self._run_slots[seats] * profile.slot_s, np.nan),
        )
        self.phase[seats], self.flat[done] = IDLE, False
        self.battery_j[seats] = np.maximum(self.battery_j[seats] - outcomes.energy_j, 0)
        self.queues.pop(done, size_mb[: len(done)])
        return outcomes

    def _begin_slot(self, running: Bools) -> None:
        tape, trip = self.tape, self.tape.now(self.tape.trip)
        self.arrivals: list[Arrivals] = []
        if (changed := np.flatnonzero((trip != self.trip) & running)).size:
            flat, self.flat[changed] = self.flat[changed], False
            self.left_behind[changed] += self.queues.length[changed] * ~flat
            self.stranded[changed] += self.queues.length[changed] * flat
            self.stranded_mb[changed] += self.queues.size_mb[changed] * flat
            self.queues.clear(changed)
            self.trip[changed] = trip[changed]
            self.phase[changed] = IDLE
            self.battery_j[changed] = self.profile.battery_j[changed]
            self.entered_slot[changed] = tape.slot[changed]
            tape.begin_history(changed)
            self.learner.new_trips(changed)

        counts = tape.now(tape.new_tasks) * running
        self.arrived += counts
        seats, place = np.flatnonzero(counts), 1
        while seats.size:
            tasks = tape.take_tasks(seats)
            dropped = self.queues.push(seats, tasks, tape.slot[seats], self.profile.queue_mb[seats])
            self.arrivals.append(Arrivals(seats, tasks, dropped))
            if dropped.any():
                self.dropped[seats[dropped]] += 1
                self.dropped_mb[seats[dropped]] += tasks[dropped, SIZE_MB]
            seats, place = seats[counts[seats] > place], place + 1
