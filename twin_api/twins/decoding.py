"""From request bytes to messages, or to a problem that names the field at fault."""

import json
import math
import re
from collections.abc import Iterator, Sequence
from functools import cache
from typing import Annotated, Any, NamedTuple, TypeVar

import msgspec
from pydantic import ValidationError

from offloading.model.profile import Profile
from offloading.settings import explain
from twin_api.messages import (
    MAX_BATCH_ITEMS,
    MAX_ID_LENGTH,
    SIGNALS,
    Batch,
    BatchDecide,
    BatchReport,
    Request,
    Simulation,
    is_placeholder,
    is_twin_id,
)
from twin_api.problems import Problem, problem
from twin_api.twins.expectations import Schema, expectation

Message = TypeVar("Message")
Items = Annotated[list[msgspec.Raw], msgspec.Meta(max_length=MAX_BATCH_ITEMS)]

_WRONG_VALUE = re.compile(r"Expected |Invalid |\w+ (value )?out of range")
"""How msgspec's own complaints about a value begin. The messages' checks word theirs for the user already."""
_ABOUT_A_FIELD = {
    "Object contains unknown field": " is not a known field",
    "Object missing required field": " is missing",
    "Field": "",
}


class _UnreadBatch(Request):
    reports: Items = msgspec.field(default_factory=list)
    decisions: Items = msgspec.field(default_factory=list)
    simulation: Simulation | None = None


class Unreadable(msgspec.Struct):
    """A batch item that is wrong, and its id if that much could be read."""

    id: str | None
    problem: Problem


class ReadBatch(NamedTuple):
    reports: Sequence[BatchReport | Unreadable]
    decisions: Sequence[BatchDecide | Unreadable]
    simulation: Simulation | None


def checked_id(twin_id: str) -> str:
    if is_twin_id(twin_id):
        return twin_id
    detail = f"A twin's id is 1 to {MAX_ID_LENGTH} printable characters with no '/', and is not '.' or '..'"
    raise problem("invalid_field", detail, "id")


def decode(body: bytes | msgspec.Raw, kind: type[Message]) -> Message:
    try:
        return msgspec.json.decode(body, type=kind)
    except msgspec.ValidationError as error:
        if str(error).rstrip("`").endswith(SIGNALS) and (mended := _without_placeholders(body)):
            return decode(mended, kind)
        raise _invalid(str(error), kind) from None
    except (msgspec.DecodeError, UnicodeError):
        raise _malformed(bytes(body)) from None
    except RecursionError:
        raise problem("invalid_field", "The body nests too deeply") from None


def _without_placeholders(body: bytes | msgspec.Raw) -> bytes | None:
    """None if it has none. They are looked for only after a refusal, so that other reports pay nothing."""

    def mend(node: Any) -> int:
        if isinstance(node, list):
            return sum(map(mend, node))
        if not isinstance(node, dict):
            return 0
        unknown = [name for name in SIGNALS if is_placeholder(node.get(name))]
        node.update(dict.fromkeys(unknown))
        return len(unknown) + sum(mend(each) for name, each in node.items() if name != "extra")

    try:
        document = msgspec.json.decode(body)
        return msgspec.json.encode(document) if mend(document) else None
    except (msgspec.DecodeError, UnicodeError, RecursionError):
        return None


def decode_batch(body: bytes) -> ReadBatch:
    """A wrong item spoils only itself."""
    try:
        batch = decode(body, Batch)
    except Problem:
        unread = decode(body, _UnreadBatch)
        reports = [_item(raw, BatchReport) for raw in unread.reports]
        return ReadBatch(reports, [_item(raw, BatchDecide) for raw in unread.decisions], unread.simulation)
    return ReadBatch(batch.reports, batch.decisions, batch.simulation)


def decode_profile(body: bytes, *, real_time: bool = False) -> Profile:
    """With `real_time`, a profile that gives no slot rule is continuous."""
    given = decode(body, dict[str, Any])
    try:
        profile = Profile.model_validate_json(body, strict=True)
        is_free = real_time and given.keys().isdisjoint(("slot_s", "step_s", "continuous"))
        return profile.model_copy(update={"continuous": True}) if is_free else profile
    except ValidationError as error:
        fault = error.errors()[0]
        field = ".".join(map(str, fault["loc"]))
        if fault["type"] in ("extra_forbidden", "value_error"):
            raise problem("invalid_field", explain(Profile, fault), field or None) from None
        raise wrong_value(field, expectation(_schema(Profile), fault["loc"])) from None


def wrong_value(field: str, expected: str) -> Problem:
    return problem("invalid_field", f"{field or 'The body'} must be {expected}", field or None)


class _Named(msgspec.Struct):
    id: str | None = None


def _item(raw: msgspec.Raw, kind: type[Message]) -> Message | Unreadable:
    try:
        return decode(raw, kind)
    except Problem as refusal:
        try:
            return Unreadable(decode(raw, _Named).id, refusal)
        except Problem:
            return Unreadable(None, refusal)


@cache
def _schema(kind: Any) -> Schema:
    try:
        return Profile.model_json_schema() if kind is Profile else msgspec.json.schema(kind)
    except TypeError:  # A struct with a default that is not JSON has no schema.
        return {"type": "object"}


def _invalid(message: str, kind: Any) -> Problem:
    """msgspec says, for example, "Object contains unknown field `sped` - at `$.location`"."""
    located = re.fullmatch(r"(.*) - at (?:`key` in )?`\$([\w.\[\]]*)`", message, re.DOTALL)
    cause, path = (located[1], located[2].removeprefix(".")) if located else (message, "")
    if _WRONG_VALUE.match(cause):
        steps = [int(step) if step.isdigit() else step for step in re.findall(r"\w+|\.\.\.", path)]
        return wrong_value(path, expectation(_schema(kind), steps))
    if named := re.match(r"(Object contains unknown field|Object missing required field|Field) `(.*?)`", cause, re.S):
        field = f"{path}.{named[2]}".removeprefix(".")
        return problem("invalid_field", field + _ABOUT_A_FIELD[named[1]] + cause[named.end() :], field)
    return problem("invalid_field", f"{path}: {cause}" if path else cause, path or None)


def _malformed(body: bytes) -> Problem:
    """NaN and Infinity are not JSON, but Python writes them, so they get a field like any wrong number."""
    try:
        field = next(_non_finite(json.loads(body.decode()), ""), None)
    except UnicodeError:
        return problem("malformed_json", "The body is not in UTF-8")
    except json.JSONDecodeError as error:
        where = f"stops being JSON at line {error.lineno}, column {error.colno}" if body else "is empty"
        return problem("malformed_json", f"The body {where}")
    except (ValueError, RecursionError):
        field = None
    if field is None:
        return problem("malformed_json", "The body is not valid JSON")
    return wrong_value(field, "a finite number")


def _non_finite(value: Any, path: str) -> Iterator[str]:
    if isinstance(value, float) and not math.isfinite(value):
        yield path.removeprefix(".")
    elif isinstance(value, dict):
        for key, child in value.items():
            yield from _non_finite(child, f"{path}.{key}")
    elif isinstance(value, list):
        for index, child in enumerate(value):
            yield from _non_finite(child, f"{path}[{index}]")
