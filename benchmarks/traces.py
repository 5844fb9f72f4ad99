"""Time and memory for a SUMO XML trace, and for the same trace ten times as long."""

import argparse
import gzip
import os
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path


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
    """Seconds and peak resident MB of one command."""
    started = time.perf_counter()
    process = subprocess.Popen([sys.executable, "-m", "roadtwin", *map(str, arguments)], stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    assert status == 0
    return time.perf_counter() - started, usage.ru_maxrss / 1024


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("trace", type=Path)
    trace = parser.parse_args().trace
    with tempfile.TemporaryDirectory() as folder:
        results = []
        for times in (1, 10):
            lengthen(trace, times, path := Path(folder) / f"{times}.xml.gz")
            results.append(measured("evaluate", "--trace", path, "--policy", "a3c", "--seeds", "1"))
            print(f"{times:>2} x the length: {results[-1][0]:.1f} s, {results[-1][1]:.0f} MB")
    print(
        f"Ten times the length: {results[1][0] / results[0][0]:.1f} x the time, "
        f"{results[1][1] / results[0][1]:.2f} x the memory"
    )


if __name__ == "__main__":
    main()
