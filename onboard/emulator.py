"""A vehicle's radio link, as a TCP relay on loopback that replays a drive's rate, round trip and outages.

Every connection through one `Emulator` shares its rate, in turns of ten milliseconds. The downlink has the same rate
as the uplink, and a budget of its own. No packet is lost and there is no slow start: a log's rates include those.
"""

import asyncio
import math
import socket
import struct
import threading
import time
from bisect import bisect_right
from collections.abc import Coroutine, Sequence
from contextlib import suppress
from typing import Any, Self, TypeVar
from urllib.parse import urlsplit

from offloading.errors import InputError

_TURN_S = 0.01
"""How long one connection sends before the next has its turn."""
_LOOKAHEAD_S = 0.005
"""A turn is booked this long before the last one ends, so that a late timer does not leave the link idle."""
_PACKET_BYTES = 1460
_BUFFER_BYTES = 32 * 10**6
"""Read ahead from a sender. Its reset comes behind its data, and must be seen before that data is sent on."""
_MAX_TURNS_IN_FLIGHT = 2000
_RESET_ON_CLOSE = struct.pack("ii", 1, 0)
_Result = TypeVar("_Result")


class Conditions:
    """A link's state over time. Each row holds until the next, the last for a mean step, and then it starts again."""

    def __init__(self, time_s: Sequence[float], uplink_mbps: Sequence[float], rtt_s: Sequence[float]) -> None:
        if not max(uplink_mbps) > 0:
            raise InputError("the link's rate is 0 all the way, so nothing would ever arrive")
        self._starts_s = [float(each - time_s[0]) for each in time_s]
        self.duration_s = self._starts_s[-1] * (1 + 1 / (len(time_s) - 1)) if len(time_s) > 1 else 1.0
        self._ends_s = [*self._starts_s[1:], self.duration_s]
        self._bytes_per_s = [float(each) * 1e6 / 8 for each in uplink_mbps]
        self._rtt_s = list(map(float, rtt_s))

    def row_at(self, time_s: float) -> int:
        return bisect_right(self._starts_s, time_s % self.duration_s) - 1

    def rtt_s(self, time_s: float) -> float:
        return self._rtt_s[self.row_at(time_s)]

    def bytes_per_s(self, time_s: float) -> float:
        return self._bytes_per_s[self.row_at(time_s)]

    def sent_by_s(self, start_s: float, size_bytes: float) -> float:
        """When the last byte has left. A rate of 0 is an outage, in which nothing moves."""
        laps, now_s = divmod(start_s, self.duration_s)
        row = self.row_at(now_s)
        while size_bytes > (room := self._bytes_per_s[row] * (self._ends_s[row] - now_s)) or not room:
            size_bytes -= room
            laps, row = (laps, row + 1) if row + 1 < len(self._starts_s) else (laps + 1, 0)
            now_s = self._starts_s[row]
        return laps * self.duration_s + now_s + size_bytes / self._bytes_per_s[row]


def address_of(url: str) -> tuple[str, int]:
    try:
        parts = urlsplit(url)
        if parts.scheme != "http" or not parts.hostname:
            raise ValueError("it must start with http://")
        return parts.hostname, parts.port or 80
    except ValueError as error:
        raise InputError(f"cannot emulate a link to '{url}': {error}") from None


class Emulator:
    """Runs in a thread of its own from `with` to its end. The replay begins `start_s` into the conditions."""

    def __init__(self, conditions: Conditions, start_s: float = 0.0) -> None:
        self.conditions, self._start_s = conditions, start_s
        self._free_at_s = {"up": -math.inf, "down": -math.inf}
        self.carried = {"up": 0, "down": 0}
        """Bytes."""
        self._listeners: list[asyncio.Server] = []
        self._relays: set[asyncio.Task[None]] = set()

    def __enter__(self) -> Self:
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, name="roadtwin-link", daemon=True)
        self._began = time.monotonic() - self._start_s
        self._thread.start()
        return self

    def __exit__(self, *exception: object) -> None:
        self._in_loop(self._close())
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()

    def time_s(self) -> float:
        return time.monotonic() - self._began

    def relay(self, url: str, *, extra_rtt_s: float = 0.0, port: int = 0) -> str:
        """The URL to use in place of `url`. `extra_rtt_s` is the way on from the base station, and back."""
        destination = address_of(url)

        def accept(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
            relay = asyncio.create_task(self._relay(reader, writer, destination, extra_rtt_s))
            self._relays.add(relay)
            relay.add_done_callback(self._relays.discard)

        try:
            # Only on loopback: further out, it would open a server that has no secret to the network.
            listener = self._in_loop(asyncio.start_server(accept, "127.0.0.1", port, limit=_BUFFER_BYTES))
        except OSError as error:
            raise InputError(f"cannot listen on port {port} for {url}: {error.strerror}") from None
        self._listeners.append(listener)
        return f"http://127.0.0.1:{listener.sockets[0].getsockname()[1]}{urlsplit(url).path}"

    def _in_loop(self, coroutine: Coroutine[Any, Any, _Result]) -> _Result:
        return asyncio.run_coroutine_threadsafe(coroutine, self._loop).result()

    async def _close(self) -> None:
        for listener in self._listeners:
            listener.close()
        for relay in self._relays:
            relay.cancel()
        await asyncio.gather(*self._relays, return_exceptions=True)

    async def _relay(
        self, from_car: asyncio.StreamReader, to_car: asyncio.StreamWriter, address: tuple[str, int], extra_rtt_s: float
    ) -> None:
        writers = [to_car]
        try:
            await self._sleep_until(self._arrival_s("up", 0, extra_rtt_s))  # TCP's handshake.
            await self._sleep_until(self._arrival_s("down", 0, extra_rtt_s))
            from_server, to_server = await asyncio.open_connection(*address, limit=_BUFFER_BYTES)
            writers.append(to_server)
            async with asyncio.TaskGroup() as directions:
                for way, reader, writer in (("up", from_car, to_server), ("down", from_server, to_car)):
                    in_flight: asyncio.Queue[tuple[float, bytes]] = asyncio.Queue(_MAX_TURNS_IN_FLIGHT)
                    directions.create_task(self._send(way, reader, in_flight, extra_rtt_s))
                    directions.create_task(self._deliver(in_flight, writer))
            while writers:
                writers.pop().close()
        except* OSError:
            pass  # One end has gone, and the other is told below.
        finally:
            for writer in writers:
                with suppress(OSError):
                    writer.get_extra_info("socket").setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, _RESET_ON_CLOSE)
                writer.transport.abort()

    async def _send(
        self, way: str, reader: asyncio.StreamReader, in_flight: asyncio.Queue[tuple[float, bytes]], extra_rtt_s: float
    ) -> None:
        """An empty chunk stands for the end of the stream."""
        while True:
            chunk = await reader.read(max(int(self.conditions.bytes_per_s(self.time_s()) * _TURN_S), _PACKET_BYTES))
            await in_flight.put((self._arrival_s(way, len(chunk), extra_rtt_s), chunk))
            if not chunk:
                return
            await self._sleep_until(self._free_at_s[way] - _LOOKAHEAD_S)

    async def _deliver(self, in_flight: asyncio.Queue[tuple[float, bytes]], writer: asyncio.StreamWriter) -> None:
        while True:
            arrival_s, chunk = await in_flight.get()
            await self._sleep_until(arrival_s)
            if not chunk:
                return writer.write_eof()
            writer.write(chunk)
            await writer.drain()

    def _arrival_s(self, way: str, size_bytes: int, extra_rtt_s: float) -> float:
        """Book the link for these bytes."""
        self.carried[way] += size_bytes
        sent_s = self._free_at_s[way] = self.conditions.sent_by_s(max(self.time_s(), self._free_at_s[way]), size_bytes)
        return sent_s + (self.conditions.rtt_s(sent_s) + extra_rtt_s) / 2

    async def _sleep_until(self, time_s: float) -> None:
        if (wait_s := time_s - self.time_s()) > 0:
            await asyncio.sleep(wait_s)
