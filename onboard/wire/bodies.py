"""Inference requests and responses: a JSON document, followed by the tensors that are sent in binary."""

import base64
import json
import math
import struct
from collections.abc import Collection, Iterator, Mapping, Sequence
from itertools import chain, islice
from typing import Annotated, Any, Literal, NamedTuple

import msgspec
import numpy as np
from msgspec import Meta, Struct

from onboard.wire.codecs import CODED
from onboard.wire.elements import from_block, from_json, to_block, to_json
from onboard.wire.long_json import Unread, is_list, is_object, parse, pieces
from onboard.wire.signatures import IS_TUPLE, RUN_TIME, SERVER_TIME, TREES
from onboard.wire.trees import TREE
from onboard.wire.values import BYTES, NUMERIC, Tensor, WireError

BINARY_EXTENSION = "binary_tensor_data"
JSON_LENGTH_HEADER = "inference-header-content-length"
_MAX_DIMENSIONS = 32
_PARAMETERS = {
    *("binary_data", "binary_data_output", "binary_data_size", "content_type"),
    *(IS_TUPLE, RUN_TIME, SERVER_TIME, TREES),
}
"""Those that mean something here. Others are passed over, and take no memory."""

Side = Literal["inputs", "outputs"]


class Entry(Struct):
    """A tensor in the JSON document, less its data. An output that a request asks for has no datatype or shape."""

    name: str
    datatype: str = ""
    shape: Annotated[list[Annotated[int, Meta(ge=0)]], Meta(max_length=_MAX_DIMENSIONS)] | None = None
    parameters: dict[str, Any] | None = None

    def parameter(self, name: str, default: Any = None) -> Any:
        return (self.parameters or {}).get(name, default)


class Document(Struct):
    id: str | None = None
    parameters: dict[str, Any] | None = None
    outputs: list[Entry] | None = None
    """Those that a request asks for."""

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
            blocks.append(to_block(tensor))
            parameters["binary_data_size"] = len(blocks[-1])
        else:
            entry["data"] = to_json(tensor)
            if tensor.datatype == BYTES:  # JSON has no bytes. This is MLServer's way to carry them.
                parameters.setdefault("content_type", "base64")
        entries.append(_json_object(entry | {"parameters": parameters} if parameters else entry))
    document = _json_object({**fields, side: b"[%b]" % b",".join(entries)})
    if not blocks:
        return Body(document, {"content-type": "application/json"})
    headers = {"content-type": "application/octet-stream", JSON_LENGTH_HEADER: str(len(document))}
    return Body(b"".join([document, *blocks]), headers)


def read_body(side: Side, content: bytes | bytearray, json_length: str | None) -> tuple[Document, list[Tensor]]:
    """`json_length` is the value of JSON_LENGTH_HEADER, if there is one."""
    try:
        end = len(content) if json_length is None else int(json_length)
        if not 0 <= end <= len(content):
            raise ValueError(f"{JSON_LENGTH_HEADER} is {end}, but the body has {len(content)} bytes")
        members = _members(parse(memoryview(content)[:end]), {"id", "parameters", "inputs", "outputs"}, "the document")
        if (listed := members.pop(side, None)) is None:
            raise WireError(f"the body has no '{side}'")
        asked = members.pop("outputs", None)
        document = msgspec.convert(members, Document)
        if asked is not None:
            document.outputs = [entry for entry, _ in _entries(asked, "outputs")]
        rest, tensors = memoryview(content)[end:], []
        for entry, data in _entries(listed, side):
            try:
                tensor, rest = _read_tensor(entry, data, rest)
            except (ValueError, ArithmeticError, struct.error) as error:
                raise WireError(f"tensor '{entry.name}' cannot be read: {error}") from None
            tensors.append(tensor)
    except (ValueError, RecursionError, msgspec.ValidationError) as error:
        raise WireError(f"the body is not a message of the Open Inference Protocol: {error}") from None
    if len(rest):
        raise WireError(f"{len(rest)} bytes after the JSON document belong to no tensor")
    if len({tensor.name for tensor in tensors}) < len(tensors):
        raise WireError(f"two of the {side} have the same name")
    return document, tensors


def _json_object(members: Mapping[str, Any]) -> bytes:
    """A member that is bytes is JSON already."""
    parts = []
    for name, value in members.items():
        written = value if isinstance(value, bytes) else json.dumps(value, separators=(",", ":")).encode()
        parts += [b",", json.dumps(name).encode(), b":", written]
    return b"".join([b"{", *parts[1:], b"}"])


def _members(value: object, names: Collection[str], what: str) -> dict[str, Any]:
    """The named members of an object. Its parameters are cut down to the known ones, which are never containers."""
    if not is_object(value):
        raise ValueError(f"{what} must be an object")
    members = {name: each for piece in pieces(value) for name, each in piece.items() if name in names}
    if members.get("parameters") is not None:
        known = _members(members["parameters"], _PARAMETERS, f"the parameters of {what}")
        members["parameters"] = {name: each for name, each in known.items() if not (is_list(each) or is_object(each))}
    return members


def _entries(listed: object, side: Side) -> Iterator[tuple[Entry, object]]:
    """Each with its data, one at a time, so that only the data at hand are held as Python's lists."""
    if not is_list(listed):
        raise ValueError(f"'{side}' must be a list")
    for index, item in enumerate(chain.from_iterable(pieces(listed))):
        members = _members(item, {"name", "datatype", "shape", "parameters", "data"}, f"{side}[{index}]")
        if isinstance(shape := members.get("shape"), Unread) and shape.is_list:
            members["shape"] = list(islice(chain.from_iterable(pieces(shape)), _MAX_DIMENSIONS + 1))
        try:
            entry = msgspec.convert(members, Entry)
        except msgspec.ValidationError as error:
            raise ValueError(f"{side}[{index}]: {error}") from None
        yield entry, members.get("data")


def _read_tensor(entry: Entry, data: object, rest: memoryview) -> tuple[Tensor, memoryview]:
    if entry.datatype != BYTES and entry.datatype not in NUMERIC:
        raise ValueError(f"its datatype must be one of {', '.join([*NUMERIC, BYTES])}")
    if entry.shape is None:
        raise ValueError("it has no shape")
    size, content_type = entry.parameter("binary_data_size"), entry.parameter("content_type")
    if size is None:
        flat = from_json(entry.datatype, data)
    elif type(size) is int and 0 <= size <= len(rest):
        flat, rest = from_block(entry.datatype, rest[:size]), rest[size:]
    else:
        raise ValueError(f"binary_data_size is {size!r}, but {len(rest)} bytes are left")
    if flat.size != math.prod(entry.shape):
        raise ValueError(f"it has {flat.size} elements, which do not fill the shape {entry.shape}")
    if entry.datatype == BYTES and content_type == "base64":
        flat = np.fromiter((base64.b64decode(each, validate=True) for each in flat), object, flat.size)
    is_ours = entry.datatype == BYTES and (content_type in ("str", "json", TREE) or str(content_type).startswith(CODED))
    return Tensor(entry.name, entry.datatype, flat.reshape(entry.shape), content_type if is_ours else None), rest
