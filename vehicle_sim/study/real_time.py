"""A policy on one real-time road, from its log of accounts to totals and records."""

from collections import Counter

import numpy as np

from offloading.compiled import Records as Table
from offloading.model.actions import MEC, TARGETS
from offloading.model.attempts import FINISHED
from offloading.policies.policy import Policy
from vehicle_sim.mobility import BLOCK_SLOTS, NONE
from vehicle_sim.study.records import Records, TaskRecord
from vehicle_sim.study.tally import Progress, Totals, latency_counts
from vehicle_sim.world.real_time.tables import STATUSES, Account, Arrival, Route
from vehicle_sim.world.real_time.twins import SimulatedTwins
from vehicle_sim.world.real_time.world import RealTimeWorld, ends_task
from vehicle_sim.world.road import Road

_SUMMED = ("cost", "penalty", "energy_j", "rent")


class RealTimeTally:
    """Give it all that a world's `collect` returns, then ask for `totals`."""

    def __init__(self, road: Road) -> None:
        self._road, self._sums = road, dict.fromkeys((*_SUMMED, "latency_s", "quality"), 0.0)
        self._counts = Counter[str]()
        self._by_action, self._latencies = np.zeros(len(TARGETS), dtype=np.int64), latency_counts(np.zeros(0))

    def add(self, log: Table) -> None:
        is_ended, is_finished = ends_task(log), log["status"] == FINISHED
        for name in self._sums:
            self._sums[name] += float(log[name][is_ended if name in _SUMMED else is_finished].sum())
        self._counts.update(dict(zip(STATUSES, np.bincount(log["status"]).tolist(), strict=False)))
        self._counts["missed"] += int((is_finished & (log["latency_s"] > log["arrival"]["deadline_s"])).sum())
        self._by_action += np.bincount(log["route"]["action"][is_finished], minlength=len(TARGETS))
        self._latencies += latency_counts(log["latency_s"][is_finished])

    def totals(self) -> Totals:
        fates = {name: self._counts[name] for name in ("finished", "dropped", "left_behind", "queued")}
        return Totals(
            seed=self._road.seed,
            vehicles=self._road.seats,
            arrived=sum(fates.values()),
            missed=self._counts["missed"],
            handovers=self._counts["handover"],
            by_action=self._by_action.copy(),
            latency_counts=self._latencies.copy(),
            scored=sum(fates.values()),
            **fates,
            **self._sums,  # type: ignore[arg-type]
        )


def play(road: Road, policy: Policy, progress: Progress | None = None, records: Records | None = None) -> Totals:
    """A policy with memory has one episode, 0, as it has behind the service."""
    world, tally, policy = RealTimeWorld(road), RealTimeTally(road), policy.in_real_time
    twins = SimulatedTwins(world)
    policy.reset(0)
    while not world.done:
        twins.hear(policy)
        if len(world.arrivals):
            world.start(world.arrivals, twins.decide(world.arrivals, policy))
        world.advance()
        if progress:
            progress(1)
        if world.done or world.step % BLOCK_SLOTS == 0:
            tally.add(log := world.collect())
            if records and len(log):
                records.receive(task_records(world, log, records.policy))
    return tally.totals()


def task_records(world: RealTimeWorld, log: Table, policy: str) -> list[TaskRecord]:
    """A task's figures are all in its last record."""
    layout, vehicle_id, made = world.layout, world.road.mobility.vehicle_id, []
    for row, is_last in zip(log.tolist(), ends_task(log).tolist(), strict=True):
        entry = Account(*row)
        arrival, route = Arrival(*row[0]), Route(*row[Account.__struct_fields__.index("route")])
        record = TaskRecord(
            policy=policy,
            seed=world.road.seed,
            vehicle=vehicle_id(arrival.trip),
            task=arrival.number,
            attempt=None,
            status=STATUSES[entry.status],
            action=None,
            arrived_s=arrival.time_s,
            time_s=entry.began_s,
            x_m=entry.x_m,
            y_m=entry.y_m,
            rsu=None if entry.rsu == NONE else layout.cell_names[entry.rsu],
            size_mb=arrival.size_mb,
            gigacycles=arrival.gigacycles,
            deadline_s=arrival.deadline_s,
        )
        if entry.attempt != NONE:
            server = None
            if route.action == MEC:
                server = layout.server_names[route.server] if entry.helper == NONE else vehicle_id(entry.helper)
            link = None if route.link == NONE else layout.link_names[route.link]
            variant = layout.way_names[route.way][0]
            record = record._replace(
                attempt=entry.attempt, action=TARGETS[route.action], link=link, server=server, variant=variant
            )
        if entry.status == FINISHED:
            record = record._replace(latency_s=entry.latency_s, missed=entry.latency_s > arrival.deadline_s)
        made.append(record._replace(**{name: getattr(entry, name) for name in _SUMMED}) if is_last else record)
    return made
