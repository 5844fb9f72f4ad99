"""Writes the synthetic files in this folder, none of which holds measured or third-party data. Needs eclipse-sumo."""

import gzip
import re
import subprocess
import tempfile
from pathlib import Path

import numpy as np

from vehicle_sim.mobility import synthetic

FOLDER = Path(__file__).parent


def town_xml(seconds: int, streets: int) -> str:
    lines = ['<?xml version="1.0" encoding="UTF-8"?>', "<!-- Synthetic: a made-up grid of streets. -->", "<fcd-export>"]
    for step in synthetic.town_steps(np.random.default_rng(1), seconds, streets, block_m=150, cars_per_s=0.12):
        lines.append(f'  <timestep time="{step.time_s:.2f}">')
        for vehicle, x, y, speed in zip(*step[1:], strict=True):
            lines.append(f'    <vehicle id="car-{vehicle}" x="{x:.2f}" y="{y:.2f}" speed="{speed:.2f}"/>')
        lines.append("  </timestep>")
    return "\n".join([*lines, "</fcd-export>\n"])


def drive_csv(seconds: int) -> str:
    drive = synthetic.drive(np.random.default_rng(2), "drive", seconds, step_s=1, typical_mbps=25)
    rows = zip(
        drive.time_s, drive.x_m, drive.y_m, drive.speed_mps, drive.cell, drive.uplink_mbps, drive.rtt_s, strict=True
    )
    lines = [
        f"{t:.0f},{x:.1f},{y:.1f},{v:.1f},{cell},{mbps:.2f},{1000 * rtt + 20:.0f}"
        for t, x, y, v, cell, mbps, rtt in rows
    ]
    return "\n".join(["time,x_m,y_m,speed_mps,cell,uplink_mbps,rtt_ms", *lines, ""])


def city_net() -> str:
    """A skewed grid with traffic lights, without the header in which netgenerate dates it."""
    grid = "--grid --grid.x-number 7 --grid.y-number 5 --grid.length 140 --grid.attach-length 90 --seed 3"
    looks = "--perturb-x 14 --perturb-y 14 --no-turnarounds --tls.guess --tls.guess.threshold 50 --tls.cycle.time 50"
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(["netgenerate", *grid.split(), *looks.split(), "-o", "net.xml"], cwd=folder, check=True)
        return re.sub(r"<!--.*?-->\s*", "", (Path(folder) / "net.xml").read_text(), flags=re.DOTALL)


def city_routes(net: str) -> str:
    """From each way into the city, a flow of cars to one way out."""
    fringe = r"(?:top|bottom|left|right)\d"
    ways_in, ways_out = (re.findall(rf'<edge id="({name})"', net) for name in (rf"{fringe}\w+", rf"\w+{fringe}"))
    pairs = zip(ways_in, np.random.default_rng(1).permutation(ways_out), strict=True)
    flows = [
        f'  <flow id="car-{index}" from="{start}" to="{end}" probability="0.04" departSpeed="max"/>'
        for index, (start, end) in enumerate(pairs)
        if start[-2:] != end[:2]
    ]
    return "\n".join(["<routes>", *flows, "</routes>\n"])


if __name__ == "__main__":
    (FOLDER / "synthetic-town.xml.gz").write_bytes(gzip.compress(town_xml(60, 3).encode(), mtime=0))
    (FOLDER / "synthetic-drive.csv").write_text(drive_csv(300))
    (FOLDER / "city.net.xml.gz").write_bytes(gzip.compress((net := city_net()).encode(), mtime=0))
    (FOLDER / "city.rou.xml").write_text(city_routes(net))
