"""A training run from start to policy file: progress, curves, checkpoints and resuming."""

import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import torch
from tqdm import tqdm

from offloading.classic.observation import LAYOUTS, TWIN_2
from offloading.errors import InputError
from offloading.policies import options_2
from trainer.algorithms.option_a3c import OptionNetwork
from trainer.runs import checkpoint
from trainer.workers import local_workers, ray_workers
from trainer.worlds.curricula import Varied
from trainer.worlds.curves import Point, points
from trainer.workers.device import pick_device
from trainer.worlds.transitions import Curriculum
from trainer.runs.export import export_policy
from trainer.runs.fine_tuning import Origin
from trainer.runs.inputs import familiar_inputs
from trainer.algorithms.networks import CompactNetwork, Network
from trainer.algorithms.paper_networks import PaperNetwork
from trainer.algorithms.predictors import Predictors
from trainer.settings import Training
from trainer.workers.shared_model import SharedModel
from trainer.workers.worker import Job, Report
from vehicle_sim.files.output import write_csv
from vehicle_sim.pools.cluster import open_cluster
from vehicle_sim.pools.local import local_cores

_POINTS_PER_CURVE = 50
MAX_DEFAULT_WORKERS = 8
"""Each further worker makes every gradient staler."""


@dataclass(frozen=True)
class Run:
    """How a run is carried out. None of this is part of what it learns."""

    out: Path
    """The policy file. The checkpoint, the curve and the TensorBoard folder take their names from it."""
    workers: int | None = 2
    """None for one a core, here or on the cluster, up to MAX_DEFAULT_WORKERS."""
    device: str = "auto"
    resume: bool = False
    checkpoint_every_s: float = 30.0
    quiet: bool = False
    name: str | None = None
    """Of the policy, if not the algorithm's."""
    predictors: Path | None = None
    """For the paper's network, in place of the shipped ones."""
    ray: str | None = None
    """The address of a Ray cluster for the workers."""

    @property
    def checkpoint(self) -> Path:
        return self.out.with_suffix(".checkpoint")

    @property
    def curve(self) -> Path:
        return self.out.with_suffix(".csv")

    @property
    def tensorboard(self) -> Path:
        return self.out.with_suffix(".tensorboard")


def build_network(settings: Training, predictors: Path | None = None) -> Network:
    torch.manual_seed(settings.seed)
    if settings.network == "options":
        if settings.learner == "dqn" or settings.observation != options_2.VERSION:
            raise InputError(f"the options network takes the a3c learner and the observation {options_2.VERSION}")
        return OptionNetwork(settings.hidden_units, settings.warm_start)
    if settings.network == "compact":
        if settings.learner == "dqn":
            raise InputError("the dqn learner needs network=paper or network=current-slot")
        if settings.observation not in (known := [name for name in LAYOUTS if name.startswith("twin")]):
            raise InputError(f"the compact network takes the observation {' or '.join(known)}")
        return CompactNetwork(
            settings.hidden_units, settings.warm_start, LAYOUTS[settings.observation], settings.orthogonal
        )
    loaded = None if settings.network == "current-slot" else Predictors.load(*filter(None, [predictors]))
    return PaperNetwork(loaded, action_values=settings.learner == "dqn", rescaled=settings.rescaled)


def train(
    settings: Training, curriculum: Curriculum, world: Mapping[str, Any], run: Run, origin: Origin | None = None
) -> bytes:
    """Train to the budget, and return the policy file's bytes. `world` describes the curriculum.

    It begins with the actor of `origin`, if given.
    However the run ends, short of a kill, it leaves a checkpoint of where it stood.
    """
    if run.ray is not None and run.device not in ("auto", "cpu"):
        raise InputError("--ray trains on the nodes' CPUs, so it takes no --device")
    device = pick_device(run.device if run.ray is None else "cpu")
    if not run.resume and checkpoint.is_unfinished(run.checkpoint):
        raise InputError(f"{run.checkpoint} holds an unfinished run; add --resume, or delete it to start again")
    torch.set_num_threads(1)
    network = build_network(settings, run.predictors)
    if origin:
        origin.load_into(network)
    model = SharedModel(network, settings)
    described = settings.model_dump(mode="json") | {"world": dict(world)} | (origin.record() if origin else {})
    record = checkpoint.restore(run.checkpoint, model, described) if run.resume else checkpoint.Record(described)
    checkpoint.save(run.checkpoint, model, record)

    job = Job(settings, curriculum, network, device, record.decisions)
    try:
        with _running(job, model, run) as (count, reports):
            _follow(reports, model, record, run, f"{settings.algorithm} on {device}")
    finally:
        checkpoint.save(run.checkpoint, model, record)
        write_csv(run.curve, list(Point.__annotations__), [list(point.values()) for point in record.curve])

    model.pull(network)
    training: dict[str, Any] = record.settings | {
        "workers": count,
        "device": device.type,
        "seconds": round(record.seconds),
    }
    # One world's short sample would miss what comes late in its episodes, so only a mix gives a policy its ranges.
    if network.observation == TWIN_2.version and (isinstance(curriculum, Varied) or "inputs" in training):
        met = familiar_inputs(curriculum, network, settings)
        lows, highs = zip(met, training.get("inputs", met), strict=True)  # Fine-tuning only widens them.
        training["inputs"] = [list(map(min, *lows)), list(map(max, *highs))]
    return export_policy(
        network, name=run.name or settings.algorithm, observation=network.observation, training=training
    )


@contextmanager
def _running(job: Job, model: SharedModel, run: Run) -> Iterator[tuple[int, Iterator[Report]]]:
    """How many workers there are, and their reports."""
    if run.ray is None:
        count = run.workers or min(local_cores(), MAX_DEFAULT_WORKERS)
        with local_workers.running(job, model, count) as reports:
            yield count, reports
    else:
        with open_cluster(run.ray) as cluster:
            count = run.workers or min(max(cluster.cores, 1), MAX_DEFAULT_WORKERS)
            yield count, ray_workers.reports(cluster, job, model, count)


def _follow(reports: Iterable[Report], model: SharedModel, record: checkpoint.Record, run: Run, title: str) -> None:
    from torch.utils.tensorboard import SummaryWriter  # Slow to import, so it waits until the workers run.

    budget = record.settings["decisions"]
    started = saved = time.monotonic()
    seconds_before, plotted, readings = record.seconds, record.decisions, []
    bar = tqdm(desc=title, total=budget, initial=record.decisions, unit="decision", unit_scale=True, disable=run.quiet)
    with bar, SummaryWriter(str(run.tensorboard), purge_step=record.decisions + 1) as board:
        for report in reports:
            bar.update(min(report.decisions, max(budget - record.decisions, 0)))
            record.decisions += report.decisions
            record.seconds = seconds_before + time.monotonic() - started
            readings.append(report.readings)
            if record.decisions - plotted >= budget / _POINTS_PER_CURVE:
                newest = points(readings, record.decisions, record.seconds)
                plotted, readings = record.decisions, []
                record.curve += newest
                bar.set_postfix({point["scenario"]: f"{point['score']:.2f}" for point in newest[:3]}, refresh=False)
                for point in newest:
                    for name in ("reward", "score", "latency_s", "energy_j"):
                        board.add_scalar(f"{name}/{point['scenario']}", point[name], record.decisions)
            if time.monotonic() - saved >= run.checkpoint_every_s:
                checkpoint.save(run.checkpoint, model, record)
                saved = time.monotonic()
