"""From request bytes to messages, or to a problem that names the field at fault."""

import json
import math
import re
from collections.abc import Iterator
from typing import Annotated, Any, TypeVar

import msgspec
from pydantic import ValidationError

from offloading.profile import Profile
from offloading.settings import explain
from twin_api.messages import MAX_BATCH_ITEMS, MAX_ID_LENGTH, Batch, BatchDecide, BatchReport, Request, is_twin_id
from twin_api.problems import Problem, problem

Message = TypeVar("Message")
Items = Annotated[list[msgspec.Raw], msgspec.Meta(max_length=MAX_BATCH_ITEMS)]


class _UnreadBatch(Request):
    reports: Items = msgspec.field(default_factory=list)
    decisions: Items = msgspec.field(default_factory=list)


class Unreadable(msgspec.Struct):
    """A batch item that is wrong, and its id if that much could be read."""

    id: str | None
    problem: Problem


def checked_id(twin_id: str) -> str:
    if is_twin_id(twin_id):
        return twin_id
    detail = f"A twin's id is 1 to {MAX_ID_LENGTH} printable characters with no '/', and is not '.' or '..'"
    raise problem("invalid_field", detail, "id")


def decode(body: bytes | msgspec.Raw, kind: type[Message]) -> Message:
    try:
        return msgspec.json.decode(body, type=kind)
    except msgspec.ValidationError as error:
        raise _invalid(str(error)) from None
    except (msgspec.DecodeError, UnicodeError) as error:
        raise _malformed(bytes(body), str(error)) from None
    except RecursionError:
        raise problem("invalid_field", "The body nests too deeply") from None


def decode_batch(body: bytes) -> tuple[list[BatchReport | Unreadable], list[BatchDecide | Unreadable]]:
    """A wrong item spoils only itself."""
    try:
        batch = decode(body, Batch)
    except Problem:
        unread = decode(body, _UnreadBatch)
        return [_item(raw, BatchReport) for raw in unread.reports], [
            _item(raw, BatchDecide) for raw in unread.decisions
        ]
    return list(batch.reports), list(batch.decisions)


def decode_profile(body: bytes, *, real_time: bool = False) -> Profile:
    """With `real_time`, a profile that gives no slot rule is continuous."""
    given = decode(body, dict[str, Any])
    try:
        profile = Profile.model_validate_json(body, strict=True)
        is_free = real_time and given.keys().isdisjoint(("slot_s", "step_s", "continuous"))
        return profile.model_copy(update={"continuous": True}) if is_free else profile
    except ValidationError as error:
        fault = error.errors()[0]
        raise problem("invalid_field", explain(Profile, fault), ".".join(map(str, fault["loc"])) or None) from None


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


def _invalid(message: str) -> Problem:
    """msgspec says, for example, "Object contains unknown field `sped` - at `$.location`"."""
    cause, _, path = message.partition(" - at `")
    named = re.search(r"[Ff]ield `(.*?)`", cause, re.DOTALL)
    parts = (path.rpartition("$")[2].strip(".`"), named[1] if named else "")
    field = ".".join(filter(None, parts)) or None
    return problem("invalid_field", f"{field}: {cause}" if field else cause, field)


def _malformed(body: bytes, message: str) -> Problem:
    """NaN and Infinity are not JSON, but Python writes them, so they get a field like any wrong number."""
    try:
        field = next(_non_finite(json.loads(body), ""), None)
    except (ValueError, RecursionError):
        field = None
    if field is None:
        return problem("malformed_json", message)
    return problem("invalid_field", f"{field}: Expected a finite number", field)


def _non_finite(value: Any, path: str) -> Iterator[str]:
    if isinstance(value, float) and not math.isfinite(value):
        yield path.removeprefix(".")
    elif isinstance(value, dict):
        for key, child in value.items():
            yield from _non_finite(child, f"{path}.{key}")
    elif isinstance(value, list):
        for index, child in enumerate(value):
            yield from _non_finite(child, f"{path}[{index}]")
