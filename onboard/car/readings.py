"""Where a vehicle is and what its modems show, as last fed by the caller, and the rate that it last measured."""

import sys
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple, TypeVar

import msgspec
import numpy as np
from msgspec.structs import asdict, replace

from offloading.errors import InputError
from onboard.car.results import Seen
from twin_api import BaseStation, Location, RoutePoint
from twin_api.messages import MAX_ROUTE_POINTS, check_route, is_placeholder

_RATE_HOLDS_S = 5.0
"""A car covers about 100 m in this time. After it, what the fleet knows of the place is the better guide."""
_FASTEST_MBPS = 1e5
_UNKNOWN_CELLS = {str(2**bits - 1) for bits in (31, 32, 63)}
_UNKNOWN_RATES = (2**31 - 1, -(2**15), -sys.float_info.max)
"""255 Mbit/s can be true."""
_Message = TypeVar("_Message")


class Readings(NamedTuple):
    location: Location | None
    links: tuple[tuple[str, BaseStation], ...]
    """Each modem's, with its name."""


def with_measured_rate(link: BaseStation, seconds_a_mb: Seen | None, now: float) -> BaseStation:
    """The rate of the last upload is a reading like the others while it is fresh, but displaces none of them.

    A report has a rate or an SNR. Were the SNR left out after each upload, the fleet would never learn what it means.
    """
    if (
        link.uplink_mbps is not None
        or link.snr_db is not None
        or seconds_a_mb is None
        or now - seconds_a_mb.at > _RATE_HOLDS_S
    ):
        return link
    return replace(link, uplink_mbps=float(f"{min(8 / seconds_a_mb.value, _FASTEST_MBPS):.3g}"))


def known(**fields: Any) -> dict[str, Any]:
    """The fields as plain values, without None and NaN, which is how sensors say that they do not know."""
    plain = {name: value.item() if isinstance(value, np.generic) else value for name, value in fields.items()}
    return {name: value for name, value in plain.items() if value is not None and value == value}


def modem_reading(cell: object, network: object, uplink_mbps: object, **signals: object) -> BaseStation:
    """A known rate takes the place of the SNR, and a modem's placeholders are unknown."""
    fields = known(id=cell, network=network, uplink_mbps=None if uplink_mbps in _UNKNOWN_RATES else uplink_mbps)
    fields |= {name: value for name, value in known(**signals).items() if not is_placeholder(value)}
    if "uplink_mbps" in fields:
        fields.pop("snr_db", None)
    fields["id"] = None if "id" not in fields or str(fields["id"]) in _UNKNOWN_CELLS else str(fields["id"])
    return checked(BaseStation, "this signal", fields)


def checked_route(points: Iterable[Mapping[str, float] | RoutePoint], where: Location | None) -> tuple[RoutePoint, ...]:
    """One that is too long is thinned evenly."""
    if not isinstance(points, Iterable):
        raise InputError(f"a route is a list of points, not {points!r}")
    route = []
    for number, point in enumerate(points):
        if not isinstance(fields := asdict(point) if isinstance(point, RoutePoint) else point, Mapping):
            raise InputError(f"a route's point is like {{'lat': 51.5, 'lon': 7.4, 'in_s': 30}}, not {point!r}")
        route.append(checked(RoutePoint, f"point {number} of this route", known(**fields)))
    try:
        check_route(tuple(route), where)
    except ValueError as error:
        raise InputError(f"cannot use this route: {error}") from None
    return tuple(
        route[at] for at in np.linspace(0, len(route) - 1, min(len(route), MAX_ROUTE_POINTS)).round().astype(int)
    )


def checked(message: type[_Message], what: str, fields: dict[str, Any]) -> _Message:
    """Refuse in the caller's thread what the twin would refuse in the background."""
    try:
        return msgspec.convert(fields, message)
    except msgspec.ValidationError as error:
        raise InputError(f"cannot use {what}: {error}") from None
