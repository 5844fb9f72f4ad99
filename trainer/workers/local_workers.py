"""Workers on this machine. Each applies its gradients to the shared model whenever it has them."""

import multiprocessing
import signal
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from multiprocessing.connection import Connection, wait
from typing import Any

import torch
import torch.multiprocessing
from torch import Tensor

from offloading.errors import RoadtwinError
from trainer.workers.shared_model import SharedModel
from trainer.workers.worker import Job, Report, Worker
from vehicle_sim.pools.local import can_fork


def _work(job: Job, model: SharedModel, spent: Tensor, index: int) -> Iterator[Report]:
    """Algorithm 1's outer loop. `spent` has each worker's count of decisions, in shared memory."""
    worker = Worker(job, index)
    while (total := job.decisions_before + int(spent.sum())) < job.settings.decisions:
        update = worker.step(model.tensors["weights"], total)
        update.apply_to(model)
        spent[index] += update.report.decisions
        yield update.report


def _main(job: Job, model: SharedModel, spent: Tensor, index: int, pipe: "Connection[Any, Any]") -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle.
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    parent = multiprocessing.parent_process()
    try:
        for report in _work(job, model, spent, index):
            if parent and not parent.is_alive():
                return
            pipe.send(report)
        pipe.send(None)
    except BrokenPipeError:
        pass
    except RoadtwinError as error:
        pipe.send(str(error))
    except Exception:
        pipe.send(traceback.format_exc())


def start_method(device: torch.device) -> str:
    """CUDA does not survive a fork, even one that was only tried and then passed over for the CPU."""
    is_plain = device.type == "cpu" and not torch.cuda.is_initialized()  # type: ignore[no-untyped-call]
    return "fork" if is_plain and can_fork() and _fork_can_learn() else "spawn"


def _fork_can_learn() -> bool:
    """Where torch sees a GPU, any backward pass starts threads for it, and autograd then refuses to work in a fork.

    Torch does not tell whether that has happened, so a fork tries.
    """
    trial = multiprocessing.get_context("fork").Process(target=_try_backward)
    trial.start()
    trial.join()
    return trial.exitcode == 0


def _try_backward() -> None:
    try:
        torch.ones(1, requires_grad=True).backward()  # type: ignore[no-untyped-call]
    except RuntimeError:
        sys.exit(1)


@contextmanager
def running(job: Job, model: SharedModel, workers: int) -> Iterator[Iterator[Report]]:
    """Start the workers and give their reports as they come. Leaving the block ends them."""
    spent = torch.zeros(workers, dtype=torch.int64)
    if workers == 1:  # It stays in this process, so that a whole run can be one job of a pool.
        torch.set_flush_denormal(True)
        try:
            yield _work(job, model, spent, 0)
        finally:
            torch.set_flush_denormal(False)
        return
    spent.share_memory_()  # type: ignore[no-untyped-call]
    context: Any = torch.multiprocessing.get_context(start_method(job.device))
    processes, pipes = [], []
    try:
        for index in range(workers):
            ours, theirs = context.Pipe(duplex=False)
            process = context.Process(target=_main, args=(job, model, spent, index, theirs), daemon=True)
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
