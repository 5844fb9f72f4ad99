"""Vehicles that write without pause through faults, remember every acknowledgement, and check each one afterwards."""

import itertools
import threading
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field

from tests.samples import report, task
from tests.servers import eventually
from twin_api import BatchDecide, BatchReport, Outcome, Problem, TwinClient, Unreachable

HISTORY_SIZE = 1000
TASKS_A_TWIN = 250
"""Then the vehicle takes a new id, so that no history overflows and twins are also created during faults."""
GROUPS = (1, 1, 6, 12)
"""Vehicles that share a connection. One alone uses the per-twin routes, and more use batches."""
PAUSE_S = 0.05
PATIENCE_S = 120


@dataclass
class Vehicle:
    """Sends a report, then asks for a decision, and repeats each until it is acknowledged.

    A report carries the last task's outcome. So a lost report shows in the history, whatever came after it.
    """

    name: str
    done: int = 0
    reported: bool = False
    decisions: dict = field(default_factory=dict)
    outcomes: set = field(default_factory=set)

    @property
    def twin_id(self):
        return f"{self.name}-{self.done // TASKS_A_TWIN}"

    def telemetry(self):
        outcomes = (Outcome(f"t-{self.done - 1}", latency_s=0.5),) if self.done % TASKS_A_TWIN else ()
        return report(1 + self.done * 0.2, site=f"rsu-{self.name}", outcomes=outcomes)

    def task(self):
        return task(f"t-{self.done}", size_mb=0.1 + self.done % 23 / 10)

    def report_acknowledged(self):
        self.reported = True
        self.outcomes |= {(self.twin_id, outcome.task_id) for outcome in self.telemetry().outcomes}

    def decision_acknowledged(self, decision):
        self.decisions[self.twin_id, decision.task_id] = decision
        self.done, self.reported = self.done + 1, False


class Witnesses:
    def __init__(self, urls):
        self._urls = urls
        self._groups = [[Vehicle(f"g{group}v{n}") for n in range(size)] for group, size in enumerate(GROUPS)]
        self._vehicles = [vehicle for group in self._groups for vehicle in group]
        self._stop = threading.Event()
        self._writers = []
        self._refusals = [Counter() for _ in GROUPS]

    @contextmanager
    def writing(self):
        with ThreadPoolExecutor(len(GROUPS)) as pool:
            self._writers = [pool.submit(self._write, index) for index in range(len(GROUPS))]
            try:
                yield self
            finally:
                self._stop.set()
        for writer in self._writers:
            writer.result()

    def wait_until_all_are_served(self):
        """Until every vehicle has had two more decisions, of which the second was surely asked for after now."""
        wanted = [vehicle.done + 2 for vehicle in self._vehicles]

        def served():
            for writer in filter(lambda writer: writer.done(), self._writers):
                writer.result()
            return all(vehicle.done >= least for vehicle, least in zip(self._vehicles, wanted, strict=True))

        eventually(served, PATIENCE_S)

    def audit(self):
        """What was acknowledged, against the histories as the last of the replicas reads them."""
        decisions = {key: value for vehicle in self._vehicles for key, value in vehicle.decisions.items()}
        outcomes = {key for vehicle in self._vehicles for key in vehicle.outcomes}
        with TwinClient(self._urls[-1], timeout_s=PATIENCE_S) as client:
            entries = [((twin.id, each.task.id), each) for twin in client.twins() for each in client.history(twin.id)]
        kept = dict(entries)
        return {
            "decisions acknowledged": len(decisions),
            "decisions lost": sum(key not in kept for key in decisions),
            "decisions changed": sum(
                key in kept and _gist(kept[key].decision) != _gist(value) for key, value in decisions.items()
            ),
            "decisions made twice": len(entries) - len(kept),
            "reports acknowledged": len(outcomes),
            "reports lost": sum(key not in kept or kept[key].outcome is None for key in outcomes),
            "refusals": dict(sum(self._refusals, Counter())),
        }

    def _write(self, index):
        group, refusals = self._groups[index], self._refusals[index]
        with ExitStack() as stack:
            clients = [stack.enter_context(TwinClient(url, timeout_s=5)) for url in self._urls]
            # A few rounds on each replica in turn, so that its cache of a twin is sometimes fresh and sometimes not.
            for number in itertools.count(index):
                if self._stop.wait(PAUSE_S):
                    return
                client = clients[number // 4 % len(clients)]
                try:
                    refusals.update(_as_batch(client, group) if len(group) > 1 else _alone(client, *group))
                except Problem as refusal:
                    refusals[refusal.document.code] += 1
                except Unreachable:
                    refusals["no answer"] += 1


def _gist(decision):
    return decision.target, decision.probabilities, decision.estimates, decision.revision


def _alone(client, vehicle):
    if not vehicle.reported:
        client.report(vehicle.twin_id, vehicle.telemetry())
        vehicle.report_acknowledged()
    try:
        vehicle.decision_acknowledged(client.decide(vehicle.twin_id, vehicle.task()))
    except Problem:
        vehicle.reported = False  # Its twin may have been lost with that report.
        raise
    return []


def _as_batch(client, group):
    """Returns the codes of the items that were refused."""
    results = client.batch(
        [BatchReport(vehicle.twin_id, vehicle.telemetry()) for vehicle in group],
        [BatchDecide(vehicle.task(), id=vehicle.twin_id) for vehicle in group],
    )
    for vehicle, receipt, decision in zip(group, results.reports, results.decisions, strict=True):
        if receipt.result:
            vehicle.report_acknowledged()
        if decision.result:
            vehicle.decision_acknowledged(decision.result)
    return [each.problem.code for each in (*results.reports, *results.decisions) if each.problem]
