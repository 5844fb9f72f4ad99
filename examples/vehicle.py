"""One vehicle talks to its twin, with the typed client. Start `roadtwin up` first.

python examples/vehicle.py [URL]
"""

import sys
import uuid

from twin_api import BaseStation, Location, Rsu, Task, Telemetry, TwinClient

with TwinClient(*sys.argv[1:2]) as twins:
    trip = uuid.uuid4().hex
    for second, x_m in enumerate((104.0, 119.0, 134.0, 149.0)):
        report = Telemetry(
            time_s=second,
            trip=trip,
            location=Location(x_m=x_m, y_m=0, speed_mps=15, heading_deg=90),
            rsu=Rsu("my-rsu", uplink_mbps=120, x_m=125, y_m=0, radius_m=25, capacity_ghz=30),
            base_station=BaseStation("my-station", uplink_mbps=60),
        )
        decision = twins.decide("my-car", Task(f"task-{second}", size_mb=1.2, gigacycles=5), telemetry=report)
        print(f"{150 - x_m:2.0f} m from the cell's edge: {decision.target}")
