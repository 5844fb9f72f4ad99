"""GPX: each track is a vehicle."""

import math
from collections.abc import Iterator

from vehicle_sim.files.markup import Attributes, XmlReader, local_name
from vehicle_sim.files.table.times import date_s
from vehicle_sim.files.text import TextFile
from vehicle_sim.files.traces.recording import Recording, Sighting
from vehicle_sim.mobility.spill import Records

_MAX_TIME_CHARACTERS = 200


class GpxReader(XmlReader):
    root = "gpx"

    def __init__(self, file: TextFile, recording: Recording, name: str) -> None:
        super().__init__(file)
        self._recording, self._name, self._found = recording, name, list[Sighting]()
        self._tracks, self._text, self._time_s = 0, "", math.nan
        self._point: tuple[float, float] | None = None
        self.parser.CharacterDataHandler = self._characters
        self.parser.EndElementHandler = self._end

    def rows(self) -> Iterator[Records]:
        recording = self._recording
        for _ in self.feed():
            yield recording.drained(self._found)
        recording.counts += self.file.guesses()
        recording.facts["format"] = f"GPX, {self.file.describe()}"
        recording.coordinates, recording.time_form = ("degrees", "as in all GPX"), "dates"

    def start(self, tag: str, attributes: Attributes) -> None:
        self._text = ""
        if tag == "trk":
            self._tracks += 1
        elif tag == "trkpt":
            self._point = self.number(tag, attributes, "lon"), self.number(tag, attributes, "lat")
            self._time_s = math.nan

    def _characters(self, text: str) -> None:
        self._text = (self._text + text).lstrip()[:_MAX_TIME_CHARACTERS]

    def _end(self, tag: str) -> None:
        if self._point and local_name(tag) == "time":
            try:
                self._time_s = date_s(self._text.strip())
            except ValueError as error:
                raise self.fault(f"'{self._text.strip()[:40]}' {error}") from None
        elif self._point and local_name(tag) == "trkpt":
            vehicle = self._recording.number(self._name + f"-{self._tracks}" * (self._tracks > 1))
            self._found.append((vehicle, math.nan, self._time_s, *self._point))
            self._point = None
