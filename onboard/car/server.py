"""One inference server, as a vehicle sees it: whether it answers, what it serves, and how far away it is."""

import asyncio
import socket
import struct
import time
from collections import deque
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple
from urllib.parse import quote

import httpx
import msgspec
from msgspec import Struct

from offloading.errors import InputError, RoadtwinError
from onboard.car.notices import Notices
from onboard.wire.bodies import BINARY_EXTENSION, JSON_LENGTH_HEADER, Body, read_body, write_body
from onboard.wire.signatures import IS_TUPLE, SERVER_TIME, WORKER_NAME, from_outputs
from onboard.wire.values import Tensor, WireError

_CHECK_TIMEOUT_S = 2.0
_ROUND_TRIPS_KEPT = 3
"""The least of them counts: the others may have waited behind an upload, or for a new connection."""
_KEEP_ALIVE_S = 60.0
_RESET_ON_CLOSE = (socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
"""Otherwise the kernel would go on sending an upload that was given up, and keep the link from the next."""
_LEAST_UPLOAD_S = 0.001
"""An upload's time is a difference of measurements, which noise can take below zero."""
_NOT_SERVED = (401, 403, 404)
_QUOTED_LENGTH = 300


class ServerError(RoadtwinError):
    """No usable result came from a server."""


class Reply(NamedTuple):
    """Only a roadtwin worker says how long it took, so with other servers the times are None."""

    result: Any
    upload_s: float | None
    run_s: float | None


class _ServerMetadata(Struct):
    name: str | None = None
    extensions: list[str] | None = None


class _Input(Struct):
    name: str


class _ModelMetadata(Struct):
    inputs: list[_Input] | None = None


class InferenceServer:
    """Its coroutines run on one event loop. The rest may be called from any thread."""

    def __init__(self, name: str, url: str, token: str | None, notices: Notices) -> None:
        self.name, self._notices = name, notices
        self.rtt_s = 0.0
        self._round_trips_s: deque[float] = deque(maxlen=_ROUND_TRIPS_KEPT)
        self._answers = False
        self._about: _ServerMetadata | None = None
        self._input_names: dict[str, list[str]] = {}
        """Of each function that it is known to serve."""
        try:
            address = httpx.URL(url)
            if address.scheme not in ("http", "https") or not address.host:
                raise ValueError("it must start with http:// or https://")
            headers = {"Authorization": f"Bearer {token.strip()}"} if token else {}
            transport = httpx.AsyncHTTPTransport(
                # The dispatcher bounds the calls, and a call must never wait for a connection.
                limits=httpx.Limits(max_connections=None, keepalive_expiry=_KEEP_ALIVE_S),
                socket_options=[_RESET_ON_CLOSE],
            )
            self._http = httpx.AsyncClient(base_url=address, headers=headers, transport=transport, timeout=None)
        except (httpx.InvalidURL, ValueError, TypeError) as error:
            raise InputError(f"cannot use the URL '{url}' of {name}, and its token: {error}") from None

    def serves(self, function: str) -> bool:
        return self._answers and function in self._input_names

    def request(self, function: str, inputs: Sequence[Tensor], by_position: bool) -> Body:
        """Arguments given by position take the input names of another server's model, if those are not ours."""
        about, names = self._about or _ServerMetadata(), self._input_names.get(function, [])
        may_rename = by_position and about.name != WORKER_NAME
        if may_rename and len(names) == len(inputs) and set(names) != {each.name for each in inputs}:
            inputs = [each._replace(name=name) for each, name in zip(inputs, names, strict=True)]
        if BINARY_EXTENSION not in (about.extensions or []):
            return write_body("inputs", inputs, (), {})
        answer_in_binary = {"parameters": {"binary_data_output": True}}
        return write_body("inputs", inputs, [each.name for each in inputs], answer_in_binary)

    async def infer(self, function: str, body: Body) -> Reply:
        """Cancelling this resets the connection, which tells the server that its caller has gone."""
        started, path = time.perf_counter(), f"{_model_path(function)}/infer"
        try:
            async with self._http.stream("POST", path, content=body.content, headers=body.headers) as response:
                first_byte_s = time.perf_counter() - started
                await response.aread()
            if response.status_code in _NOT_SERVED:
                self._input_names.pop(function, None)
            _require_success(response)
            document, outputs = read_body("outputs", response.content, response.headers.get(JSON_LENGTH_HEADER))
            result = from_outputs(outputs, document.parameter(IS_TUPLE) is True)
        except httpx.HTTPError as error:
            self._lose()
            raise ServerError(_cause(error)) from error
        except WireError as error:
            raise ServerError(str(error)) from error
        server_s = document.parameter(SERVER_TIME)
        if not isinstance(server_s, float) or not 0 <= server_s <= first_byte_s:
            return Reply(result, None, None)
        return Reply(result, max(first_byte_s - server_s - self.rtt_s, _LEAST_UPLOAD_S), server_s)

    async def check(self, functions: Collection[str]) -> None:
        """Measure the round trip, and ask about the functions that it is not known to serve."""
        try:
            if self._about is None:
                self._about = msgspec.json.decode(await self._get("/v2"), type=_ServerMetadata)
            started = time.perf_counter()
            await self._get("/v2/health/live")
            self._round_trips_s.append(time.perf_counter() - started)
            self.rtt_s, self._answers = min(self._round_trips_s), True
            for function in set(functions) - self._input_names.keys():
                await self._ask_about(function)
        except TimeoutError:  # An outage, after which it will be the same server.
            self._answers = False
            self._notices.warn("silent", self.name, message=f"{self.name} is silent for {_CHECK_TIMEOUT_S:g} s")
        except (httpx.HTTPError, ServerError, msgspec.DecodeError) as error:
            self._lose()
            self._notices.warn("check", self.name, message=f"{self.name} is not usable for now: {_cause(error)}")

    async def close(self) -> None:
        await self._http.aclose()

    async def _ask_about(self, function: str) -> None:
        try:
            model = msgspec.json.decode(await self._get(_model_path(function)), type=_ModelMetadata)
        except ServerError as error:
            self._notices.warn("model", self.name, function, message=f"{self.name} does not serve {function}: {error}")
        else:
            self._input_names[function] = [each.name for each in model.inputs or []]

    async def _get(self, path: str) -> bytes:
        async with asyncio.timeout(_CHECK_TIMEOUT_S):
            return _require_success(await self._http.get(path)).content

    def _lose(self) -> None:
        """What answers next at its address may be another program."""
        self._answers, self._about, self._input_names = False, None, {}


def _model_path(function: str) -> str:
    return f"/v2/models/{quote(function, safe='')}"


def _require_success(response: httpx.Response) -> httpx.Response:
    if not response.is_success:
        raise ServerError(f"it answered {response.status_code} {response.text[:_QUOTED_LENGTH]!r}")
    return response


def _cause(error: Exception) -> str:
    return str(error) or "the connection was lost"
