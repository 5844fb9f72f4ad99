"""The streets of a SUMO network, to draw."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from offloading.arrays import Floats
from offloading.errors import InputError
from vehicle_sim.files.markup import Attributes, XmlReader
from vehicle_sim.files.text import TextFile
from vehicle_sim.files.values.projection import Projection

_FALSE_NORTHING_M = 1e7
"""What UTM adds south of the equator."""


class StreetNetwork(NamedTuple):
    path: Path
    streets: list[Floats]
    """The middle lane of each edge, as x and y in the network's metres, of shape [points, 2]."""
    projection: Projection | None
    """Its place on the globe, if it has one in UTM."""

    def placed(self, metres: Callable[[Floats, Floats], Floats]) -> list[Floats]:
        """The streets beside a recording in degrees. `metres` projects its longitudes and latitudes."""
        if self.projection is None:
            raise InputError(
                f"{self.path} has no place on the globe (in UTM), so it cannot lie under positions in degrees"
            )
        points = metres(*self.projection.degrees(*np.concatenate(self.streets).T)).T
        return np.split(points, np.cumsum([len(street) for street in self.streets])[:-1])


def read_network(path: Path, encoding: str | None = None) -> StreetNetwork:
    reader = _NetReader(TextFile(path, encoding))
    reader.read()
    if not (streets := [lanes[len(lanes) // 2] for lanes in reader.edges if lanes]):
        raise InputError(f"{path} has no street: no <edge> with a <lane>")
    return StreetNetwork(path, streets, reader.projection)


class _NetReader(XmlReader):
    root = "net"
    if_other_root = "; a network is the .net.xml file that netconvert writes"

    def __init__(self, file: TextFile) -> None:
        super().__init__(file)
        self.edges: list[list[Floats]] = []
        self.projection: Projection | None = None
        self._in_street = False

    def start(self, tag: str, attributes: Attributes) -> None:
        if tag == "edge":
            # The others are the ways across a junction, and the links to a district.
            self._in_street = attributes.get("function", "normal") == "normal"
            self.edges += [[]] * self._in_street
        elif tag == "lane" and self._in_street:
            self.edges[-1].append(self._points(attributes, "shape"))
        elif tag == "location":
            parameters = attributes.get("projParameter", "")
            if zone := re.search(r"\+proj=utm\b.*\+zone=([1-5]?[1-9]|[1-6]0)\b", parameters):
                east_m, north_m = -self._points(attributes, "netOffset")[0]
                self.projection = Projection(
                    int(zone[1]), east_m, north_m - _FALSE_NORTHING_M * ("+south" in parameters)
                )

    def _points(self, attributes: Attributes, key: str) -> Floats:
        text = attributes.get(key, "")
        try:
            points = np.array([point.split(",")[:2] for point in text.split()], dtype=float)
            if points.shape[1:] == (2,) and (np.abs(points) < 1e8).all():
                return points
        except ValueError:
            pass
        raise self.fault(f"{key}='{text[:40]}' is not a list of points, such as '0,0 10.5,2'")
