"""Inference requests and responses: a JSON document, followed by the tensors that are sent in binary."""

import base64
import json
import math
import struct
from collections.abc import Collection, Mapping, Sequence
from typing import Annotated, Any, Literal, NamedTuple

import msgspec
import numpy as np
from msgspec import Meta, Struct
from numpy.typing import NDArray

from onboard.wire.values import BYTES, NUMERIC, Tensor, WireError

BINARY_EXTENSION = "binary_tensor_data"
JSON_LENGTH_HEADER = "inference-header-content-length"
_ELEMENT_LENGTH = struct.Struct("<I")
_JSON_TYPES: dict[str, set[type]] = {"b": {bool}, "u": {int}, "i": {int}, "f": {int, float}}
"""By NumPy's kind of dtype. NumPy itself would read 1.5 as an integer, and "1" or null as a float."""
_MAX_DIMENSIONS = 32

Side = Literal["inputs", "outputs"]


class Entry(Struct):
    """A tensor in the JSON document. An output that a request asks for has only a name and parameters."""

    name: str
    datatype: str = ""
    shape: Annotated[list[Annotated[int, Meta(ge=0)]], Meta(max_length=_MAX_DIMENSIONS)] | None = None
    parameters: dict[str, Any] | None = None
    data: Any = None

    def parameter(self, name: str, default: Any = None) -> Any:
        return (self.parameters or {}).get(name, default)


class Document(Struct):
    id: str | None = None
    parameters: dict[str, Any] | None = None
    inputs: list[Entry] | None = None
    outputs: list[Entry] | None = None

    def parameter(self, name: str, default: Any = None) -> Any:
        return (self.parameters or {}).get(name, default)


class Body(NamedTuple):
    content: bytes
    headers: dict[str, str]


def write_body(side: Side, tensors: Sequence[Tensor], binary: Collection[str], fields: Mapping[str, Any]) -> Body:
    """The tensors named in `binary` follow the document. `fields` are its other members."""
    entries, blocks = [], []
    for tensor in tensors:
        entry: dict[str, Any] = {"name": tensor.name, "datatype": tensor.datatype, "shape": tensor.array.shape}
        parameters: dict[str, Any] = {"content_type": tensor.content_type} if tensor.content_type else {}
        if tensor.name in binary:
            blocks.append(_to_block(tensor))
            parameters["binary_data_size"] = len(blocks[-1])
        elif tensor.datatype != BYTES:
            entry["data"] = tensor.array.ravel().tolist()
        elif tensor.content_type:
            entry["data"] = [each.decode() for each in tensor.array.flat]
        else:  # JSON has no bytes. This is MLServer's way to carry them.
            entry["data"] = [base64.b64encode(each).decode() for each in tensor.array.flat]
            parameters["content_type"] = "base64"
        entries.append(entry | {"parameters": parameters} if parameters else entry)
    document = json.dumps({**fields, side: entries}, separators=(",", ":")).encode()
    if not blocks:
        return Body(document, {"content-type": "application/json"})
    headers = {"content-type": "application/octet-stream", JSON_LENGTH_HEADER: str(len(document))}
    return Body(b"".join([document, *blocks]), headers)


def read_body(side: Side, content: bytes, json_length: str | None) -> tuple[Document, list[Tensor]]:
    """`json_length` is the value of JSON_LENGTH_HEADER, if there is one."""
    try:
        end = len(content) if json_length is None else int(json_length)
        if not 0 <= end <= len(content):
            raise ValueError(f"{JSON_LENGTH_HEADER} is {end}, but the body has {len(content)} bytes")
        document = msgspec.convert(json.loads(content[:end]), Document)  # `json` reads NaN, as Triton does.
    except (ValueError, RecursionError, msgspec.ValidationError) as error:
        raise WireError(f"the body is not a message of the Open Inference Protocol: {error}") from None
    if (entries := getattr(document, side)) is None:
        raise WireError(f"the body has no '{side}'")
    rest, tensors = memoryview(content)[end:], []
    for entry in entries:
        try:
            tensor, rest = _read_tensor(entry, rest)
        except (ValueError, ArithmeticError, struct.error) as error:
            raise WireError(f"tensor '{entry.name}' cannot be read: {error}") from None
        tensors.append(tensor)
    if len(rest):
        raise WireError(f"{len(rest)} bytes after the JSON document belong to no tensor")
    if len({tensor.name for tensor in tensors}) < len(tensors):
        raise WireError(f"two of the {side} have the same name")
    return document, tensors


def _read_tensor(entry: Entry, rest: memoryview) -> tuple[Tensor, memoryview]:
    if entry.datatype != BYTES and entry.datatype not in NUMERIC:
        raise ValueError(f"its datatype must be one of {', '.join([*NUMERIC, BYTES])}")
    if entry.shape is None:
        raise ValueError("it has no shape")
    size, content_type = entry.parameter("binary_data_size"), entry.parameter("content_type")
    if size is None:
        flat = _from_json(entry.datatype, entry.data)
    elif type(size) is int and 0 <= size <= len(rest):
        flat, rest = _from_block(entry.datatype, rest[:size]), rest[size:]
    else:
        raise ValueError(f"binary_data_size is {size!r}, but {len(rest)} bytes are left")
    if flat.size != math.prod(entry.shape):
        raise ValueError(f"it has {flat.size} elements, which do not fill the shape {entry.shape}")
    if entry.datatype == BYTES and content_type == "base64":
        flat = np.array([base64.b64decode(each, validate=True) for each in flat], dtype=object)
    is_text = entry.datatype == BYTES and content_type in ("str", "json")
    return Tensor(entry.name, entry.datatype, flat.reshape(entry.shape), content_type if is_text else None), rest


def _to_block(tensor: Tensor) -> bytes:
    if tensor.datatype != BYTES:
        return tensor.array.tobytes()
    return b"".join(part for each in tensor.array.flat for part in (_ELEMENT_LENGTH.pack(len(each)), each))


def _from_block(datatype: str, block: memoryview) -> NDArray[Any]:
    if datatype != BYTES:
        return np.frombuffer(block, NUMERIC[datatype]).copy()  # A function may write to its argument.
    elements, start = [], 0
    while start < len(block):
        (length,) = _ELEMENT_LENGTH.unpack_from(block, start)
        start += _ELEMENT_LENGTH.size + length
        if start > len(block):
            raise ValueError("an element is longer than the tensor")
        elements.append(bytes(block[start - length : start]))
    return np.array(elements, dtype=object)


def _from_json(datatype: str, data: object) -> NDArray[Any]:
    if not isinstance(data, list):
        raise ValueError("it needs a list as its data, or a binary_data_size")
    flat = np.array(data, dtype=object).ravel() if data and isinstance(data[0], list) else data
    allowed: set[type] = {str} if datatype == BYTES else _JSON_TYPES[NUMERIC[datatype].kind]
    if not set(map(type, flat)) <= allowed:
        raise ValueError(f"its data are not all of the datatype {datatype}")
    if datatype == BYTES:
        return np.array([each.encode() for each in flat], dtype=object)
    with np.errstate(over="raise"):
        return np.array(list(flat), dtype=NUMERIC[datatype])
