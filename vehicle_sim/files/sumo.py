"""SUMO floating car data, XML or CSV, as a stream of steps."""

import math
import re
from collections import Counter
from collections.abc import Iterator
from xml.parsers import expat

import numpy as np

from offloading.errors import InputError
from vehicle_sim.files.drive_columns import POSITION_NAMES
from vehicle_sim.files.numbers import MISSING, parse_number
from vehicle_sim.files.table import Hints, Table
from vehicle_sim.files.text import TextFile
from vehicle_sim.files.times import clock_s
from vehicle_sim.mobility.trace import Step

COLUMNS = {
    "time": ("timesteptime", "time", "times", "timestep", "t"),
    "id": ("vehicleid", "id", "vehicle", "vehid"),
    "x_m": ("vehiclex", *POSITION_NAMES["x_m"]),
    "y_m": ("vehicley", *POSITION_NAMES["y_m"]),
    "lon": POSITION_NAMES["lon"],
    "lat": POSITION_NAMES["lat"],
    "speed": ("vehiclespeed", "speed", "speedmps", "speedms"),
    "tag": ("tag", "vehicletag"),
}
_OTHERS = ("person", "container")
_MAX_COORDINATE = 1e8
_MAX_TAG_BYTES = 1_000_000

Sighting = tuple[int, float, str | None, float, float, float]
"""Line, time, vehicle, x, y and speed. With no vehicle it only marks a step."""


class SumoFile:
    """The attributes are complete once `steps` has been read to its end."""

    def __init__(self, file: TextFile, hints: Hints) -> None:
        self._file, self._hints = file, hints
        self.names: dict[str, int] = {}
        self.counts: Counter[str] = Counter()
        self.stated_coordinates: str | None = None
        """`metres` or `degrees`, if the file says."""
        self.format = ""

    def steps(self) -> Iterator[Step]:
        """Rows of one time make a step, in which a vehicle's last row counts. Earlier times are set aside."""
        now, rows, first_backward = -math.inf, 0, 0
        step: dict[int, tuple[float, float, float]] = {}
        for line, time_s, name, x, y, speed in self._xml() if is_xml(self._file) else self._csv():
            if time_s > now:
                if now > -math.inf:
                    yield _step(now, step)
                now, step = time_s, {}
            if name is None:
                continue
            rows += 1
            if time_s < now:
                self.counts["rows that step back in time set aside"] += 1
                first_backward = first_backward or line
            elif math.isnan(x + y):
                self.counts["rows with no position set aside"] += 1
            elif max(abs(x), abs(y)) > _MAX_COORDINATE:
                raise InputError(f"{self._file.path}, line {line}: ({x:g}, {y:g}) is not a position on a road")
            else:
                if (vehicle := self.names.setdefault(name, len(self.names))) in step:
                    self.counts["rows with a repeated time set aside"] += 1
                step[vehicle] = (x, y, speed)
        if self.counts["rows that step back in time set aside"] > rows / 4:
            raise InputError(f"{self._file.path}, line {first_backward}: time goes back; sort the rows by time")
        self.counts += self._file.guesses()
        if not self.names:
            raise InputError(f"{self._file.path} holds no vehicle with a position")
        yield _step(now, step)

    def _csv(self) -> Iterator[Sighting]:
        table = Table(self._file, {name for names in COLUMNS.values() for name in names}, self._hints)
        columns = table.find_all(COLUMNS)
        if not {"x_m", "y_m"} <= set(columns) and {"lon", "lat"} <= set(columns):
            columns["x_m"] = columns["lon"]
            columns["y_m"] = columns["lat"]
            self.stated_coordinates = "degrees"
        if missing := [COLUMNS[role][0] for role in ("time", "id", "x_m", "y_m") if role not in columns]:
            spelled = ", ".join(re.sub("^(timestep|vehicle)", r"\1_", name) for name in missing)
            raise InputError(f"{self._file.path} is not a SUMO trace: its header lacks {spelled}")
        time, name, x, y = (columns[role] for role in ("time", "id", "x_m", "y_m"))
        speed, tag, last_text, time_s = columns.get("speed"), columns.get("tag"), None, math.nan
        for row in table.rows():
            line, cells = row
            if cells[time] != last_text:
                last_text, clock = cells[time], clock_s(cells[time])
                time_s = table.number(row, time) if clock is None else clock
            if math.isnan(time_s):
                raise table.fault(row, time, "is not a time")
            if tag is not None and cells[tag].lower() in _OTHERS:
                self.counts["persons and containers set aside"] += 1
            elif cells[name].lower() in MISSING and cells[x].lower() in MISSING:
                yield line, time_s, None, 0, 0, 0
            elif not cells[name]:
                raise table.fault(row, name, "is empty, but the row has a position")
            else:
                speed_mps = math.nan if speed is None else table.number(row, speed)
                yield line, time_s, cells[name], table.number(row, x), table.number(row, y), speed_mps
        self.counts += table.set_aside
        self.format = f"SUMO floating car data, CSV: {table.describe()}"

    def _xml(self) -> Iterator[Sighting]:
        parser, found = expat.ParserCreate("utf-8"), list[Sighting]()
        time_s, has_root = math.nan, False

        def fault(problem: str) -> InputError:
            return InputError(f"{self._file.path}, line {parser.CurrentLineNumber}: {problem}")

        def number(tag: str, attributes: dict[str, str], key: str) -> float:
            if key not in attributes:
                raise fault(f"<{tag}> has no '{key}'")
            try:
                return parse_number(attributes[key].strip(), {"."})
            except ValueError as error:
                raise fault(f"{key}='{attributes[key][:40]}' {error}") from None

        def start(tag: str, attributes: dict[str, str]) -> None:
            nonlocal time_s, has_root
            tag, line = tag.rpartition(":")[2], parser.CurrentLineNumber
            if not has_root and tag != "fcd-export":
                raise fault(f"the root is <{tag}>, not <fcd-export>; write a trace with sumo --fcd-output FILE")
            has_root = True
            if tag == "vehicle":
                if math.isnan(time_s) or not attributes.get("id"):
                    raise fault("a <vehicle> needs an id, and a <timestep> with a time around it")
                speed = number(tag, attributes, "speed") if "speed" in attributes else math.nan
                x, y = number(tag, attributes, "x"), number(tag, attributes, "y")
                found.append((line, time_s, attributes["id"].strip(), x, y, speed))
            elif tag == "timestep":
                clock = clock_s(attributes.get("time", ""))
                time_s = number(tag, attributes, "time") if clock is None else clock
                found.append((line, time_s, None, 0, 0, 0))
            elif tag in _OTHERS:
                self.counts["persons and containers set aside"] += 1

        def comment(text: str) -> None:
            if not has_root and "<fcd-output" in text:
                geo = re.search(r"""fcd-output\.geo\s+value=["'](true|1)""", text, re.IGNORECASE)
                self.stated_coordinates = "degrees" if geo else "metres"

        def refuse_entities(*_: object) -> None:
            raise fault("the file defines XML entities, which a trace never needs and which can exhaust memory")

        parser.StartElementHandler = start
        parser.CommentHandler = comment
        parser.EntityDeclHandler = refuse_entities
        fed = 0
        try:
            for chunk in self._file.chunks():
                data = (chunk if fed else chunk.lstrip()).encode()
                parser.Parse(data)
                fed += len(data)
                if fed - parser.CurrentByteIndex > _MAX_TAG_BYTES:
                    raise fault("a tag or comment is over 1 MB long")
                yield from found
                found.clear()
            parser.Parse(b"", True)
        except expat.ExpatError as error:
            cause = expat.ErrorString(error.code)
            if cause in (expat.errors.XML_ERROR_NO_ELEMENTS, expat.errors.XML_ERROR_UNCLOSED_TOKEN):
                cause = "the file ends before </fcd-export>; was SUMO stopped early?"
            raise InputError(f"{self._file.path}, line {error.lineno}: broken XML: {cause}") from None
        yield from found
        self.format = f"SUMO floating car data, XML, {self._file.describe()}"


def is_xml(file: TextFile) -> bool:
    return next(file.chunks()).lstrip().startswith("<")


def _step(time_s: float, rows: dict[int, tuple[float, float, float]]) -> Step:
    x, y, speed = np.array(list(rows.values()), dtype=float).reshape(-1, 3).T
    return Step(time_s, np.fromiter(rows, dtype=np.int64), x, y, speed)
