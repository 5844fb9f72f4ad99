"""GPX: each track is a vehicle."""

import math
from collections.abc import Iterator

from vehicle_sim.files.markup import Attributes, XmlTextReader
from vehicle_sim.files.text import TextFile
from vehicle_sim.files.traces.recording import OFF_TRACK, Recording, Sighting
from vehicle_sim.mobility.spill import Records


class GpxReader(XmlTextReader):
    root = "gpx"

    def __init__(self, file: TextFile, recording: Recording, name: str) -> None:
        super().__init__(file)
        self._recording, self._name, self._found = recording, name, list[Sighting]()
        self._tracks, self._time_s = 0, math.nan
        self._point: tuple[float, float] | None = None

    def rows(self) -> Iterator[Records]:
        for _ in self.feed():
            yield self._recording.drained(self._found)
        self._recording.from_receiver("GPX", self.file)

    def start(self, tag: str, attributes: Attributes) -> None:
        if tag == "trk":
            self._tracks += 1
        elif tag == "trkpt":
            self._point = self.number(tag, attributes, "lon"), self.number(tag, attributes, "lat")
            self._time_s = math.nan
        elif tag in ("wpt", "rtept"):
            self._recording.counts[OFF_TRACK] += 1

    def end(self, tag: str, text: str) -> None:
        if self._point and tag == "time":
            self._time_s = self.time_s(text)
        elif self._point and tag == "trkpt":
            vehicle = self._recording.number(self._name + f"-{self._tracks}" * (self._tracks > 1))
            self._found.append((vehicle, math.nan, self._time_s, *self._point))
            self._point = None
