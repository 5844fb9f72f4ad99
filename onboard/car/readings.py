"""Where a vehicle is and what its modem shows, as last fed by the caller."""

from typing import Any, NamedTuple, TypeVar

import msgspec
import numpy as np

from offloading.errors import InputError
from twin_api import BaseStation, Location

_Message = TypeVar("_Message")


class Readings(NamedTuple):
    location: Location | None
    link: BaseStation


def known(**fields: Any) -> dict[str, Any]:
    """The fields as plain values, without None and NaN, which is how sensors say that they do not know."""
    plain = {name: value.item() if isinstance(value, np.generic) else value for name, value in fields.items()}
    return {name: value for name, value in plain.items() if value is not None and value == value}


def checked(message: type[_Message], what: str, fields: dict[str, Any]) -> _Message:
    """Refuse in the caller's thread what the twin would refuse in the background."""
    try:
        return msgspec.convert(fields, message)
    except msgspec.ValidationError as error:
        raise InputError(f"cannot use {what}: {error}") from None
