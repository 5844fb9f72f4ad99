"""Positions from gpsd, in its JSON protocol."""

import asyncio
from collections.abc import Callable
from contextlib import closing, suppress

import msgspec

from offloading.errors import InputError
from onboard.car.notices import Notices
from onboard.car.readings import checked, known
from twin_api import Location

_WATCH = b'?WATCH={"enable":true,"json":true};'
_FIX_LASTS_S, _RETRY_S = 5.0, 1.0
_TWO_DIMENSIONS = 2


class _Report(msgspec.Struct):
    """Those of the class TPV have a time, a position and a velocity."""

    kind: str = msgspec.field(name="class")
    mode: int = 0
    lat: float | None = None
    lon: float | None = None
    speed: float | None = None
    track: float | None = None


async def follow(host: str, port: int, tell: Callable[[Location | None], None], notices: Notices) -> None:
    """For ever. The position is unknown once gpsd has gone, or has had no fix for a while."""
    while True:
        try:
            async with asyncio.timeout(_FIX_LASTS_S) as patience:
                reader, writer = await asyncio.open_connection(host, port)
                with closing(writer):
                    writer.write(_WATCH)
                    async for line in reader:
                        if location := _location_in(line):
                            tell(location)
                            patience.reschedule(asyncio.get_running_loop().time() + _FIX_LASTS_S)
            cause = "it closed the connection"
        except (OSError, ValueError) as error:
            cause = str(error) or f"it has had no fix for {_FIX_LASTS_S:g} s"
        tell(None)
        notices.warn("gpsd", message=f"no position from gpsd at {host}:{port}: {cause}")
        await asyncio.sleep(_RETRY_S)


def _location_in(line: bytes) -> Location | None:
    with suppress(msgspec.DecodeError, InputError):
        report = msgspec.json.decode(line, type=_Report)
        if report.kind == "TPV" and report.mode >= _TWO_DIMENSIONS:
            fields = known(lat=report.lat, lon=report.lon, speed_mps=report.speed, heading_deg=report.track)
            return checked(Location, "this fix", fields)
    return None
