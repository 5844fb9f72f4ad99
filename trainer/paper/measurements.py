"""Run every policy at every point of the paper's figures, in parallel, and keep what is done."""

import hashlib
import json
import multiprocessing
import signal
from collections.abc import Mapping
from concurrent.futures import ProcessPoolExecutor, as_completed
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

from offloading.actions import TARGETS
from offloading.arrays import Floats
from offloading.catalogue import load_policy
from trainer.paper.sweeps import SWEEPS
from vehicle_sim.files.output import write_bytes
from vehicle_sim.files.scenario_file import changed
from vehicle_sim.scenario import BUILT_IN, Scenario
from vehicle_sim.study.evaluation import REPORT_SEEDS, run, summarise
from vehicle_sim.study.tally import Totals
from vehicle_sim.world.reward import REWARD_PER_COST
from vehicle_sim.world.road import Road

PLAIN = ("paper", "paper-static")

Measurements = dict[str, dict[str, dict[str, Floats]]]
"""`[sweep or plain scenario][policy][metric]`, of shape [points, seeds]."""


@dataclass(frozen=True)
class Size:
    seeds: tuple[int, ...] = REPORT_SEEDS
    vehicles: int = 5
    """For each seed at each point of a sweep."""
    plain_vehicles: int = BUILT_IN["paper"].road.vehicles
    slots: int | None = None


QUICK = Size(seeds=(1, 2), vehicles=2, plain_vehicles=4, slots=50)


def measure(policies: Mapping[str, str], size: Size, folder: Path, workers: int) -> Measurements:
    """`policies` maps a label to what `--policy` takes. A job's file is named for all that went into it."""
    versions = {label: load_policy(spec).version for label, spec in policies.items()}
    paths = {}
    for name in (*PLAIN, *SWEEPS):
        settings = [scenario.settings() for scenario in _scenarios(name, size)]
        for label in policies:
            inputs = json.dumps([settings, size.seeds, size.slots, versions[label]]).encode()
            paths[name, label] = folder / f"{name}-{label}-{hashlib.sha256(inputs).hexdigest()[:10]}.json"
    waiting = [job for job, path in paths.items() if not path.exists()]
    context = multiprocessing.get_context("spawn")
    pool = ProcessPoolExecutor(workers, context, signal.signal, (signal.SIGINT, signal.SIG_DFL))
    try:
        jobs = [pool.submit(_job, name, policies[label], size, paths[name, label]) for name, label in waiting]
        for job in tqdm(as_completed(jobs), "measuring", len(paths), initial=len(paths) - len(jobs), unit="job"):
            job.result()
    finally:
        pool.shutdown(cancel_futures=True)
    measurements: Measurements = {}
    for (name, label), path in paths.items():
        metrics = json.loads(path.read_text())
        measurements.setdefault(name, {})[label] = {metric: np.array(values) for metric, values in metrics.items()}
    return measurements


def _scenarios(name: str, size: Size) -> list[Scenario]:
    if name in PLAIN:
        return [changed(BUILT_IN[name], {"road.vehicles": size.plain_vehicles})]
    return [_starting_within_its_queue(SWEEPS[name].scenario(span, size.vehicles)) for span in SWEEPS[name].spans]


def _starting_within_its_queue(scenario: Scenario) -> Scenario:
    """700 large tasks would overflow before the first decision, and charge every policy for it."""
    paper = BUILT_IN["paper"]
    fitting = round(paper.arrivals.initial_tasks * sum(paper.tasks.size_mb) / sum(scenario.tasks.size_mb))
    return changed(scenario, {"arrivals.initial_tasks": min(scenario.arrivals.initial_tasks, fitting)})


def _job(name: str, spec: str, size: Size, path: Path) -> None:
    roads = [Road(scenario, seed, slots=size.slots) for scenario in _scenarios(name, size) for seed in size.seeds]
    rows = [_metrics(totals) for totals in run(load_policy(spec, seed=size.seeds[0]), roads)]
    metrics = {key: np.reshape([row[key] for row in rows], (-1, len(size.seeds))).tolist() for key in rows[0]}
    write_bytes(path, json.dumps(metrics).encode())


def _metrics(totals: Totals) -> dict[str, Any]:
    result = summarise("", "", [totals])
    return {
        "score": result.score,
        "cost": result.cost,
        "reward": REWARD_PER_COST * result.score / (1 + result.handovers_per_task),
        "latency_s": result.latency_mean_s,
        "energy_j": result.energy_j,
        "retransmissions": totals.handovers / totals.vehicles,
        "drops": totals.dropped / totals.vehicles,
        **{target: result.action_shares[target] for target in TARGETS},
    }
