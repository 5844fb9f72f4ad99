"""Drives on a clock that does not wait: to tune the rival, and to give a twin service its fleet's earlier drives.

Each call's time is worked out from the emulator's own conditions. No score in the docs' table comes from here.
"""

import itertools
import uuid
from statistics import mean

from benchmarks.real_vehicle import task
from benchmarks.real_vehicle.rules import EDGE, MovingAverage
from onboard.car.advising.unsent import Unsent
from onboard.car.calls import IN_THE_CAR, Advice, Attempt, Call, Kind, Model
from onboard.car.readings import with_measured_rate
from onboard.car.results import Results
from onboard.vehicle import QUICKEST
from roadtwin.replay import conditions_of
from twin_api import BaseStation, BatchDecide, BatchReport, Location, Server, Task, Telemetry

SIZE_MB = task.FRAME_BYTES / 1e6
KIND = Kind(Model(task.NAME), task.DEADLINE_S)
GRID = {
    "newest_share": (0.3, 0.5, 0.75, 1.0),
    "probe_every": (4, 8, 16, 32, 64),
    "give_up_after": (1.25, 1.5, 2),
    "threshold": (1.0, 1.1, 1.2),
}


def call_at(conditions, time_s, advice):
    attempts = [Attempt("local", None, "finished", task.CAR_S, run_s=task.CAR_S)]
    if advice.target == "mec":
        upload_s = conditions.sent_by_s(time_s, task.FRAME_BYTES) - time_s
        latency_s = upload_s + conditions.rtt_s(time_s) + task.SERVER_S
        waited_s = task.CAR_S if advice.probe else advice.give_up_after_s or task.DEADLINE_S
        if latency_s <= waited_s:
            attempts = [Attempt("mec", EDGE, "finished", latency_s, upload_s, task.SERVER_S)]
        else:
            in_car = attempts[0]._replace(latency_s=task.CAR_S + waited_s * (not advice.probe))
            attempts = [Attempt("mec", EDGE, "abandoned", waited_s), in_car]
    return Call(task.NAME, task.DEADLINE_S, SIZE_MB, 0.0, tuple(attempts))


def follow(rule, conditions, seconds):
    time_s, calls = 0.0, []
    while time_s < seconds:
        advice = rule.advise(KIND, SIZE_MB)
        calls.append(call_at(conditions, time_s, advice))
        rule.record(KIND, advice, calls[-1])
        time_s = task.next_frame_s(time_s + calls[-1].latency_s)
    return calls


def tune(drives, seconds):
    """Every setting of the grid with its mean latency, the best first."""
    links, scored = list(map(conditions_of, drives)), []
    for values in itertools.product(*GRID.values()):
        settings = dict(zip(GRID, values, strict=True))
        runs = (follow(MovingAverage(**settings), link, seconds) for link in links)
        scored.append((mean(sum(call.latency_s for call in calls) / len(calls) for calls in runs), settings))
    return sorted(scored, key=lambda pair: pair[0])


class Rehearsed:
    """A vehicle that, like a real one, reports each call and is advised for the next."""

    def __init__(self, drive, with_readings):
        self.id, self.drive, self.with_readings, self.results = uuid.uuid4().hex, drive, with_readings, Results()
        self.conditions, self.time_s, self.advice, self.calls = conditions_of(drive), 0.0, IN_THE_CAR, []

    def step(self):
        drive, row, began_s = self.drive, self.conditions.row_at(self.time_s), self.time_s
        self.calls.append(call := call_at(self.conditions, began_s, self.advice))
        self.time_s = task.next_frame_s(began_s + call.latency_s)
        self.results.note(KIND.model, self.advice, call, began_s, 0)
        location, link = None, BaseStation(None)
        if self.with_readings:
            signals = {name: float(getattr(drive, name)[row]) for name in ("snr_db", "rsrp_dbm", "rsrq_db")}
            known = {name: value for name, value in signals.items() if value == value}
            location = Location(lat=float(drive.lat[row]), lon=float(drive.lon[row]))
            link = BaseStation(drive.cell_ids[drive.cell[row]], network=drive.network, **known)
        report = Telemetry(
            began_s + call.latency_s,
            location,
            base_station=with_measured_rate(link, self.results.seconds_a_mb.get(None), began_s),
            servers=(Server(EDGE, "base_station", rtt_s=self.conditions.rtt_s(began_s)),),
            cloud=False,
            outcomes=tuple(Unsent(KIND, call, self.advice.task_id or "0", True, None, 0.0).outcomes()),
        )
        asked = Task(len(self.calls), SIZE_MB, deadline_s=task.DEADLINE_S, kind=task.NAME)
        return BatchReport(self.id, report), BatchDecide(asked, id=self.id)


def rehearse(twins, drives, seconds, with_readings=True, always=None):
    """Drive these side by side against a twin service, or on the advice `always`, and return each one's calls."""
    cars = [Rehearsed(drive, with_readings) for drive in drives]
    for car in cars:
        twins.set_profile(car.id, QUICKEST)
    while driving := [car for car in cars if car.time_s < seconds]:
        reports, questions = zip(*(car.step() for car in driving), strict=True)
        for car, answer in zip(driving, twins.batch(reports, questions).decisions, strict=True):
            assert answer.result, answer.problem
            told = answer.result
            advice = always or Advice(told.target, told.server, told.give_up_after_s, probe=told.probe)
            car.advice = advice._replace(task_id=told.task_id)
    for car in cars:
        twins.delete(car.id)
    return [car.calls for car in cars]
