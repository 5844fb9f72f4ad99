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

import httpx
import msgspec
import numpy as np
import uvloop

from offloading import load_policy
from twin_api import BatchDecide, BatchReport, Task
from twin_api.store import keys
from vehicle_sim import load_experiment
from vehicle_sim.fleet.cars import Cars
from vehicle_sim.world.sensing import sense
from vehicle_sim.world.simulator import World

BATCH_VEHICLES = 100
_RECORDED_SLOTS = 10
_CORES = sorted(os.sched_getaffinity(0))
_clocks = itertools.count(10**6, 10**6)
"""Each run starts later on the vehicles' clocks than the last one ended."""


def pin(process_id, core):
    os.sched_setaffinity(process_id, {_CORES[core]})


def cpu_ticks():
    """The ticks that a virtual machine's host gave to others, and all ticks, since boot."""
    ticks = [int(count) for count in Path("/proc/stat").read_text().split()[1:9]]
    return np.array([ticks[-1], sum(ticks)])


def decide_lines(vehicles, prefix="/twin"):
    sizes = np.random.default_rng(1000).uniform((0.1, 1), (2.5, 10), (vehicles, 2)).round(3).tolist()
    tasks = [msgspec.json.encode({"task": Task("@N", *size)}).decode() for size in sizes]
    return [f"{prefix}/car-{number}/decide {task}" for number, task in enumerate(tasks)]


def batch_lines(vehicles):
    """Ten slots of a city fleet's real reports, in batches with a decision on one report in five."""
    experiment = load_experiment("city", {"road.vehicles": vehicles, "road.length_m": 20 * vehicles})
    world, greedy, lines = World([experiment.road(1000)]), load_policy("greedy"), []
    cars = Cars(world, "trip", "")
    cars.turn_over()
    for slot in range(-30, _RECORDED_SLOTS):
        reports = cars.reports()
        for car, report in reports:
            car.acknowledged(report)
        for first in range(0, vehicles, BATCH_VEHICLES) if slot >= 0 else ():
            some = [BatchReport(car.id, report) for car, report in reports[first : first + BATCH_VEHICLES]]
            asking = [BatchDecide(Task("@N", 1.2, 5), id=each.id) for each in some[slot % 5 :: 5]]
            body = msgspec.json.encode({"reports": some, "decisions": asking}).decode()
            lines.append(
                f"{'+' * (first == 0)}/twins/batch " + re.sub(r'("(?:time|arrived)_s"):[\d.]+', r"\1:@T", body)
            )
        seats = world.deciding()
        world.start(seats, greedy.decide(sense(world, seats)).actions)
        cars.note(world.advance())
    return lines


def fill(url, store, vehicles):
    """Twins with full histories: one is driven, and the others start as copies of it."""
    with httpx.Client(base_url=url, trust_env=False, timeout=60) as client:
        for slot in range(100):
            report = {"time_s": slot / 5, "location": {"x_m": 0, "y_m": 0}, "rsu": {"id": "r", "uplink_mbps": 99}}
            task = {"id": f"t-{slot}", "size_mb": 1.2, "gigacycles": 5}
            client.post(
                "/twin/seed/decide",
                json={"task": task, "telemetry": report | {"base_station": {"id": "b", "snr_db": 35}}},
            )
        for number in range(vehicles):
            (*sources, _), (*copies, index) = keys.of_twin("seed"), keys.of_twin(f"car-{number}")
            for source, copy in zip(sources, copies, strict=True):
                store.copy(source, copy)
            store.zadd(index, {f"car-{number}": 0})
        lines = batch_lines(vehicles)
        for _, (path, body) in zip(lines, _requests(lines), strict=False):
            client.post(path.decode(), content=body).raise_for_status()
    return lines


def counter(url, name):
    text = httpx.get(f"{url}/metrics", trust_env=False, timeout=30).text
    return sum(map(float, re.findall(rf"^{name}(?:{{.*}})? (\S+)$", text, re.MULTILINE)))


def flat_out(url, lines, connections, seconds, folder):
    """Requests a second under wrk. Any failed request is an error."""
    (folder / "requests").write_text("\n".join(lines))
    script = Path(__file__).with_name("requests.lua")
    options = ["-t1", f"-c{connections}", f"-d{seconds}s", "--timeout=10s", f"--script={script}"]
    command = ["wrk", *options, url, "--", folder / "requests", next(_clocks)]
    output = subprocess.run(list(map(str, command)), check=True, capture_output=True, text=True).stdout
    assert "Non-2xx" not in output and "Socket errors" not in output, output  # noqa: PT018
    return float(re.search(r"Requests/sec:\s+(\S+)", output)[1])


def on_schedule(url, lines, per_s, seconds):
    """Latencies in ms at a steady rate, each counted from when its request was due, even if it left late."""
    return uvloop.run(_on_schedule(httpx.URL(url).port, _requests(lines), per_s, seconds))


def _requests(lines):
    clock, split = next(_clocks), [line.encode().split(b" ", 1) for line in lines]
    for sent, (path, body) in enumerate(itertools.cycle(split)):
        clock += 0.2 * path.startswith(b"+")
        yield path.lstrip(b"+"), body.replace(b"@N", b"%.1f-%d" % (clock, sent)).replace(b"@T", b"%.1f" % clock)


async def _on_schedule(port, requests, per_s, seconds):
    idle, latencies_ms = asyncio.Queue(), []
    for _ in range(64):
        idle.put_nowait(await asyncio.open_connection("127.0.0.1", port))

    async def send(due, path, body):
        reader, writer = connection = await idle.get()
        writer.write(b"POST %s HTTP/1.1\r\nHost: localhost\r\nContent-Length: %d\r\n\r\n%s" % (path, len(body), body))
        head = await reader.readuntil(b"\r\n\r\n")
        assert head.startswith(b"HTTP/1.1 200"), head
        await reader.readexactly(int(re.search(rb"content-length: (\d+)", head)[1]))
        latencies_ms.append(1000 * (time.perf_counter() - due))
        idle.put_nowait(connection)

    started = time.perf_counter()
    async with asyncio.TaskGroup() as group:
        for number in range(int(per_s * seconds)):
            due = started + number / per_s
            while (early_s := due - time.perf_counter()) > 0:  # noqa: ASYNC110 - timers may fire early
                await asyncio.sleep(max(early_s, 0.001))
            group.create_task(send(due, *next(requests)))
    while not idle.empty():
        idle.get_nowait()[1].close()
    return np.array(latencies_ms)
