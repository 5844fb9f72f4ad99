"""How the CPU time and memory of loading a trace grow with its length.

With no argument: a made-up taxi fleet's GPS, of one and ten million rows, through `inspect`.
With a SUMO XML trace: that trace and one ten times as long, through `evaluate`.
"""

import argparse
import gzip
import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

TAXIS = 1000


def taxis(rows, out):
    """Like T-Drive: by taxi, with dates and degrees. Each reports every 1 to 15 s, and circles in a 10 km square."""
    rng, each = np.random.default_rng(1), rows // TAXIS
    with out.open("w") as file:
        file.write("taxi_id,time,longitude,latitude\n")
        for taxi in range(TAXIS):
            time_s = np.cumsum(rng.integers(1, 16, each))
            radius_m = rng.uniform(300, 2500)
            centre_m = complex(*rng.uniform(2500, 7500, 2))
            place_m = centre_m + radius_m * np.exp(1j * (rng.uniform(0, 7) + 10 * time_s / radius_m))
            dates = np.datetime_as_string(np.datetime64("2024-03-05T00:00:00") + time_s)
            lines = zip(dates, 11.5 + place_m.real / 74_400, 48.1 + place_m.imag / 111_200, strict=True)
            file.writelines(f"{taxi},{date},{lon:.6f},{lat:.6f}\n" for date, lon, lat in lines)


def lengthen(trace, times, out):
    """Repeat the steps with later times and new vehicles."""
    with (gzip.open if trace.suffix == ".gz" else open)(trace, "rt") as file:
        text = file.read()
    steps = text[text.index("<timestep") : text.rindex("</fcd-export>")]
    last_s = float(re.findall(r'time="([\d.]+)"', steps)[-1])
    first_s = float(re.search(r'time="([\d.]+)"', steps)[1])
    with gzip.open(out, "wt", compresslevel=1) as file:
        file.write("<fcd-export>\n")
        for copy in range(times):
            shift_s = copy * (last_s - first_s + 1)
            shifted = re.sub(r'time="([\d.]+)"', lambda match, by=shift_s: f'time="{float(match[1]) + by}"', steps)
            file.write(shifted.replace(' id="', f' id="{copy}-'))
        file.write("</fcd-export>\n")


def measured(*arguments):
    """CPU seconds and peak resident MB of one command."""
    process = subprocess.Popen([sys.executable, "-m", "roadtwin", *map(str, arguments)], stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    assert status == 0
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("trace", type=Path, nargs="?")
    trace = parser.parse_args().trace
    with tempfile.TemporaryDirectory() as folder:
        results = []
        for times in (1, 10):
            if trace:
                lengthen(trace, times, path := Path(folder) / "trace.xml.gz")
                results.append(measured("evaluate", "--trace", path, "--policy", "greedy", "--seeds", "1"))
            else:
                taxis(times * 10**6, path := Path(folder) / "taxis.csv")
                results.append(measured("inspect", path, "--no-plot"))
            print(f"{times:>2} x the length: {results[-1][0]:.1f} CPU s, {results[-1][1]:.0f} MB", flush=True)
    print(
        f"Ten times the length: {results[1][0] / results[0][0]:.1f} x the time, "
        f"{results[1][1] / results[0][1]:.2f} x the memory"
    )


if __name__ == "__main__":
    main()
