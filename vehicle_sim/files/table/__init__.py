"""The one way to read a table, for traces, drive logs and sites: its cells, times, positions and column roles."""

from collections.abc import Collection
from pathlib import Path

from vehicle_sim.files.formats import format_of
from vehicle_sim.files.hints import Hints
from vehicle_sim.files.table.base import Batch, Table
from vehicle_sim.files.table.delimited import DelimitedTable
from vehicle_sim.files.table.parquet import ParquetTable
from vehicle_sim.files.table.poi import PoiTable
from vehicle_sim.files.text import TextFile

__all__ = ["Batch", "Hints", "Table", "open_table"]


def open_table(path: Path, known: Collection[str], hints: Hints, max_bytes: int | None = None) -> Table:
    """`known` are plain header names, which tell the header from a title."""
    if (found := format_of(path, hints)) == "parquet":
        return ParquetTable(path)
    file = TextFile(path, hints.encoding, max_bytes)
    return PoiTable(file) if found == "poi" else DelimitedTable(file, known, hints)
