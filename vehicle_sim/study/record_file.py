"""Task records as a CSV or Parquet file, written as they come."""

import csv
import gzip
import io
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import lru_cache
from pathlib import Path
from typing import Any, BinaryIO, get_args, get_type_hints

from offloading.errors import InputError
from vehicle_sim.files.output import replacing, spreadsheet_cell
from vehicle_sim.study.records import TaskRecord

Write = Callable[[Sequence[Sequence[Any]]], object]

_COLUMNS = {name: (get_args(kind) or [kind])[0] for name, kind in get_type_hints(TaskRecord).items()}
_DIGITS = "{:.9g}"
"""Enough for sums to match the table, and half the length of a float's full text."""


@contextmanager
def record_file(path: Path, first_columns: dict[str, type] | None = None) -> Iterator[Write]:
    """Gives a function that writes rows: the values of `first_columns`, then those of a `TaskRecord`.

    The file appears only if the block ends well.
    """
    columns, name = (first_columns or {}) | _COLUMNS, path.name.lower()
    if not name.endswith((".csv", ".csv.gz", ".parquet")):
        raise InputError(f"cannot write task records to {path}: the name must end in .csv, .csv.gz or .parquet")
    if path.is_dir():
        raise InputError(f"cannot write task records to {path}: it is a folder")
    with ExitStack() as stack:
        file: Any = stack.enter_context(replacing(path))
        if name.endswith(".gz"):
            file = stack.enter_context(gzip.GzipFile("", "wb", compresslevel=1, fileobj=file, mtime=0))
        yield stack.enter_context(_parquet(file, columns)) if name.endswith(".parquet") else _csv(file, columns)


def _csv(file: BinaryIO, columns: dict[str, type]) -> Write:
    as_text: dict[type, Callable[[Any], Any]] = {
        float: _DIGITS.format,
        str: lru_cache(maxsize=100_000)(spreadsheet_cell),
        int: str,
        bool: str,
    }

    def write_cells(rows: Any) -> None:
        csv.writer(text := io.StringIO(), lineterminator="\n").writerows(rows)
        file.write(text.getvalue().encode(errors="backslashreplace"))

    def write(rows: Sequence[Sequence[Any]]) -> None:
        by_column = zip(map(as_text.__getitem__, columns.values()), zip(*rows, strict=True), strict=True)
        cells = [["" if value is None else text(value) for value in values] for text, values in by_column]
        write_cells(zip(*cells, strict=True))

    write_cells([map(spreadsheet_cell, columns)])
    return write


@contextmanager
def _parquet(file: BinaryIO, columns: dict[str, type]) -> Iterator[Write]:
    try:
        import pyarrow as pa
        from pyarrow.parquet import ParquetWriter
    except ImportError:
        raise InputError("Parquet needs pyarrow: install roadtwin with its `parquet` extra, or write .csv") from None

    types = {float: pa.float64(), str: pa.string(), int: pa.int64(), bool: pa.bool_()}
    schema = pa.schema({name: types[kind] for name, kind in columns.items()})
    with ParquetWriter(file, schema, compression="zstd") as writer:
        yield lambda rows: writer.write_table(pa.table(list(zip(*rows, strict=True)), schema=schema))
