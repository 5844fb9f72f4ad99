"""Tables of records: NumPy structured arrays whose columns are declared by a class."""

from collections.abc import Iterable
from functools import cache
from typing import Annotated, Any, Protocol, TypeVar, get_args, get_origin, get_type_hints

import msgspec
import numpy as np
from numpy.typing import NDArray

from offloading.arrays import Floats

Records = NDArray[Any]
"""A table as Python sees it: `table["cost"]` is a column."""
Row = TypeVar("Row")

_SCALARS: dict[Any, str] = {bool: "?", int: "<i8", float: "<f8", Floats: "<f8"}
"""A tuple of columns, such as `Profiles`, declares a record as well."""


class Record(msgspec.Struct, gc=False):
    """One row. A field is a bool, an int, a float, another record, or `Annotated` with its NumPy type."""


class Rows(Protocol[Row]):
    """A table as compiled code sees it: `table[3].cost` is a value, and may be assigned to."""

    def __getitem__(self, index: int, /) -> Row: ...

    def __setitem__(self, index: int, value: Row, /) -> None: ...

    def __len__(self) -> int: ...


@cache
def dtype_of(kind: Any) -> np.dtype[Any]:
    """Without padding, so that a table's bytes can be stored."""
    if get_origin(kind) is Annotated:
        return np.dtype(get_args(kind)[1])  # type: ignore[no-any-return]
    if kind in _SCALARS:
        return np.dtype(_SCALARS[kind])
    return np.dtype([(name, dtype_of(hint)) for name, hint in get_type_hints(kind, include_extras=True).items()])


def zeros(kind: Any, count: int) -> Records:
    return np.zeros(count, dtype_of(kind))


def table(kind: type[Record], rows: Iterable[Record]) -> Records:
    """Of records that hold no other records."""
    return np.array(list(map(msgspec.structs.astuple, rows)), dtype_of(kind))


def from_bytes(kind: Any, parts: Iterable[bytes]) -> Records:
    return np.frombuffer(bytearray().join(parts), dtype_of(kind))
