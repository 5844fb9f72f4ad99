"""Run independent jobs in this process, on this machine's cores or on a Ray cluster, with the same code."""

from collections.abc import Iterator
from contextlib import contextmanager

from vehicle_sim.pools.contract import Pool
from vehicle_sim.pools.local import InProcess, open_processes


@contextmanager
def open_pool(ray: str | None = None, workers: int = 1, may_fork: bool = True) -> Iterator[Pool]:
    """The Ray cluster at an address, or else so many local processes. Leaving the block ends unfinished jobs.

    Leave `may_fork` off once a user's code has run, whose libraries may have threads or a GPU that a fork would break.
    """
    if ray is not None:
        from vehicle_sim.pools.cluster import open_cluster

        with open_cluster(ray) as cluster:
            yield cluster
    elif workers > 1:
        with open_processes(workers, may_fork) as processes:
            yield processes
    else:
        yield InProcess()
