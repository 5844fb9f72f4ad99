"""Run policies on the same seeds, and sum up each one with a confidence interval."""

import math
from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from offloading.arrays import Floats
from offloading.errors import InputError
from offloading.model.actions import TARGETS
from offloading.policies.catalogue import as_policy, load_policy
from offloading.policies.policy import Policy, Rule
from vehicle_sim.experiment import Experiment, load_experiment
from vehicle_sim.study.hindsight import play_optimum
from vehicle_sim.study.record_file import record_file
from vehicle_sim.study.records import Receive, Records
from vehicle_sim.study.tally import Progress, Totals, latency_percentile_s, play
from vehicle_sim.world.road import Road
from vehicle_sim.world.slots.control import Control
from vehicle_sim.world.slots.simulator import World

REPORT_SEEDS = tuple(range(1, 11))
"""Results are reported on these. Training and tuning use seeds from 1000 up."""

_SEATS_AT_ONCE = 2000
"""Seeds are quicker side by side, up to about this many vehicles. Past it, they are better spread over cores."""

_PERCENTILES = (0.1, 0.5, *range(1, 100), 99.5, 99.9)

HINDSIGHT = "hindsight"
"""Not a policy but a bound, which `evaluate` takes in a policy's place."""


@dataclass(frozen=True)
class Result:
    """One policy's figures. Means are per finished task; the score is the mean of the seeds' scores."""

    policy: str
    policy_version: str
    score: float
    ci95: float
    """Half-width of the score's 95% interval (Student's t over the seeds); NaN with one seed."""
    cost: float
    latency_mean_s: float
    latency_p95_s: float
    energy_j: float
    rent: float
    missed_share: float
    """Of the finished tasks."""
    dropped_share: float
    """Of the tasks that arrived."""
    handovers_per_task: float
    action_shares: dict[str, float]
    tasks: dict[str, int]
    """arrived = finished + dropped + left_behind + queued, over all seeds."""
    seed_scores: list[float]
    seeds: list[int] = field(default_factory=list)
    latency_p99_s: float = math.nan
    latency_percentiles_s: dict[float, float] = field(default_factory=dict, repr=False)
    """The latency's distribution, by percentile. Empty if no task finished."""
    unfinished_share: float = math.nan
    """Of the tasks that arrived: those dropped, which are charged, and those left behind or queued, which are not.

    In real time all are charged, and the means of cost, energy and rent are over all.
    """
    quality: float = math.nan
    """The mean of the finished tasks' variants."""


@dataclass(frozen=True)
class Difference:
    """A policy's score less a baseline's, seed by seed. Below zero, the policy is the better."""

    policy: str
    baseline: str
    mean: float
    ci95: float
    """Half-width of the mean's 95% interval (a paired t-test); NaN with one seed."""
    share: float
    """The mean over the baseline's score."""
    share_ci95: float
    """`ci95` over the baseline's score."""
    better_seeds: int
    """On how many seeds the policy scored lower."""


def paired_difference(result: Result, baseline: Result) -> Difference:
    """Both met the same traffic on each seed, so this interval is usually far narrower than either score's."""
    if result.seeds != baseline.seeds:
        raise InputError(f"{result.policy} and {baseline.policy} were not run on the same seeds")
    differences = [ours - theirs for ours, theirs in zip(result.seed_scores, baseline.seed_scores, strict=True)]
    mean, ci95 = sum(differences) / len(differences), interval95(differences)
    scale = baseline.score or math.nan
    better = sum(difference < 0 for difference in differences)
    return Difference(result.policy, baseline.policy, mean, ci95, mean / scale, ci95 / scale, better)


def interval95(samples: Sequence[float] | Floats) -> float:
    """Half-width of the 95% interval of the samples' mean."""
    if len(samples) < 2 or not np.isfinite(samples).all():
        return math.nan
    return float(stdtrit(len(samples) - 1, 0.975) * np.std(samples, ddof=1) / math.sqrt(len(samples)))


class Part(NamedTuple):
    """What one group of seeds gave."""

    policy: str
    version: str
    totals: list[Totals]


def evaluate(
    policy: Policy | Rule | str,
    experiment: Experiment | None = None,
    seeds: Sequence[int] = REPORT_SEEDS,
    progress: Progress | None = None,
    *,
    tasks: str | Path | Receive | None = None,
) -> Result:
    """Score a policy, a plain function or whatever `--policy` takes, on an experiment: by default `city`.

    `tasks` asks for a record of every task. It is a .csv, .csv.gz or .parquet file to write, or a function that is
    called with one list of `TaskRecord` after another, such as a list's `extend`.
    """
    if not len(seeds):
        raise InputError("there are no seeds to evaluate on")
    experiment = experiment or load_experiment()
    chosen = policy if isinstance(policy, str | Policy) else as_policy(policy)
    with record_file(Path(tasks)) if isinstance(tasks, str | Path) else nullcontext(tasks) as receive:
        return combine([run_part(chosen, experiment, some, progress, receive) for some in groups(experiment, seeds)])


def groups(experiment: Experiment, seeds: Sequence[int]) -> list[list[int]]:
    """The seeds that run side by side. They are the same wherever they run, and so the numbers are."""
    step = 1 if experiment.scenario.real_time else max(_SEATS_AT_ONCE // experiment.road(0).seats, 1)
    return [list(map(int, seeds[first : first + step])) for first in range(0, len(seeds), step)]


def run_part(
    policy: Policy | str,
    experiment: Experiment,
    seeds: Sequence[int],
    progress: Progress | None = None,
    receive: Receive | None = None,
) -> Part:
    """Run one of `groups`."""
    roads = list(map(experiment.road, seeds))
    if policy == HINDSIGHT:
        records = Records(HINDSIGHT, receive) if receive else None
        return Part(HINDSIGHT, "1", [play_optimum(road, progress, records) for road in roads])
    loaded = load_policy(policy, seed=seeds[0]) if isinstance(policy, str) else policy
    records = Records(loaded.name, receive) if receive else None
    return Part(
        loaded.name,
        (loaded.in_real_time if experiment.scenario.real_time else loaded).version,
        run(loaded, roads, progress, records),
    )


def combine(parts: Sequence[Part]) -> Result:
    return summarise(parts[0].policy, parts[0].version, [totals for part in parts for totals in part.totals])


def run(
    policy: Policy, roads: Sequence[Road], progress: Progress | None = None, records: Records | None = None
) -> list[Totals]:
    """Each road's totals under one policy. Roads in slots run side by side, which changes nothing but the speed."""
    if roads[0].scenario.real_time:
        from vehicle_sim.study import real_time  # Late, so that the slot rules never wait for it to compile.

        return [real_time.play(road, policy, progress, records) for road in roads]

    def run_together(some: Sequence[Road]) -> list[Totals]:
        world = World(some)
        return play(world, Control(world, policy).choose, progress, records)

    step = max(_SEATS_AT_ONCE // roads[0].seats, 1)
    return [totals for first in range(0, len(roads), step) for totals in run_together(roads[first : first + step])]


def summarise(policy: str, version: str, runs: Sequence[Totals]) -> Result:
    def total(name: str) -> float:
        return float(sum(getattr(totals, name) for totals in runs))

    def per_task(amount: float, among: str = "finished") -> float:
        return amount / total(among) if total(among) else math.nan

    scores = [totals.score for totals in runs]
    latencies = np.sum([totals.latency_counts for totals in runs], axis=0)
    by_action = np.sum([totals.by_action for totals in runs], axis=0)
    percentiles = {float(each): latency_percentile_s(latencies, each) for each in _PERCENTILES if latencies.any()}
    return Result(
        policy=policy,
        policy_version=version,
        score=float(np.mean(scores)),
        ci95=interval95(scores),
        cost=per_task(total("cost"), "scored"),
        latency_mean_s=per_task(total("latency_s")),
        latency_p95_s=percentiles.get(95, math.nan),
        energy_j=per_task(total("energy_j"), "scored"),
        rent=per_task(total("rent"), "scored"),
        missed_share=per_task(total("missed")),
        dropped_share=total("dropped") / max(total("arrived"), 1),
        handovers_per_task=per_task(total("handovers")),
        action_shares={target: per_task(float(count)) for target, count in zip(TARGETS, by_action, strict=True)},
        tasks={name: int(total(name)) for name in ("arrived", "finished", "dropped", "left_behind", "queued")},
        seed_scores=scores,
        seeds=[totals.seed for totals in runs],
        latency_p99_s=percentiles.get(99, math.nan),
        latency_percentiles_s=percentiles,
        unfinished_share=(total("arrived") - total("finished")) / max(total("arrived"), 1),
        quality=per_task(total("quality")),
    )
