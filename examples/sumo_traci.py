"""Your own TraCI loop: each car reports to its twin, asks where to run its tasks, and runs them there.

Start `roadtwin up --no-fleet --net examples/data/city.net.xml.gz` first. Needs the extra `sumo`.

python examples/sumo_traci.py [URL] [SECONDS]
"""

import math
import random
import sys
import uuid
from collections import Counter
from pathlib import Path

import libsumo as traci  # `import traci` works the same, and with sumo-gui.

from twin_api import BaseStation, Location, Outcome, Rsu, Task, Telemetry, TwinClient

CELL_M, CAR_GHZ, EDGE_GHZ, CLOUD_MBPS, CLOUD_RTT_S = 200, 10, 30, 40, 0.1
TASKS_PER_S = 0.3


def nearest_rsu(x_m, y_m):
    """One in each square, with a rate that falls with the distance. Your network simulator goes here."""
    east_m, north_m = ((each // CELL_M + 0.5) * CELL_M for each in (x_m, y_m))
    mbps = 150 / (1 + math.dist((x_m, y_m), (east_m, north_m)) / 40)
    return Rsu(f"rsu-{east_m:.0f}-{north_m:.0f}", mbps, x_m=east_m, y_m=north_m, radius_m=142, capacity_ghz=EDGE_GHZ)


def execute(task, target, rsu):
    """The seconds that the task takes there."""
    if target == "local":
        return task.gigacycles / CAR_GHZ
    if target == "mec":
        return 8 * task.size_mb / rsu.uplink_mbps + task.gigacycles / EDGE_GHZ
    return 8 * task.size_mb / CLOUD_MBPS + CLOUD_RTT_S


seconds, trip, rng = float(sys.argv[2]) if sys.argv[2:] else 120, uuid.uuid4().hex, random.Random(1)
running, finished = {}, Counter()
traci.start(["sumo", "-c", str(Path(__file__).parent / "data/city.sumocfg"), "--no-step-log", "--no-warnings"])
with TwinClient(*sys.argv[1:2]) as twins:
    while (now_s := traci.simulation.getTime()) < seconds:
        traci.simulationStep()
        for car in traci.vehicle.getIDList():
            outcomes = ()
            if car in running and running[car][0] <= now_s:
                outcomes = (running.pop(car)[1],)
                finished[outcomes[0].target] += 1
            x_m, y_m = traci.vehicle.getPosition(car)
            location = Location(
                x_m, y_m, speed_mps=traci.vehicle.getSpeed(car), heading_deg=traci.vehicle.getAngle(car)
            )
            rsu, station = nearest_rsu(x_m, y_m), BaseStation("tower", CLOUD_MBPS, rtt_s=CLOUD_RTT_S)
            report = Telemetry(now_s, location, trip=trip, rsu=rsu, base_station=station, outcomes=outcomes)
            if car in running or rng.random() > TASKS_PER_S:
                twins.report(car, report)
                continue
            task = Task(f"task-{now_s}", size_mb=rng.uniform(0.1, 2.5), gigacycles=rng.uniform(1, 10))
            target = twins.decide(car, task, telemetry=report).target
            latency_s = execute(task, target, rsu)
            running[car] = now_s + latency_s, Outcome(task.id, target=target, latency_s=latency_s)
traci.close()
print(f"{finished.total()} tasks finished:", ", ".join(f"{count} {target}" for target, count in finished.items()))
