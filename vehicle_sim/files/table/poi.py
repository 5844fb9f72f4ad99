"""SUMO's points of interest, as a table with a row for each <poi>."""

from collections import Counter
from collections.abc import Iterator

from vehicle_sim.files.markup import Attributes, XmlReader
from vehicle_sim.files.table.base import SAMPLE_ROWS, Batch, NoTableError, Table
from vehicle_sim.files.text import TextFile

_HEADER = {"id": "id", "x": "x", "y": "y", "lon": "lon", "lat": "lat", "type": "poi_type"}
"""By attribute. A POI's type is any word, so it is not taken for a site's `type`."""


class PoiTable(Table):
    def __init__(self, file: TextFile) -> None:
        self._reader = reader = _PoiReader(file)
        reader.read()
        if not reader.found:
            raise NoTableError(f"{file.path} is a SUMO additional file with no <poi>")
        keys = [key for key in _HEADER if any(key in poi for poi in reader.found)]
        self._rows = [[poi.get(key, "") for key in keys] for poi in reader.found]
        super().__init__(file.path, [_HEADER[key] for key in keys], self._rows[:SAMPLE_ROWS], len(keys), {"."})

    def describe(self) -> str:
        return f"SUMO's points of interest, {self._reader.file.describe()}"

    def batches(self) -> Iterator[Batch]:
        self.counts = self._reader.others + self._reader.file.guesses()
        yield Batch(self, self._reader.lines, list(zip(*self._rows, strict=True)).__getitem__)


class _PoiReader(XmlReader):
    def __init__(self, file: TextFile) -> None:
        super().__init__(file)
        self.found: list[Attributes] = []
        self.lines: list[int] = []
        self.others = Counter[str]()

    def start(self, tag: str, attributes: Attributes) -> None:
        if tag == "poi":
            self.found.append(attributes)
            self.lines.append(self.parser.CurrentLineNumber)
        elif "id" in attributes:
            self.others["elements other than <poi> set aside"] += 1
