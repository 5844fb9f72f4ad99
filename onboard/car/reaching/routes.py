"""One inference server over one link: whether it answers, what it serves, and how far away it is."""

import asyncio
import math
import time
from collections import deque
from collections.abc import Collection, Mapping
from contextlib import suppress
from typing import Any, NamedTuple
from urllib.parse import quote

import msgspec
from msgspec import Struct

from onboard.car.calls import Model, Way
from onboard.car.notices import Notices
from onboard.car.reaching.connections import ConnectionLost, Connections, Payload, Response, ServerError
from onboard.car.reaching.foreign import Metadata, Unlike, added_a_batch, fitted_inputs, fitted_result
from onboard.car.reaching.pacing import Pacer
from onboard.wire.bodies import BINARY_EXTENSION, JSON_LENGTH_HEADER, Body, read_body, write_body
from onboard.wire.codecs import CODED
from onboard.wire.signatures import CODE, IS_TUPLE, RUN_TIME, SERVER_TIME, TREES, WAIT_HEADER, WORKER_NAME
from onboard.wire.trees import Classes, from_tensors, to_tensors
from onboard.wire.values import BYTES, Tensor, WireError, single, to_tensor

_CHECK_TIMEOUT_S = 2.0
_MOST_METADATA_BYTES = 1e6
_ROUND_TRIPS_KEPT = 3
"""The least of them counts: the others may have waited behind an upload, or for a new connection."""
_LEAST_UPLOAD_S = 0.001
"""An upload's time is a difference of measurements, which noise can take below zero."""
_NOT_SERVED, _CANNOT_SEND = (401, 403, 404), 501
_REST_S = 60.0
"""For a function whose result could not be used."""
_READS_BASE64, _READS_ONLY_TEXT = "mlserver", "kserve"
"""Others read bytes in binary, whether or not they list that extension. KServe's REST server then decodes them."""


class UnusableResult(ServerError):
    """The server did its work, and the result cannot travel or is not like the car's."""


class Encoded(NamedTuple):
    """An argument that has been through a codec."""

    codec: str
    data: bytes


class Request(NamedTuple):
    model: Model
    body: Body
    metadata: Metadata | None = None
    """Of another maker's model."""
    is_batch: bool = False


class Reply(NamedTuple):
    """Only a roadtwin worker says how long it took, so with other servers the times are None."""

    result: Any
    upload_s: float | None
    run_s: float | None
    waited_s: float | None = None


class _About(Struct):
    name: str | None = None
    extensions: list[str] | None = None

    def has(self, extension: str) -> bool:
        return extension in (self.extensions or [])


class Route:
    """Its coroutines run on one event loop. The rest may be called from any thread."""

    def __init__(
        self, name: str, way: Way, connections: Connections, pacer: Pacer, max_result_mb: float, notices: Notices
    ) -> None:
        self.name, self.connections, self._max_result_mb, self._notices = name, connections, max_result_mb, notices
        self.way, self.rtt_s, self._pacer = way, 0.0, pacer
        self.wait_s, self.heard_at = 0.0, -math.inf
        """What the server last said that a new call would wait, and when it last answered."""
        self.check_now = asyncio.Event()
        self._round_trips_s: deque[float] = deque(maxlen=_ROUND_TRIPS_KEPT)
        self._answers = False
        self._about: _About | None = None
        self._models: dict[Model, Metadata] = {}
        """Those that it is known to serve."""
        self._resting_until: dict[Model, float] = {}

    def serves(self, model: Model) -> bool:
        return self._answers and model in self._models and time.monotonic() >= self._resting_until.get(model, 0)

    def is_settled(self, models: Collection[Model]) -> bool:
        """There is nothing to find out by asking it again."""
        return self._answers and len(self._round_trips_s) == _ROUND_TRIPS_KEPT and self._models.keys() >= set(models)

    def decodes(self, model: Model) -> bool:
        """Another maker's model is given what the codecs make, if it takes bytes."""
        about, metadata = self._about or _About(), self._models.get(model, Metadata())
        if about.name == WORKER_NAME:
            return all(about.has(CODED + each) for each in model.codecs)
        inputs, as_bytes = metadata.inputs or [], about.name != _READS_ONLY_TEXT
        return sum(each.is_byte_array or (as_bytes and each.datatype == BYTES) for each in inputs) >= len(model.codecs)

    def needs_codecs(self, model: Model) -> bool:
        return bool(model.codecs) and (self._about or _About()).name != WORKER_NAME and self.decodes(model)

    def request(self, model: Model, values: Mapping[str, Any], by_position: int) -> Request:
        about, metadata = self._about or _About(), self._models.get(model, Metadata())
        if about.name == WORKER_NAME:
            inputs = [each for name, value in values.items() for each in _for_a_worker(name, value, about)]
            return Request(model, _in_binary(inputs, {TREES: True}))
        values = {name: value.data if isinstance(value, Encoded) else value for name, value in values.items()}
        inputs = fitted_inputs(values, by_position, metadata)
        raw = [each.name for each in inputs if each.datatype == BYTES and not each.content_type]
        if raw and about.name == _READS_ONLY_TEXT:
            raise WireError(f"KServe takes only text as BYTES; let its model take '{raw[0]}' as UINT8 of shape [-1]")
        is_binary = (
            about.has(BINARY_EXTENSION) or about.name == _READS_ONLY_TEXT or (raw and about.name != _READS_BASE64)
        )
        body = _in_binary(inputs, {}) if is_binary else write_body("inputs", inputs, (), {})
        return Request(model, body, metadata, added_a_batch(values, inputs, metadata))

    async def infer(self, request: Request, upload: Payload, classes: Classes, example: Any) -> Reply:
        """`example` is a result that the car gave, or None."""
        began, size, upload_s = time.monotonic(), len(request.body.content), None
        booking = self._pacer.call_began(size, upload.slow_after_s)
        try:
            reply = await self._infer(request, upload, classes, example)
            upload_s = reply.upload_s
            return reply
        except ConnectionLost:
            self._lose()
            self.check_now.set()
            raise
        except UnusableResult:
            self._resting_until[request.model] = time.monotonic() + _REST_S
            raise
        finally:
            self._pacer.call_ended(booking, (self.way, request.model), size, time.monotonic() - began, upload_s)

    async def check(self, models: Collection[Model]) -> None:
        """Measure the round trip, and ask about the functions that it is not known to serve."""
        try:
            if self._about is None:
                self._about = msgspec.json.decode(await self._get("/v2"), type=_About)
            started = time.perf_counter()
            await self._get("/v2/health/live")
            self._round_trips_s.append(time.perf_counter() - started)
            self.rtt_s, self._answers = min(self._round_trips_s), True
            for model in set(models) - self._models.keys():
                await self._ask_about(model)
        except TimeoutError:  # An outage, after which it will be the same server.
            self._answers = False
            self._notices.warn("silent", self.name, message=f"{self.name} is silent for {_CHECK_TIMEOUT_S:g} s")
        except (ServerError, msgspec.DecodeError) as error:
            self._lose()
            self._notices.warn("check", self.name, message=f"{self.name} is not usable for now: {error}")

    async def _infer(self, request: Request, upload: Payload, classes: Classes, example: Any) -> Reply:
        path = f"{_path_of(request.model)}/infer"
        response = self._heard(await self.connections.request(path, self._max_result_mb * 1e6, upload))
        if response.status in _NOT_SERVED:
            self._models.pop(request.model, None)
            self.check_now.set()
        try:
            content = response.successful().content
            document, outputs = read_body("outputs", content, response.headers.get(JSON_LENGTH_HEADER))
        except (ServerError, WireError) as error:
            raise (UnusableResult if response.status == _CANNOT_SEND else ServerError)(str(error)) from error
        try:
            if request.metadata is not None:
                return Reply(fitted_result(outputs, request.metadata, request.is_batch, example), None, None)
            values = tuple(from_tensors(outputs, classes).values())
            if len(values) != 1 and document.parameter(IS_TUPLE) is not True:
                raise Unlike(f"it gave {len(values)} outputs for one result")
        except WireError as error:
            raise UnusableResult(str(error)) from error
        result, server_s = (
            values if document.parameter(IS_TUPLE) is True else values[0],
            document.parameter(SERVER_TIME),
        )
        if not isinstance(server_s, float) or not 0 <= server_s <= response.first_byte_s:
            return Reply(result, None, None)
        upload_s, run_s = (
            max(response.first_byte_s - server_s - self.rtt_s, _LEAST_UPLOAD_S),
            document.parameter(RUN_TIME),
        )
        return Reply(
            result, upload_s, server_s, server_s - run_s if isinstance(run_s, float) and 0 <= run_s <= server_s else 0.0
        )

    async def _ask_about(self, model: Model) -> None:
        what = model.name if model.version is None else f"version {model.version} of {model.name}"
        try:
            metadata = msgspec.json.decode(await self._get(_path_of(model)), type=Metadata)
        except ConnectionLost:
            raise
        except ServerError as error:
            self._notices.warn("model", self.name, what, message=f"{self.name} does not serve {what}: {error}")
            return
        self._models[model], code = metadata, (metadata.parameters or {}).get(CODE)
        if model.version is None and code and model.code and code != model.code:
            message = (
                f"{self.name} has other code for {what} than the car, and may answer otherwise; give both a version"
            )
            self._notices.warn("code", self.name, what, message=message)
        if not self.decodes(model):
            message = f"{self.name} cannot decode the {', '.join(model.codecs)} of {what}, so nothing is encoded"
            self._notices.warn("codecs", self.name, what, message=message)

    async def _get(self, path: str) -> bytearray:
        async with asyncio.timeout(_CHECK_TIMEOUT_S):
            return self._heard(await self.connections.request(path, _MOST_METADATA_BYTES)).successful().content

    def _heard(self, response: Response) -> Response:
        self.wait_s, self.heard_at = 0.0, time.monotonic()
        with suppress(ValueError):
            self.wait_s = wait_s if 0 < (wait_s := float(response.headers.get(WAIT_HEADER, 0))) < math.inf else 0.0
        return response

    def _lose(self) -> None:
        """What answers next at its address may be another program."""
        self._answers, self._about, self._models, self._resting_until = False, None, {}, {}


def _for_a_worker(name: str, value: Any, about: _About) -> list[Tensor]:
    if isinstance(value, Encoded):
        return [single(name, value.data, CODED + value.codec)]
    return to_tensors(name, value) if about.has(TREES) else [to_tensor(name, value)]


def _in_binary(inputs: list[Tensor], parameters: dict[str, Any]) -> Body:
    fields = {"parameters": {"binary_data_output": True, **parameters}}
    return write_body("inputs", inputs, [each.name for each in inputs], fields)


def _path_of(model: Model) -> str:
    version = "" if model.version is None else f"/versions/{quote(model.version, safe='')}"
    return f"/v2/models/{quote(model.name, safe='')}{version}"
