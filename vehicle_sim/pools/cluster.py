"""The pool on a Ray cluster. It needs `roadtwin[ray]`, and joins a cluster but never starts one."""

import logging
import os
import pickle
import socket
import sys
import zlib
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, redirect_stdout
from typing import Any
from urllib.parse import urlsplit

from offloading.errors import InputError, RoadtwinError
from vehicle_sim.pools.contract import Answer, Item, Pool, Send
from vehicle_sim.pools.parcels import code_version, pack, unpack

_QUIET = {
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_USAGE_STATS_REPORT_URL": "",  # With its statistics off, Ray still reports that they are off.
    # Despite its name, this is what keeps Ray from probing a public address to find this machine's own.
    "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
}
_JOBS_A_CORE = 4
"""Jobs sent ahead of the oldest unfinished one: enough to keep cores busy, and a bound on the answers that wait."""
RETRIES = 5
"""A job that loses its process more often than this is probably what kills it."""
_CONNECT_TIMEOUT_S = 5


class LostWork(RoadtwinError):
    """A process or node died before it answered."""


class Cluster(Pool):
    """Each job takes one core. Ray runs it again elsewhere if its node dies."""

    def __init__(self, ray: Any) -> None:
        self.ray = ray
        self._stored: dict[object, Any] = {}
        self._run = ray.remote(num_cpus=1, max_retries=RETRIES, scheduling_strategy="SPREAD")(_run)

    @property
    def cores(self) -> int:
        return int(self.ray.cluster_resources().get("CPU", 0))

    def stream(
        self, function: Callable[[Item, Send], Answer], items: Iterable[Item], receive: Send
    ) -> Iterator[Answer]:
        waiting, running = deque(items), deque[Any]()
        while waiting or running:
            while waiting and len(running) < _JOBS_A_CORE * max(self.cores, 1):
                running.append(self._run.remote(*self.parcel((function, waiting.popleft()))))
            # Answers are fetched as they come, so that a node's death does not take finished ones with it.
            unfetched = list(running)
            while running[0] in unfetched:
                _, unfetched = self.ray.wait(unfetched, fetch_local=True)
            answer, sent = self.get(running.popleft())
            for message in sent:
                receive(pickle.loads(zlib.decompress(message)))
            yield answer

    def parcel(self, item: Any) -> tuple[Any, ...]:
        """The arguments of a remote call that give `item` back when they are passed to `open_parcel`."""
        pickled, spills = pack(item)
        for spill in set(spills) - self._stored.keys():
            self._stored[spill] = self.ray.put(list(spill))
        return code_version(), pickled, *(self._stored[spill] for spill in spills)

    def get(self, reference: Any) -> Any:
        """A remote call's answer. Our own errors come back as themselves."""
        try:
            return self.ray.get(reference)
        except self.ray.exceptions.RayTaskError as error:
            if isinstance(error.cause, RoadtwinError):
                raise error.cause from None
            raise RoadtwinError(f"a job failed on the Ray cluster: {error}") from error
        except self.ray.exceptions.RayError as error:
            raise LostWork(f"the Ray cluster could not finish a job: {error}") from error


@contextmanager
def open_cluster(address: str) -> Iterator[Cluster]:
    _check_reachable(address)
    for name, value in _QUIET.items():
        os.environ.setdefault(name, value)
    try:
        import ray
    except ImportError:
        raise InputError("--ray needs Ray: install roadtwin with its `ray` extra, here and on every node") from None
    try:
        ray.init(address, logging_level=logging.ERROR)
    except Exception as error:  # Ray raises ConnectionError, RuntimeError, ValueError and classes of its own.
        raise InputError(f"cannot join the Ray cluster at {address} (is this one of its nodes?): {error}") from error
    try:
        cluster = Cluster(ray)
        if not cluster.cores:
            logging.getLogger(__name__).warning("The Ray cluster at %s has no cores yet. Waiting for a node.", address)
        with redirect_stdout(sys.stderr):  # Ray prints its notices, and the jobs' output, where results go.
            yield cluster
    finally:
        ray.shutdown()


def open_parcel(version: str, parcel: bytes, *contents: list[Any]) -> Any:
    """On a node: the item behind `Cluster.parcel`. Another version of roadtwin could give other numbers."""
    if version != code_version():
        raise InputError(f"the node {socket.gethostname()} has another version of roadtwin; install the same on all")
    return unpack(parcel, contents)


def _check_reachable(address: str) -> None:
    """Ray itself keeps trying a wrong address for many minutes, and takes some words as an order to start a cluster."""
    if address == "auto":
        return
    try:
        parts = urlsplit(f"//{address}")
        host, port = parts.hostname, parts.port
    except ValueError:
        host = port = None
    if not host or not port or "/" in address:
        raise InputError(f"--ray '{address}' must be the head node's HOST:PORT, or auto")
    try:
        socket.create_connection((host, port), _CONNECT_TIMEOUT_S).close()
    except (OSError, UnicodeError) as error:
        raise InputError(f"no Ray cluster answers at {address}: {error}") from error


def _run(*parcel: Any) -> tuple[Any, list[bytes]]:
    sent: list[bytes] = []

    def send(message: Any) -> None:
        sent.append(zlib.compress(pickle.dumps(message, protocol=5), level=1))

    function, item = open_parcel(*parcel)
    return function(item, send), sent
