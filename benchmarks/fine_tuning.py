"""What fine-tuning gains on a trace: train on one window of it, and score on another that was never seen."""

import argparse
import resource
import subprocess
import sys
import tempfile
from pathlib import Path


def roadtwin(*arguments):
    """Runs a command, and returns the CPU seconds of all its processes."""
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    subprocess.run([sys.executable, "-m", "roadtwin", *map(str, arguments)], check=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("trace")
    parser.add_argument("seen", help="The --window to train on.")
    parser.add_argument("unseen", help="The --window to score on.")
    parser.add_argument("--decisions", type=int, default=2_000_000)
    arguments = parser.parse_args()
    train = ["train", "--trace", arguments.trace, "--window", arguments.seen, "--decisions", arguments.decisions]
    with tempfile.TemporaryDirectory() as folder:
        policies = ["--policy=priced", "--policy=best-response", "--against=a3c"]
        for name, flags in {"fine-tuned": ["--init=a3c"], "trained-anew": []}.items():
            out = Path(folder, f"{name}.onnx")
            print(f"{name}: {roadtwin(*train, *flags, '--no-score', '--out', out):.0f} CPU seconds", flush=True)
            policies.append(f"--policy={out}")
        roadtwin("evaluate", "--trace", arguments.trace, "--window", arguments.unseen, *policies)


if __name__ == "__main__":
    main()
