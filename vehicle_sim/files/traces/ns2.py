"""ns-2 mobility: `$node_(0) set X_ 5`, then `$ns_ at 2.0 "$node_(0) setdest X Y SPEED"`.

In ns-2 a node heads for X, Y from that time on. SUMO's exporter means instead that it is there at that time.
"""

import math
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from offloading.errors import InputError
from vehicle_sim.files.table.base import BATCH_ROWS
from vehicle_sim.files.text import TextFile
from vehicle_sim.files.traces.recording import Recording, Sighting
from vehicle_sim.mobility.spill import Records, Spill, in_order
from vehicle_sim.mobility.tracks import ROW, track_order

_COMMAND = re.compile(
    r"""(?:\$ns_?\s+at\s+(\S+)\s+["{]\s*\\?)?\$node_\((\w+)\)\s+(setdest|set\s+[XYZ]_)\s+([^"};#]*)"""
)
_INSTANT_S = 1e-4
"""How long a `set` at a later time takes to move a node."""
_SAME_PLACE_M = 0.01


@dataclass
class _Node:
    """On its way from `place` to `goal`, since `time_s`. Places are x + iy."""

    number: int
    place: complex
    goal: complex
    time_s: float = 0.0
    speed_mps: float = 0.0

    @property
    def arrival_s(self) -> float:
        return self.time_s + (abs(self.goal - self.place) / self.speed_mps if self.speed_mps else 0)

    def advance(self, until_s: float, found: list[Sighting]) -> None:
        """Note where it stops, if it does, and where it is at `until_s`."""
        for time_s in sorted({min(self.arrival_s, until_s), until_s}):
            if time_s > self.time_s:
                if (takes_s := self.arrival_s - self.time_s) > 0:
                    self.place += (self.goal - self.place) * min((time_s - self.time_s) / takes_s, 1)
                self.time_s = time_s
                found.append(self.sighting())

    def sighting(self) -> Sighting:
        return self.number, math.nan, self.time_s, self.place.real, self.place.imag


def read_ns2(file: TextFile, recording: Recording) -> Iterator[Records]:
    starts: dict[int, complex] = {}
    commands, lists_places = Spill[Records](), True
    for batch in in_order(_commands(file, recording, starts), track_order):
        commands.append(batch)
    if unplaced := [name for name, node in recording.names.items() if not np.isfinite(starts.get(node, np.nan))]:
        raise InputError(f"{file.path}: $node_({unplaced[0]}) has no `set X_` and `set Y_` to start from")
    if (sample := next(iter(commands), None)) is not None:
        lists_places = _lists_places(sample, starts)
    recording.counts += file.guesses()
    recording.coordinates = ("metres", "as in all of ns-2")
    if sample is not None and lists_places:
        recording.from_simulator(f"ns-2 mobility as SUMO exports it, each setdest a position, {file.describe()}")
        batches: Iterable[Records] = commands
        for batch in batches:
            yield recording.rows(batch["vehicle"], batch["time_s"], batch["x"], batch["y"], batch["speed"])
    else:
        recording.from_simulator(f"ns-2 mobility, {file.describe()}")
        recording.least_gap_s = math.inf
        yield from _driven(commands, starts, recording)


def _commands(file: TextFile, recording: Recording, starts: dict[int, complex]) -> Iterator[Records]:
    """A timed `set` has no speed, and only one coordinate."""
    found: list[Sighting] = []
    for number, line in enumerate(map(str.strip, file.lines()), 1):
        if not (match := _COMMAND.match(line)):
            is_movement = "setdest" in line and not line.startswith("#")
            if is_movement:
                raise InputError(f'{file.path}, line {number}: expected $ns_ at TIME "$node_(N) setdest X Y SPEED"')
            continue
        at, node, verb = match[1], recording.number(match[2]), match[3]
        try:
            time_s, *values = map(float, [at or 0, *match[4].split()])
        except ValueError:
            time_s, values = 0, []
        if len(values) != (3 if verb == "setdest" else 1) or not all(abs(each) < 1e8 for each in (time_s, *values)):
            raise InputError(
                f"{file.path}, line {number}: {verb} needs {'X Y SPEED' if verb == 'setdest' else 'a number'}"
            )
        if verb == "setdest":
            x, y, speed = values
            found.append((node, abs(speed), time_s, x, y))
        elif not verb.endswith("Z_"):
            x, y = (values[0], math.nan) if verb.endswith("X_") else (math.nan, values[0])
            if time_s > 0:
                found.append((node, math.nan, time_s, x, y))
            else:
                starts[node] = _with(starts.get(node, complex(math.nan, math.nan)), x, y)
        if len(found) == BATCH_ROWS:
            yield np.array(found, ROW)
            found.clear()
    yield np.array(found, ROW)


def _with(place: complex, x: float, y: float) -> complex:
    return complex(place.real if math.isnan(x) else x, place.imag if math.isnan(y) else y)


def _lists_places(commands: Records, starts: dict[int, complex]) -> bool:
    """SUMO's mark: every node is first sent to where it already is, and then gets a command at each step."""
    same_node = np.diff(commands["vehicle"]) == 0
    firsts = commands[np.append(True, ~same_node)]
    off_m = np.abs(firsts["x"] + 1j * firsts["y"] - [starts[node] for node in firsts["vehicle"]])
    steps_s = np.diff(commands["time_s"])[same_node]
    regular = len(steps_s) > 1 and np.isclose(steps_s, np.median(steps_s)).mean() > 0.9
    return bool(regular and (off_m < _SAME_PLACE_M).all())


def _driven(commands: Iterable[Records], starts: dict[int, complex], recording: Recording) -> Iterator[Records]:
    """Every node is there from 0 until the last one comes to rest."""
    nodes = {number: _Node(number, place, place) for number, place in starts.items()}
    found = [node.sighting() for node in nodes.values()]
    for batch in commands:
        for number, speed_mps, time_s, x, y in batch.tolist():
            node = nodes[number]
            if math.isnan(speed_mps):
                node.advance(time_s - _INSTANT_S, found)
                if found and found[-1][0] == number and node.time_s == time_s:
                    found.pop()  # Half moved, by the `set` of its other coordinate.
                node.place = node.goal = _with(node.place, x, y)
                node.time_s = time_s
                found.append(node.sighting())
            else:
                node.advance(time_s, found)
                node.goal, node.speed_mps = complex(x, y), speed_mps
        yield recording.drained(found)
    end_s = max((node.arrival_s for node in nodes.values()), default=0)
    for node in nodes.values():
        node.advance(end_s, found)
    yield recording.drained(found)
