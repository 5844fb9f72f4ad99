"""Workers on a Ray cluster. The shared model stays here, and takes their gradients in the order that they come."""

import logging
from collections.abc import Iterator
from itertools import count
from typing import Any

import torch

from offloading.arrays import Floats
from trainer.workers.shared_model import SharedModel
from trainer.workers.worker import Job, Report, Update, Worker
from vehicle_sim.pools.cluster import RETRIES, Cluster, LostWork, open_parcel


class _RemoteWorker:
    """Tensors travel as NumPy arrays, which Ray sends without pickling them."""

    def __init__(self, index: int, *parcel: Any) -> None:
        self._index, self._parcel = index, parcel
        self._worker: Worker | None = None

    def step(self, weights: Floats, spent: int) -> Any:
        if self._worker is None:  # Ray would report an error in the constructor as the actor's death.
            torch.set_num_threads(1)
            torch.set_flush_denormal(True)
            self._worker = Worker(open_parcel(*self._parcel), self._index)
        gradient, *rest = self._worker.step(torch.tensor(weights), spent)
        return None if gradient is None else gradient.numpy(), *rest


def reports(cluster: Cluster, job: Job, model: SharedModel, workers: int) -> Iterator[Report]:
    """Train to the budget. A worker that dies costs one rollout, and is replaced as soon as a core is free."""
    ray, parcel, indices = cluster.ray, cluster.parcel(job), count()
    remote_worker = ray.remote(num_cpus=1, scheduling_strategy="SPREAD")(_RemoteWorker)
    spent, deaths, asked = job.decisions_before, 0, {}

    def ask(worker: Any = None) -> None:
        worker = worker or remote_worker.remote(next(indices), *parcel)
        asked[worker.step.remote(model.tensors["weights"].numpy(), spent)] = worker

    for _ in range(workers):
        ask()
    while spent < job.settings.decisions:
        (ready,), _ = ray.wait(list(asked))
        worker = asked.pop(ready)
        try:
            gradient, learning_rate, report = cluster.get(ready)
        except LostWork:
            deaths += 1
            if deaths > RETRIES * workers:
                raise
            logging.getLogger(__name__).warning("A training worker was lost. The run goes on.")
            ask()
            continue
        Update(None if gradient is None else torch.tensor(gradient), learning_rate, report).apply_to(model)
        spent, deaths = spent + report.decisions, 0
        ask(worker)
        yield report
