"""A .sumocfg as a trace: SUMO runs under libsumo, and its vehicles' positions stream in.

Offloading never changes the traffic, so one run serves every seed, policy and worker. It has a process of its own,
because libsumo holds one simulation a process, and that may be the caller's.
"""

import pickle
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from importlib.util import find_spec
from pathlib import Path

import numpy as np
from tqdm import tqdm

from offloading.errors import InputError
from vehicle_sim.files.markup import Attributes, XmlReader
from vehicle_sim.files.selection import Window
from vehicle_sim.files.text import TextFile
from vehicle_sim.files.traces.recording import Recording
from vehicle_sim.mobility.spill import Records

_STEPPER = Path(__file__).with_name("sumo_stepper.py")
_OPTIONS = {
    "no-step-log": "true",
    "no-warnings": "true",
    "remote-port": "0",  # Or a configuration that was made for TraCI would wait for its client.
    "output-prefix": "roadtwin.",  # So that detectors never overwrite the results of the user's own runs.
    **dict.fromkeys(("xml-validation", "xml-validation.net", "xml-validation.routes"), "never"),  # It may go online.
}
_OUTPUT_ENDINGS = ("-output", ".output", "-dump", "summary", "tripinfo", "vehroutes", "message-log", "error-log")
_QUIET_S = 2.0
_MESSAGE_CHARACTERS = 600


class _Configuration(XmlReader):
    def __init__(self, file: TextFile) -> None:
        super().__init__(file)
        self.options: dict[str, str] = {}
        self.read()

    def start(self, tag: str, attributes: Attributes) -> None:
        if value := attributes.get("value", attributes.get("v")):
            self.options[tag] = value


def run_sumo(file: TextFile, recording: Recording, window: Window) -> Iterator[Records]:
    """Until the configuration's end, its last vehicle's arrival or the window's end."""
    path, options = file.path, _Configuration(file).options
    if find_spec("libsumo") is None:
        raise InputError(f"running {path} needs SUMO: run `pip install '.[sumo]'` in a clone of roadtwin")
    if net := options.get("net-file") or options.get("net") or options.get("n"):
        recording.net = path.parent / net.split(",")[0].strip()
    muted = {name: "NUL" for name in options if name == "log" or name.endswith(_OUTPUT_ENDINGS)}
    arguments = [f"--{name}={value}" for name, value in (_OPTIONS | muted).items()]
    end_s = None
    progress = tqdm(desc="SUMO (--window ends it sooner)", unit=" steps", delay=_QUIET_S, disable=None, leave=False)
    with progress:
        for time_s, names, positions, speeds in _steps(path, arguments):
            progress.update()
            if names:
                x_m, y_m = np.array(positions).T
                yield recording.rows(recording.numbers(names), np.full(len(names), time_s), x_m, y_m, np.array(speeds))
                end_s = window.on_clock(time_s)[1] if end_s is None else end_s
            if end_s is not None and time_s >= end_s:
                break
    recording.from_simulator("SUMO, run from its configuration")
    recording.coordinates = ("metres", "the network's")
    recording.unrounded = True


def _steps(path: Path, arguments: list[str]) -> Iterator[tuple[float, list[str], list[list[float]], list[float]]]:
    # -P keeps the script's neighbours from standing in for modules of the same name.
    command = [sys.executable, "-P", str(_STEPPER), "-c", str(path.resolve()), *arguments]
    with (
        tempfile.TemporaryFile() as log,
        subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=log) as sumo,
    ):
        assert sumo.stdout
        try:
            while (step := pickle.load(sumo.stdout)) is not None:
                yield step
            sumo.wait()
        except (EOFError, pickle.UnpicklingError):
            status = sumo.wait()
            log.seek(0)
            said = log.read().decode(errors="replace")
            cause = " ".join(said[max(said.find("Error"), 0) :].split())[:_MESSAGE_CHARACTERS]
            raise InputError(f"SUMO could not run {path}: {cause or f'it ended with status {status}'}") from None
        finally:
            sumo.kill()
