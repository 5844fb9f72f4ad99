"""The worker processes. Each steps its own vehicles and pushes gradients whenever it has them."""

import copy
import multiprocessing
import signal
import sys
import threading
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from multiprocessing.connection import Connection, wait
from typing import Any, NamedTuple

import numpy as np
import torch
import torch.multiprocessing

from offloading.errors import RoadtwinError
from trainer.a3c import ActorCritic
from trainer.curves import Reading
from trainer.dqn import DeepQ
from trainer.experience import OPEN, Collector, Curriculum
from trainer.networks import Network
from trainer.settings import Training
from trainer.shared_model import SharedModel

_LEARNERS = {"a3c": ActorCritic, "dqn": DeepQ}
_MAX_IDLE_SLOTS = 20_000


class Report(NamedTuple):
    """What a worker sends after each update."""

    decisions: int
    readings: dict[str, Reading]


@dataclass(frozen=True)
class Job:
    """Everything a worker needs. Its tensors are in shared memory."""

    settings: Training
    curriculum: Curriculum
    network: Network
    model: SharedModel
    device: torch.device
    spent: torch.Tensor
    """Decisions learned from: one counter a worker, and a last for those before a resume."""


def work(job: Job, index: int) -> Iterator[Report]:
    """Algorithm 1's outer loop: synchronise, collect, push; until the budget is spent."""
    settings = job.settings
    rng = np.random.default_rng([settings.seed, index, int(job.spent[-1])])
    learner = _LEARNERS[settings.learner](copy.deepcopy(job.network), settings, job.device, rng)
    collector = Collector(job.curriculum, job.network.layout, settings, rng)
    idle_slots = 0
    while (spent := int(job.spent.sum())) < settings.decisions:
        learner.progress = spent / settings.decisions
        job.model.pull(learner.network)
        rollout, readings = collector.collect(learner.act)
        closed = int((rollout.successors != OPEN).sum()) if rollout else 0
        idle_slots = 0 if closed else idle_slots + settings.rollout_slots
        if idle_slots > _MAX_IDLE_SLOTS:
            raise RoadtwinError(f"no task was decided in {_MAX_IDLE_SLOTS:,} slots: check the arrivals and queue_mb")
        if rollout and closed:
            job.model.push(learner.network, learner.loss(rollout), settings.learning_rate * learner.decay)
            job.spent[index] += closed
        yield Report(closed, readings)


def _main(job: Job, index: int, pipe: "Connection[Any, Any]") -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle.
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    parent = multiprocessing.parent_process()
    try:
        for report in work(job, index):
            if parent and not parent.is_alive():
                return
            pipe.send(report)
        pipe.send(None)
    except BrokenPipeError:
        pass
    except (RoadtwinError, FloatingPointError) as error:
        pipe.send(str(error))
    except Exception:
        pipe.send(traceback.format_exc())


def start_method(device: torch.device) -> str:
    """Forking saves each worker seconds of imports, but is safe only with no CUDA and no other thread."""
    return "fork" if sys.platform == "linux" and device.type == "cpu" and threading.active_count() == 1 else "spawn"


@contextmanager
def running(job: Job) -> Iterator[Iterator[Report]]:
    """Start the workers and give their reports as they come. Leaving the block ends them."""
    context: Any = torch.multiprocessing.get_context(start_method(job.device))
    processes, pipes = [], []
    try:
        for index in range(len(job.spent) - 1):
            ours, theirs = context.Pipe(duplex=False)
            process = context.Process(target=_main, args=(job, index, theirs), daemon=True)
            process.start()
            theirs.close()
            processes.append(process)
            pipes.append(ours)
        yield _reports(pipes)
    finally:
        for process in processes:
            process.terminate()
        for process in processes:
            process.join()


def _reports(pipes: list[Any]) -> Iterator[Report]:
    while pipes:
        for pipe in list[Any](wait(pipes)):
            try:
                message = pipe.recv()
            except EOFError:
                message = "it was killed, perhaps for lack of memory"
            if isinstance(message, str):
                raise RoadtwinError(f"a training worker stopped: {message}")
            if message is None:
                pipes.remove(pipe)
            else:
                yield message
