"""KML: each placemark with a track is a vehicle. In a file with no track, each folder of timed points is one."""

import math
from collections.abc import Iterator

from vehicle_sim.files.markup import Attributes, XmlTextReader
from vehicle_sim.files.table.base import NoTableError
from vehicle_sim.files.text import TextFile
from vehicle_sim.files.traces.recording import OFF_TRACK, Recording, Sighting
from vehicle_sim.files.values.numbers import parse_number
from vehicle_sim.mobility.spill import Records


class KmlReader(XmlTextReader):
    root = "kml"

    def __init__(self, file: TextFile, recording: Recording, name: str) -> None:
        super().__init__(file)
        self._recording, self._name, self._found = recording, name, list[Sighting]()
        self._times_s, self._places = list[float](), list[tuple[float, float]]()
        self._placemarks = self._folders = 0
        self._in_point = False
        self._vehicles: dict[int, int] = {}
        """By the number of the placemark or folder."""
        self._points: list[tuple[int, float, tuple[float, float]]] = []
        """Folder, time and place. Exporters repeat a track as points, so these wait for the file's end."""

    def rows(self) -> Iterator[Records]:
        recording = self._recording
        for _ in self.feed():
            yield recording.drained(self._found)
        if self._vehicles:
            recording.counts[OFF_TRACK] += len(self._points)
        elif all(math.isnan(time_s) for _, time_s, _ in self._points):
            raise NoTableError(f"{self.file.path} has no times: export it with tracks, or with a time for each point")
        else:
            yield recording.drained(
                [(self._vehicle(folder), math.nan, time_s, *place) for folder, time_s, place in self._points]
            )
        recording.from_receiver("KML", self.file)

    def start(self, tag: str, attributes: Attributes) -> None:
        self._placemarks += tag == "Placemark"
        self._folders += tag == "Folder"
        if tag in ("Placemark", "Track"):
            self._times_s, self._places = [], []
        elif tag == "Point":
            self._in_point = True
        elif tag == "LineString":
            self._recording.counts["lines with no times set aside"] += 1

    def end(self, tag: str, text: str) -> None:
        if tag == "when":
            self._times_s.append(self.time_s(text))
        elif tag == "coord" or (tag == "coordinates" and self._in_point):
            self._places.append(self._place(text))
        elif tag == "Point":
            self._in_point = False
        elif tag == "Track":
            if len(self._times_s) != len(self._places):
                raise self.fault(f"a track has {len(self._times_s)} <when> but {len(self._places)} <coord>")
            for time_s, place in zip(self._times_s, self._places, strict=True):
                self._found.append((self._vehicle(self._placemarks), math.nan, time_s, *place))
            self._times_s, self._places = [], []
        elif tag == "Placemark":
            time_s = self._times_s[-1] if self._times_s else math.nan
            self._points += [(self._folders, time_s, place) for place in self._places]

    def _vehicle(self, key: int) -> int:
        if key not in self._vehicles:
            count = len(self._vehicles) + 1
            self._vehicles[key] = self._recording.number(self._name + f"-{count}" * (count > 1))
        return self._vehicles[key]

    def _place(self, text: str) -> tuple[float, float]:
        """An empty one is how KML says that the position is missing."""
        try:
            lon, lat = (parse_number(each, {"."}) for each in text.replace(",", " ").split()[:2] or ["", ""])
        except ValueError:
            raise self.fault(f"'{text[:40]}' is not a longitude and a latitude") from None
        return lon, lat
