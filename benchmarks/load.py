"""Load for the service benchmarks: a recorded fleet's requests, sent flat out by wrk or on a schedule.

It goes to loopback only, and every generator stops by itself.
"""

import asyncio
import itertools
import os
import re
import subprocess
import time
from pathlib import Path
from typing import NamedTuple

import httpx
import msgspec
import numpy as np
import uvloop

from twin_api import BatchDecide, BatchReport, Outcome, Task
from twin_api.compat import first_fields
from twin_api.messages import with_defaults
from twin_api.store import finder, keys
from vehicle_sim import load_experiment
from vehicle_sim.fleet.slots import SlotTraffic

BATCH_VEHICLES = 100
DISTRICT_VEHICLES = 1000
_RECORDED_SLOTS = 50
"""Ten seconds, so that a time is the number of the cycle followed by one digit and its fraction."""
_WARM_UP_S = 5
_CORES = sorted(os.sched_getaffinity(0))
_cycles = itertools.count(1000, 1000)
"""Each run starts later on the vehicles' clocks than the last one ended."""


class Requests(NamedTuple):
    """Lines of a path and a body, `per_slot` for each slot of one district, sent over and over.

    @C becomes the number of the cycle, which keeps times rising and task ids fresh. A slot has `count` requests: with
    more than a district has, they are sent again for further districts, whose number stands for @D.
    """

    lines: list[str]
    per_slot: int
    count: int

    def of(self, vehicles):
        return self._replace(count=vehicles * self.per_slot // DISTRICT_VEHICLES)

    def endlessly(self):
        split = [line.encode().split(b" ", 1) for line in self.lines]
        for cycle in itertools.count(next(_cycles)):
            for first, number in itertools.product(range(0, len(split), self.per_slot), range(self.count)):
                district, place = divmod(number, self.per_slot)
                yield [
                    each.replace(b"@D", b"%d" % district).replace(b"@C", b"%d" % cycle) for each in split[first + place]
                ]


def pin(process_id, core):
    """With all its threads."""
    for thread in Path(f"/proc/{process_id or 'self'}/task").iterdir():
        os.sched_setaffinity(int(thread.name), {_CORES[core]})


def cpu_ticks():
    """The ticks that a virtual machine's host gave to others, and all ticks, since boot."""
    ticks = [int(count) for count in Path("/proc/stat").read_text().split()[1:9]]
    return np.array([ticks[-1], sum(ticks)])


def decides(prefix="/twin"):
    sizes = np.random.default_rng(1000).uniform((0.1, 1), (2.5, 10), (DISTRICT_VEHICLES, 2)).round(3).tolist()
    tasks = [msgspec.json.encode({"task": Task("t-@C", *size)}).decode() for size in sizes]
    lines = [f"{prefix}/car-@D-{number}/decide {task}" for number, task in enumerate(tasks)]
    return Requests(lines, DISTRICT_VEHICLES, DISTRICT_VEHICLES)


def batches():
    """A city fleet's real reports, questions and outcomes, in the fields that the first release has too."""
    experiment = load_experiment("city", {"road.vehicles": DISTRICT_VEHICLES, "road.length_m": 20 * DISTRICT_VEHICLES})
    traffic, lines = SlotTraffic(experiment.road(1000), "trip", ""), []
    for slot in range(2 * _RECORDED_SLOTS):
        reports, questions = traffic.speak()
        deciding = {each.id for each in questions}
        for first in range(0, DISTRICT_VEHICLES, BATCH_VEHICLES) if slot >= _RECORDED_SLOTS else ():
            some = reports[first : first + BATCH_VEHICLES]
            told = [BatchReport(car.id, _in_first_fields(report)) for car, report in some]
            asking = [BatchDecide(id=car.id, attempt=car.attempt) for car, _ in some if car.id in deciding]
            lines.append(
                "/twins/batch " + _with_marks(msgspec.json.encode({"reports": told, "decisions": asking}).decode())
            )
        for car, report in reports:
            car.acknowledged(report)
        traffic.act({})  # With no answers, each vehicle takes its cheapest action.
    per_slot = DISTRICT_VEHICLES // BATCH_VEHICLES
    return Requests(lines, per_slot, per_slot)


def _in_first_fields(report):
    outcomes = tuple(Outcome(**first_fields.outcome(each)) for each in report.outcomes)
    return msgspec.structs.replace(report, outcomes=with_defaults(outcomes))


def _with_marks(body):
    body = re.sub(
        r'("(?:time|arrived)_s":)([\d.]+)', lambda found: f"{found[1]}@C{max(float(found[2]) - 10, 0):.1f}", body
    )
    return re.sub(r'"(car|rsu|bs)-', r'"\1-@D-', body).replace('"t-', '"t-@C-')


def fill(url, store, requests, profile):
    """Twins with full histories: one is driven, and the others start as copies of it."""
    with httpx.Client(base_url=url, trust_env=False, timeout=60) as client:
        client.put("/twin/seed", json=profile.model_dump()).raise_for_status()
        for slot, size_mb in enumerate(np.random.default_rng(1000).uniform(0.1, 2.5, 100).tolist()):
            links = {"rsu": {"id": "r", "uplink_mbps": 99}, "base_station": {"id": "b", "snr_db": 35}}
            report = {"time_s": slot / 5, "location": {"x_m": 0, "y_m": 0}, **links}
            task = {"id": f"t-{slot}", "size_mb": size_mb, "gigacycles": 4 * size_mb}
            client.post("/twin/seed/decide", json={"task": task, "telemetry": report}).raise_for_status()
        dumps, copying = [store.dump(key) for key in keys.of_twin("seed")[:2]], store.pipeline(transaction=False)
        for number in range(requests.count * BATCH_VEHICLES):
            name = "car-{}-{}".format(*divmod(number, DISTRICT_VEHICLES))
            own = keys.of_twin(name)
            for key, dump in zip((own.twin, own.history), dumps, strict=True):
                if dump:
                    copying.restore(key, 0, dump, replace=True)
            copying.zadd(own.ids, {name: 0}).zadd(own.finder, {finder.LISTED[1:] + name.encode(): 0})
        copying.execute()
        for path, body in itertools.islice(requests.endlessly(), 5 * requests.count):
            client.post(path.decode(), content=body).raise_for_status()


def counter(url, name):
    text = httpx.get(f"{url}/metrics", trust_env=False, timeout=30).text
    return sum(map(float, re.findall(rf"^{name}(?:{{.*}})? (\S+)$", text, re.MULTILINE)))


def flat_out(url, requests, connections, seconds, folder):
    """Requests a second under wrk. Any failed request is an error."""
    if not (file := folder / f"requests-{hash(requests.lines[0])}").exists():
        file.write_text("\n".join(requests.lines))
    script = Path(__file__).with_name("requests.lua")
    options = ["-t1", f"-c{connections}", f"-d{seconds}s", "--timeout=10s", f"--script={script}"]
    command = ["wrk", *options, url, "--", file, next(_cycles), requests.count, requests.per_slot]
    output = subprocess.run(list(map(str, command)), check=True, capture_output=True, text=True).stdout
    assert "Non-2xx" not in output and "Socket errors" not in output, output  # noqa: PT018
    return float(re.search(r"Requests/sec:\s+(\S+)", output)[1])


def on_schedule(url, requests, per_s, seconds, most_p99_ms=np.inf):
    """Latencies in ms at a steady rate, each counted from when its request was due, even if it left late.

    The first seconds are not counted: a run begins with a jump of every clock, so every twin writes its whole series.
    It stops early once so many were slow that the whole run's p99 could not be within `most_p99_ms`.
    """
    return uvloop.run(_on_schedule(httpx.URL(url).port, requests.endlessly(), per_s, seconds, most_p99_ms))


async def _on_schedule(port, requests, per_s, seconds, most_p99_ms):
    idle, latencies_ms, slow = asyncio.Queue(), [], []
    for _ in range(64):
        idle.put_nowait(await asyncio.open_connection("127.0.0.1", port))

    async def send(due, path, body):
        reader, writer = connection = await idle.get()
        writer.write(b"POST %s HTTP/1.1\r\nHost: localhost\r\nContent-Length: %d\r\n\r\n%s" % (path, len(body), body))
        head = await reader.readuntil(b"\r\n\r\n")
        assert head.startswith(b"HTTP/1.1 200"), head
        await reader.readexactly(int(re.search(rb"content-length: (\d+)", head)[1]))
        if due >= started + _WARM_UP_S:
            latencies_ms.append(1000 * (time.perf_counter() - due))
            if latencies_ms[-1] > most_p99_ms:
                slow.append(due)
        idle.put_nowait(connection)

    first = next(requests)
    requests, started = itertools.chain([first], requests), time.perf_counter()
    async with asyncio.TaskGroup() as group:
        for number in range(int(per_s * (_WARM_UP_S + seconds))):
            due = started + number / per_s
            while (early_s := due - time.perf_counter()) > 0:  # noqa: ASYNC110 - timers may fire early
                await asyncio.sleep(max(early_s, 0.001))
            if len(slow) > per_s * seconds / 100:
                break
            group.create_task(send(due, *next(requests)))
    while not idle.empty():
        idle.get_nowait()[1].close()
    return np.array(latencies_ms)
