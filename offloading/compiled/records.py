"""Tables of records: NumPy structured arrays whose columns are declared by a class."""

import struct
from collections.abc import Callable, Iterable
from functools import cache
from typing import Annotated, Any, Protocol, TypeVar, get_args, get_origin, get_type_hints

import msgspec
import numpy as np
from msgspec.structs import astuple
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
    """`numpy.zeros` visits every field, which takes longer than most kernels do."""
    dtype = dtype_of(kind)
    return np.frombuffer(bytearray(count * dtype.itemsize), dtype)


def table(kind: type[Record], rows: Iterable[Record]) -> Records:
    """Of records that hold plain values, and bytes for an array."""
    pack = _packer(kind)
    return from_bytes(kind, [pack(*astuple(row)) for row in rows])


def from_bytes(kind: Any, parts: Iterable[bytes]) -> Records:
    return np.frombuffer(bytearray().join(parts), dtype_of(kind))


@cache
def _packer(kind: type[Record]) -> Callable[..., bytes]:
    """Several times quicker than NumPy's conversion of tuples."""
    fields = [dtype_of(kind)[name] for name in kind.__struct_fields__]
    formats = [f"{each.itemsize}s" if each.shape else "q" if each == np.int64 else each.char for each in fields]
    return struct.Struct("<" + "".join(formats)).pack
