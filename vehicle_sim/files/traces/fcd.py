"""SUMO floating car data as XML."""

import html
import math
import re
from collections.abc import Iterator

from vehicle_sim.files.markup import Attributes, XmlReader
from vehicle_sim.files.table.positions import MAX_COORDINATE
from vehicle_sim.files.text import TextFile
from vehicle_sim.files.traces.recording import NOT_VEHICLES, PERSONS, Recording, Sighting
from vehicle_sim.files.values.dates import clock_s
from vehicle_sim.mobility.spill import Records


class FcdReader(XmlReader):
    root = "fcd-export"
    if_other_root = "; a trace is what SUMO's option fcd-output writes, a .sumocfg file, GPX or KML"
    if_cut_off = "; was SUMO stopped early?"

    def __init__(self, file: TextFile, recording: Recording) -> None:
        super().__init__(file)
        self._recording, self._time_s, self._found = recording, math.nan, list[Sighting]()
        self.parser.CommentHandler = self._comment

    def rows(self) -> Iterator[Records]:
        for _ in self.feed():
            yield self._recording.drained(self._found)
        self._recording.counts += self.file.guesses()
        self._recording.from_simulator(f"SUMO floating car data, XML, {self.file.describe()}")

    def start(self, tag: str, attributes: Attributes) -> None:
        if tag == "vehicle":
            if math.isnan(self._time_s) or not attributes.get("id"):
                raise self.fault("a <vehicle> needs an id, and a <timestep> with a time around it")
            speed = self.number(tag, attributes, "speed") if "speed" in attributes else math.nan
            x, y = self.number(tag, attributes, "x"), self.number(tag, attributes, "y")
            if abs(x) > MAX_COORDINATE or abs(y) > MAX_COORDINATE:
                raise self.fault(f"({x:g}, {y:g}) is not a position on a road")
            self._found.append((self._recording.number(attributes["id"].strip()), speed, self._time_s, x, y))
        elif tag == "timestep":
            clock = clock_s(attributes.get("time", ""))
            self._time_s = self.number(tag, attributes, "time") if clock is None else clock
        elif tag in NOT_VEHICLES:
            self._recording.counts[PERSONS] += 1

    def _comment(self, text: str) -> None:
        """SUMO heads its output with the options of the run."""
        if not self._recording.names and "<fcd-output" in text:
            geo = re.search(r"""fcd-output\.geo\s+value=["'](true|1)""", text, re.IGNORECASE)
            self._recording.coordinates = ("degrees" if geo else "metres", "as the file's header says")
            if net := re.search(r"""<net-file\s+value=["']([^"']+)""", text):
                self._recording.net = self.file.path.parent / html.unescape(net[1])
