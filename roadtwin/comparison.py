"""The work of `roadtwin evaluate`: every policy at every point of a sweep, wherever there are cores for it."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from tqdm import tqdm

from offloading import InputError, load_policy
from offloading.policies.catalogue import BASELINES, SLOT_BASELINES
from roadtwin.world_options import WorldChoice
from vehicle_sim import Difference, Experiment, Result, TaskRecord, paired_difference
from vehicle_sim.files.scenario_file import parse_value
from vehicle_sim.pools import open_pool
from vehicle_sim.pools.local import local_cores
from vehicle_sim.study.evaluation import HINDSIGHT, combine, groups
from vehicle_sim.study.hindsight import has_optimum
from vehicle_sim.study.jobs import Job, is_python, portable, run_job
from vehicle_sim.study.record_file import record_file

_WORTH_PROCESSES = 2_000_000
"""Vehicle-slots, about a second's work. Less is done before other processes have started."""


@dataclass(frozen=True)
class Point:
    """One value of a sweep, or the whole comparison if there is no sweep."""

    value: Any
    experiment: Experiment
    results: list[Result]
    baseline: Result
    """The one of `results` that the others are measured from."""

    def difference(self, result: Result) -> Difference | None:
        return None if result is self.baseline else paired_difference(result, self.baseline)


@dataclass(frozen=True)
class Findings:
    sweep: str
    """The setting that was swept, or empty."""
    seeds: Sequence[int]
    points: list[Point]

    @property
    def numeric(self) -> bool:
        return _all_numbers([point.value for point in self.points])

    def rows(self) -> Iterator[tuple[Point, Result]]:
        return ((point, result) for point in self.points for result in point.results)


class Sweep(NamedTuple):
    key: str
    values: list[Any]
    changes: list[dict[str, Any]]
    """To the scenario, at each value."""


NO_SWEEP = Sweep("", [None], [{}])


class Comparison:
    """Every input is checked when it is made, so a mistake costs no waiting."""

    def __init__(
        self, world: WorldChoice, policies: Sequence[str], seeds: Sequence[int], sweep: Sweep, against: str | None
    ) -> None:
        self._seeds, self._against = seeds, against
        self._key, self._values = sweep.key, sweep.values
        self._experiments = [world.load(changes) for changes in sweep.changes]
        bounded = all(has_optimum(experiment.road(0)) for experiment in self._experiments)
        baselines = BASELINES if any(each.scenario.real_time for each in self._experiments) else SLOT_BASELINES
        chosen = policies or [*baselines, "a3c", *[HINDSIGHT] * bounded]
        self._policies = list(dict.fromkeys([*chosen, *filter(None, [against])]))
        names = [spec if spec == HINDSIGHT else load_policy(spec).name for spec in self._policies]
        # Two files may carry one name, and their rows must still be told apart.
        self._names = [
            spec if names.count(name) > 1 else name for spec, name in zip(self._policies, names, strict=True)
        ]

    def run(self, tasks: Path | None = None, ray: str | None = None, workers: int | None = None) -> Findings:
        policies = [spec if ray is None else portable(spec) for spec in self._policies]
        jobs = [
            Job(policy, name, experiment, seeds, records=tasks is not None)
            for experiment in self._experiments
            for policy, name in zip(policies, self._names, strict=True)
            for seeds in groups(experiment, self._seeds)
        ]
        if not workers and sum(job.slots * job.experiment.road(0).seats for job in jobs) < _WORTH_PROCESSES:
            workers = 1
        processes = min(workers or local_cores(), len(jobs))
        tqdm.monitor_interval = 0  # Its thread would keep the pool from forking.
        shape, total = "{percentage:3.0f}%|{bar}| {elapsed}<{remaining}", sum(job.slots for job in jobs)
        with ExitStack() as stack:
            numeric, first_cells = _all_numbers(self._values), list[Any]()
            kind = (int if all(type(value) is int for value in self._values) else float) if numeric else str
            write = stack.enter_context(record_file(tasks, {self._key: kind} if self._key else {})) if tasks else None
            pool = stack.enter_context(open_pool(ray, processes, may_fork=not any(map(is_python, self._policies))))
            bar = stack.enter_context(tqdm(total=total, bar_format=shape, leave=False, disable=None, miniters=1))

            def receive(message: int | list[TaskRecord]) -> None:
                if isinstance(message, int):
                    bar.update(message)
                elif write:
                    write([(*first_cells, *record) for record in message])

            parts, points = pool.stream(run_job, jobs, receive), []
            for value, experiment in zip(self._values, self._experiments, strict=True):
                first_cells[:] = [kind(value)] if self._key else []
                results = [combine(list(islice(parts, len(groups(experiment, self._seeds))))) for _ in policies]
                points.append(Point(value, experiment, results, self._baseline(results)))
        return Findings(self._key, self._seeds, points)

    def _baseline(self, results: Sequence[Result]) -> Result:
        if self._against:
            return results[self._policies.index(self._against)]
        return min(results, key=lambda result: (result.policy == HINDSIGHT, result.score))


def _all_numbers(values: Sequence[Any]) -> bool:
    return all(type(value) in (int, float) for value in values)


def parse_sweep(text: str) -> Sweep:
    key, _, listed = text.partition("=")
    values = parse_value(f"[{listed}]")
    if not isinstance(values, list):
        values = [parse_value(each) for each in listed.split(",")]
    if not key.strip() or not values:
        raise InputError(f"--sweep '{text}' is not of the form key=a,b,c, such as road.vehicles=50,100,200")
    return Sweep(key.strip(), values, [{key.strip(): value} for value in values])
