"""What a vehicle with tokens says to its twin and two servers: with three 10 Hz functions in the car, and parked."""

import math
import time
from concurrent.futures import ThreadPoolExecutor

from benchmarks.real_vehicle import rig, task
from onboard import Vehicle
from onboard.emulator import Conditions, Emulator
from tests.samples import SECRET
from twin_api.replica.auth import issue_token

NAMES, SETTLING_S, MEASURED_S = ("lanes", "signs", "people"), 75, 150
SEGMENT_BYTES, HEADER_BYTES = 1448, 52


class Counted(Emulator):
    """Both ways, with TCP/IP's headers and an acknowledgement for each segment."""

    wire_bytes = 0

    def _arrival_s(self, way, size_bytes, extra_rtt_s):
        self.wire_bytes += size_bytes + 2 * HEADER_BYTES * max(math.ceil(size_bytes / SEGMENT_BYTES), 1)
        return super()._arrival_s(way, size_bytes, extra_rtt_s)


def mb_an_hour(name, twins_url, urls):
    tokens = dict.fromkeys(("token", "server_token"), issue_token(SECRET, "vehicle", name, 3600))
    with (
        Counted(Conditions([0], [20], [0.03])) as link,
        Vehicle(
            name,
            twins=link.relay(twins_url),
            servers={"edge": link.relay(urls[0])},
            cloud=link.relay(urls[1]),
            **tokens,
        ) as car,
    ):
        functions, before = [car.offloadable(len, name=each, deadline_s=0.1) for each in NAMES], 0
        while (time_s := link.time_s()) < SETTLING_S + MEASURED_S:
            before = link.wire_bytes if time_s < SETTLING_S else before
            car.set_position(lat=51.5 + time_s / 1e4, lon=7.4, speed_mps=11, heading_deg=0)
            car.set_signal(cell=1234567, network="operator", snr_db=12, rsrp_dbm=-95, rsrq_db=-9)
            for function in functions if name == "driving" or time_s < 5 else ():
                function(bytes(task.FRAME_BYTES))
            time.sleep(0.1 - link.time_s() % 0.1)
        return (link.wire_bytes - before) / 1e6 * 3600 / MEASURED_S


def main():
    worker = (*(f"{name}={task.__file__}:{task.NAME}" for name in NAMES), "--secret", SECRET)
    with rig.servers(worker, worker, service=("--secret", SECRET)) as (twins, urls), ThreadPoolExecutor() as pool:
        runs = {name: pool.submit(mb_an_hour, name, twins.url, urls) for name in ("driving", "parked")}
        for name, run in runs.items():
            print(f"{name}: {run.result():.2f} MB an hour")


if __name__ == "__main__":
    main()
