"""Run every policy at every point of the paper's figures, in parallel, and keep what is done."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from tqdm import tqdm

from offloading.arrays import Floats
from offloading.model.actions import TARGETS
from offloading.policies.catalogue import load_policy
from offloading.policies.policy_file import policy_from_onnx
from trainer.paper.sweeps import OTHER_CHOICES, STARTING_FILL, SWEEPS, filled
from vehicle_sim.built_in import BUILT_IN
from vehicle_sim.files.output import write_bytes
from vehicle_sim.files.scenario_file import changed
from vehicle_sim.pools.contract import Pool
from vehicle_sim.scenario import Scenario
from vehicle_sim.study.evaluation import REPORT_SEEDS, run, summarise
from vehicle_sim.study.tally import Totals
from vehicle_sim.world.road import Road
from vehicle_sim.world.slots.reward import REWARD_PER_COST

PLAIN = ("paper", "paper-static")
FIXED_POLICIES = (*TARGETS, "random")
PROPOSAL = "a3c-paper"
_TRIED_AGAIN = {"weak-station": FIXED_POLICIES, "empty-queue": (PROPOSAL,)}
"""The policies that each of `OTHER_CHOICES` is measured with."""
_METRICS_VERSION = 2
"""Raise it when `_metrics` changes, so that kept jobs are measured again."""

Measurements = dict[str, dict[str, dict[str, Floats]]]
"""`[sweep or plain scenario][policy][metric]`, of shape [points, seeds]."""


@dataclass(frozen=True)
class Size:
    seeds: tuple[int, ...] = REPORT_SEEDS
    vehicles: int = 2
    """For each seed at each point of a sweep."""
    plain_vehicles: int = BUILT_IN["paper"].road.vehicles
    slots: int | None = None


QUICK = Size(seeds=(1, 2), vehicles=2, plain_vehicles=4, slots=50)


class _Job(NamedTuple):
    policy: str | bytes
    """A built-in's name, or a policy file: a cluster's nodes share no disk with the caller."""
    scenarios: list[Scenario]
    size: Size


def measure(policies: Mapping[str, str], size: Size, folder: Path, pool: Pool) -> Measurements:
    """`policies` maps a label to what `--policy` takes. A job's file is named for all that went into it."""
    paths, waiting = {}, {}
    for label, spec in policies.items():
        version = load_policy(spec).version
        policy = Path(spec).read_bytes() if spec.endswith(".onnx") else spec
        for name in (*PLAIN, *SWEEPS, *(name for name, labels in _TRIED_AGAIN.items() if label in labels)):
            scenarios = _scenarios(name, size)
            settings = [each.settings() for each in scenarios]
            inputs = json.dumps([settings, size.seeds, size.slots, version, _METRICS_VERSION]).encode()
            paths[name, label] = path = folder / f"{name}-{label}-{hashlib.sha256(inputs).hexdigest()[:10]}.json"
            if not path.exists():
                waiting[path] = _Job(policy, scenarios, size)
    results = pool.map(_measured, waiting.values())
    progress = tqdm(results, "measuring", len(paths), initial=len(paths) - len(waiting), unit="job")
    for path, result in zip(waiting, progress, strict=True):
        write_bytes(path, json.dumps(result).encode())
    measurements: Measurements = {}
    for (name, label), path in paths.items():
        metrics = json.loads(path.read_text())
        measurements.setdefault(name, {})[label] = {metric: np.array(values) for metric, values in metrics.items()}
    return measurements


def _scenarios(name: str, size: Size) -> list[Scenario]:
    if name in PLAIN:
        return [changed(BUILT_IN[name], {"road.vehicles": size.plain_vehicles})]
    sweep = (SWEEPS | OTHER_CHOICES)[name]
    return [_starting_within_its_queue(sweep.scenario(span, size.vehicles)) for span in sweep.spans]


def _starting_within_its_queue(scenario: Scenario) -> Scenario:
    """700 large tasks would overflow before the first decision, and charge every policy for it."""
    return min(scenario, filled(scenario, STARTING_FILL), key=lambda each: each.arrivals.initial_tasks)


def _measured(job: _Job) -> dict[str, list[list[float]]]:
    spec, seeds = job.policy, job.size.seeds
    policy = policy_from_onnx(spec, "a learner") if isinstance(spec, bytes) else load_policy(spec, seed=seeds[0])
    roads = [Road(scenario, seed, slots=job.size.slots) for scenario in job.scenarios for seed in seeds]
    rows = [_metrics(totals) for totals in run(policy, roads)]
    return {key: np.reshape([row[key] for row in rows], (-1, len(seeds))).tolist() for key in rows[0]}


def _metrics(totals: Totals) -> dict[str, Any]:
    result = summarise("", "", [totals])
    return {
        "score": result.score,
        "cost": result.cost,
        "reward": REWARD_PER_COST * result.score / (1 + result.handovers_per_task),
        "latency_s": result.latency_mean_s,
        "energy_j": result.energy_j,
        "retransmissions": totals.handovers / totals.vehicles,
        "unfinished": result.unfinished_share,
        "drops": totals.dropped / totals.vehicles,
        **{target: result.action_shares[target] for target in TARGETS},
    }
