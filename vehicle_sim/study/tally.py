"""From the outcomes of a run to its score, in memory that does not grow with the run."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from offloading.arrays import Floats, Ints
from offloading.model.actions import TARGETS
from vehicle_sim.study.records import Recorder, Records
from vehicle_sim.world.slots.simulator import Outcomes, World

_LATENCY_EDGES_S = np.geomspace(1e-3, 1e5, 4000)
"""Latencies are counted in bins 0.5% wide, which bounds the error of a percentile."""

Progress = Callable[[int], object]
"""Called with the number of road-slots just run."""

_SUMMED = ("finished", "cost", "penalty", "latency_s", "energy_j", "rent")


@dataclass(frozen=True)
class Totals:
    """One road's run. Every task that arrived was finished, dropped, left behind or is still queued."""

    seed: int
    vehicles: int
    arrived: int
    finished: int
    dropped: int
    """They did not fit in the queue, or a flat battery stranded them there."""
    left_behind: int
    """In the queue when their vehicle left the road."""
    queued: int
    missed: int
    handovers: int
    cost: float
    penalty: float
    """For lateness, drops and handovers."""
    latency_s: float
    energy_j: float
    rent: float
    by_action: Ints
    latency_counts: Ints
    scored: int
    """The tasks that the costs are over: those that finished, or in real time all."""
    quality: float
    """Summed over those that finished."""

    @property
    def score(self) -> float:
        """Costs and penalties a task: infinite if none is scored. Lower is better."""
        return (self.cost + self.penalty) / self.scored if self.scored else float("inf")


def latency_counts(latencies_s: Floats) -> Ints:
    return np.bincount(np.searchsorted(_LATENCY_EDGES_S[:-1], latencies_s), minlength=len(_LATENCY_EDGES_S))


def latency_percentile_s(counts: Ints, percent: float) -> float:
    return float(_LATENCY_EDGES_S[np.searchsorted(np.cumsum(counts), counts.sum() * percent / 100)])


class Tally:
    """Give it every slot's outcomes, then ask for `totals`."""

    def __init__(self, world: World) -> None:
        self._world = world
        roads = len(world.tape.roads)
        self._sums = {name: np.zeros(roads) for name in (*_SUMMED, "missed", "handovers")}
        self._by_action = np.zeros((roads, len(TARGETS)), dtype=np.int64)
        self._latencies = np.zeros((roads, len(_LATENCY_EDGES_S)), dtype=np.int64)
        self._pending: list[Outcomes] = []

    def add(self, outcomes: Outcomes) -> None:
        self._pending.append(outcomes)
        if len(self._pending) == 50:
            self._flush()

    def totals(self) -> list[Totals]:
        self._flush()
        world, sums = self._world, self._sums
        dropped = world.dropped + world.stranded + world.queues.length * world.flat
        dropped_mb = world.dropped_mb + world.stranded_mb + world.queues.size_mb * world.flat
        drop_penalty, queued = dropped_mb * world.profile.drop_penalty, world.queues.length * ~world.flat
        return [
            Totals(
                seed=world.tape.roads[road].seed,
                vehicles=span.stop - span.start,
                arrived=int(world.arrived[span].sum()),
                finished=int(sums["finished"][road]),
                dropped=int(dropped[span].sum()),
                left_behind=int(world.left_behind[span].sum()),
                queued=int(queued[span].sum()),
                missed=int(sums["missed"][road]),
                handovers=int(sums["handovers"][road]),
                cost=float(sums["cost"][road]),
                penalty=float(sums["penalty"][road] + drop_penalty[span].sum()),
                latency_s=float(sums["latency_s"][road]),
                energy_j=float(sums["energy_j"][road]),
                rent=float(sums["rent"][road]),
                by_action=self._by_action[road].copy(),
                latency_counts=self._latencies[road].copy(),
                scored=int(sums["finished"][road]),
                quality=float(sums["finished"][road]),
            )
            for road, span in enumerate(world.tape.spans)
        ]

    def _flush(self) -> None:
        if not self._pending:
            return
        ended = Outcomes(*map(np.concatenate, zip(*self._pending, strict=True)))
        self._pending = []
        road, finished = self._world.tape.road_of[ended.seat], ended.finished
        columns: dict[str, Floats] = {name: getattr(ended, name) for name in _SUMMED}
        for name, values in (columns | {"missed": ended.late_slots > 0, "handovers": ~finished}).items():
            self._sums[name] += np.bincount(road, values, minlength=len(self._by_action))
        np.add.at(self._by_action, (road[finished], ended.action[finished]), 1)
        bins = np.searchsorted(_LATENCY_EDGES_S[:-1], ended.latency_s[finished])
        np.add.at(self._latencies, (road[finished], bins), 1)


def play(
    world: World, choose: Callable[[Ints], Ints], progress: Progress | None = None, records: Records | None = None
) -> list[Totals]:
    """Run a world to its end. `choose` gives the actions of the seats that decide."""
    tally, recorder = Tally(world), Recorder(world, records) if records else None
    while not world.done:
        if (seats := world.deciding()).size:
            world.start(seats, actions := choose(seats))
            if recorder:
                recorder.started(seats, actions)
        if progress:
            progress(int(world.open.sum()))
        tally.add(outcomes := world.advance())
        if recorder:
            recorder.advanced(outcomes)
    if recorder:
        recorder.close()
    return tally.totals()
