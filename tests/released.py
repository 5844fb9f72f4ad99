"""The first release's code, from the repository's history, to run beside today's."""

import io
import os
import subprocess
import tarfile

from tests.samples import ROOT

COMMIT = "0638d30"
_PACKAGES = ("offloading", "roadtwin", "twin_api", "vehicle_sim")


def unpack(folder):
    """Options for a process that is to run that code, or None where git or the commit is absent."""
    try:
        done = subprocess.run(["git", "archive", COMMIT, *_PACKAGES], cwd=ROOT, capture_output=True, check=True)
    except (OSError, subprocess.CalledProcessError):
        return None
    with tarfile.open(fileobj=io.BytesIO(done.stdout)) as archive:
        archive.extractall(folder, filter="data")
    return {"cwd": folder, "env": os.environ | {"PYTHONPATH": str(folder), "ORT_DISABLE_TELEMETRY": "1"}}
