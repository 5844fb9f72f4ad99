"""Parquet files. Their cells become text, so that every rule for tables holds for them too."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache, partial
from pathlib import Path
from typing import Any

from offloading.errors import InputError
from vehicle_sim.files.table.base import BATCH_ROWS, SAMPLE_ROWS, Batch, NoTableError, Table

_BUFFER_BYTES = 1 << 20
"""Without a buffer, pyarrow reads a whole row group at once."""


class ParquetTable(Table):
    place = "row"

    def __init__(self, path: Path) -> None:
        self.path = path
        with self._opened() as file:
            header, first = list(file.schema_arrow.names), next(file.iter_batches(SAMPLE_ROWS), None)
            if first is None:
                raise NoTableError(f"{path} is empty")
            columns = [_texts(first, column) for column in range(len(header))]
        super().__init__(path, header, [list(row) for row in zip(*columns, strict=True)], len(header), {"."})

    def describe(self) -> str:
        return f"{self.width} columns, Parquet"

    def batches(self) -> Iterator[Batch]:
        first = 1
        with self._opened() as file:
            for records in file.iter_batches(BATCH_ROWS, use_threads=False):
                yield Batch(self, range(first, first + len(records)), cache(partial(_texts, records)))
                first += len(records)

    @contextmanager
    def _opened(self) -> Iterator[Any]:
        try:
            import pyarrow.parquet
        except ImportError:
            advice = "run `pip install '.[parquet]'` in a clone of roadtwin"
            raise InputError(f"{self.path} is a Parquet file, which needs pyarrow: {advice}") from None
        try:
            with (
                self.path.open("rb") as source,
                pyarrow.parquet.ParquetFile(source, buffer_size=_BUFFER_BYTES, pre_buffer=False) as file,
            ):
                yield file
        except (pyarrow.ArrowException, OSError, UnicodeError) as error:
            raise InputError(f"{self.path} is a damaged or cut-off Parquet file: {error}") from None


def _texts(records: Any, column: int) -> list[str]:
    import pyarrow

    values = records.column(column)
    try:
        if pyarrow.types.is_duration(values.type):
            nanoseconds = values.cast(pyarrow.duration("ns")).cast(pyarrow.int64()).to_pylist()
            return ["" if each is None else str(each / 1e9) for each in nanoseconds]
        return list(values.cast(pyarrow.string()).fill_null("").to_pylist())
    except pyarrow.ArrowException:
        return [f"({values.type})"] * len(values)  # A list or binary column matters only if it is given a role.
