"""Pools on this machine."""

import multiprocessing
import os
import pickle
import signal
import sys
import tempfile
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from multiprocessing.connection import wait
from pathlib import Path
from typing import Any

from offloading.errors import InputError, RoadtwinError
from vehicle_sim.pools.contract import Answer, Item, Pool, Send


class InProcess(Pool):
    def stream(
        self, function: Callable[[Item, Send], Answer], items: Iterable[Item], receive: Send
    ) -> Iterator[Answer]:
        return (function(item, receive) for item in items)


class Processes(Pool):
    """What a job sends waits on disk until the jobs before it are done."""

    def __init__(self, executor: ProcessPoolExecutor, folder: Path) -> None:
        self._executor, self._folder = executor, folder

    def stream(
        self, function: Callable[[Item, Send], Answer], items: Iterable[Item], receive: Send
    ) -> Iterator[Answer]:
        folder = Path(tempfile.mkdtemp(dir=self._folder))
        spools = {folder / str(index): item for index, item in enumerate(items)}
        try:
            futures = {path: self._executor.submit(_spooled, function, item, path) for path, item in spools.items()}
            for path in spools:
                answer = futures.pop(path).result()
                with path.open("rb") as file:
                    while file.peek(1):
                        receive(pickle.load(file))
                path.unlink()
                yield answer
        except BrokenProcessPool:
            raise RoadtwinError(
                "a worker process was killed, perhaps for lack of memory; try fewer --workers"
            ) from None


def local_cores() -> int:
    """Those that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def can_fork() -> bool:
    """Forking saves each worker seconds of imports, but is safe only on Linux and with no other thread."""
    return sys.platform == "linux" and threading.active_count() == 1


@contextmanager
def open_processes(workers: int, may_fork: bool) -> Iterator[Processes]:
    context = multiprocessing.get_context("fork" if may_fork and can_fork() else "spawn")
    stopped, stop = context.Pipe(duplex=False)
    with (
        tempfile.TemporaryDirectory(prefix="roadtwin-") as folder,
        ProcessPoolExecutor(workers, context, _start_worker, (stopped,)) as executor,
    ):
        try:
            yield Processes(executor, Path(folder))
        except BaseException:
            stop.send(None)  # The executor alone would wait for the running jobs.
            raise
        executor.shutdown(cancel_futures=True)


def _start_worker(stopped: Any) -> None:
    def leave_with_parent() -> None:
        wait([stopped, parent_ended])
        os._exit(1)

    parent = multiprocessing.parent_process()
    assert parent is not None
    parent_ended = parent.sentinel
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle.
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    threading.Thread(target=leave_with_parent, daemon=True).start()


def _spooled(function: Callable[[Item, Send], Answer], item: Item, path: Path) -> Answer:
    def send(message: Any) -> None:
        try:
            with path.open("ab") as file:
                pickle.dump(message, file, protocol=5)
        except OSError as error:
            raise InputError(f"cannot write to {path.parent}: {error.strerror}; set TMPDIR") from error

    path.touch()
    return function(item, send)
