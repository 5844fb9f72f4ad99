"""The worker's routes: those of the Open Inference Protocol, and /metrics."""

import asyncio
import time
from collections.abc import Awaitable, Callable, Mapping
from importlib.metadata import version
from typing import Any

from prometheus_client import CONTENT_TYPE_LATEST, generate_latest
from starlette.applications import Starlette
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect, Request
from starlette.responses import JSONResponse, Response
from starlette.routing import Route

from onboard.wire.bodies import BINARY_EXTENSION, JSON_LENGTH_HEADER, Document, read_body, write_body
from onboard.wire.signatures import IS_TUPLE, RUN_TIME, SERVER_TIME, WORKER_NAME, Parameters, to_outputs
from onboard.wire.values import BYTES, WireError
from onboard.worker.metrics import Metrics
from onboard.worker.refusal import Refusal
from onboard.worker.runner import Finished, Runner
from onboard.worker.settings import WorkerSettings

Gate = Callable[[Request], None]
"""Raises a Refusal unless the request may be served."""

PROBES = ("/v2/health/live", "/v2/health/ready")
_VERSION = "1"
"""Of every function, for clients that ask for a model by version."""
_CALLER_LEFT = 499
"""nginx's status for it. Only the metrics see it."""
_MAX_ERROR_LENGTH = 1000


def create_app(functions: Mapping[str, Callable[..., Any]], settings: WorkerSettings, gate: Gate) -> Starlette:
    worker = _Worker(functions, settings)

    def route(path: str, endpoint: Callable[[Request], Awaitable[Response]], method: str = "GET") -> Route:
        async def guarded(request: Request) -> Response:
            gate(request)
            return await endpoint(request)

        return Route(path, guarded, methods=[method])

    routes = [*(route(path, worker.ready) for path in PROBES), route("/v2", worker.about)]
    routes.append(route("/metrics", worker.metrics))
    for model in ("/v2/models/{name}", f"/v2/models/{{name}}/versions/{_VERSION}"):
        routes += [route(model, worker.describe), route(f"{model}/ready", worker.function_ready)]
        routes.append(route(f"{model}/infer", worker.infer, "POST"))
    return Starlette(routes=routes, exception_handlers={Refusal: _refuse, HTTPException: _refuse})


async def _refuse(request: Request, error: Exception) -> Response:
    if isinstance(error, HTTPException):
        return JSONResponse({"error": error.detail}, error.status_code, error.headers)
    assert isinstance(error, Refusal)
    headers = {401: {"WWW-Authenticate": "Bearer"}, 503: {"Retry-After": "1"}}.get(error.status)
    # A message may quote the request, which may be long or hold lone surrogates.
    message = str(error)[:_MAX_ERROR_LENGTH].encode(errors="replace").decode()
    return JSONResponse({"error": message}, error.status, headers)


class _Worker:
    def __init__(self, functions: Mapping[str, Callable[..., Any]], settings: WorkerSettings) -> None:
        self._functions, self._settings, self._metrics = functions, settings, Metrics()
        self._parameters = {name: Parameters(function) for name, function in functions.items()}
        self._runner = Runner(settings, self._metrics)
        self._max_body_bytes = int(settings.max_body_mb * 1e6)
        self._upload_room_bytes = self._max_body_bytes * (settings.concurrency + settings.max_queue)
        """Uploads are bounded by bytes and not by number, since slow links keep many small ones open."""

    async def ready(self, request: Request) -> Response:
        return JSONResponse({request.scope["path"].rpartition("/")[2]: True})

    async def about(self, request: Request) -> Response:
        return JSONResponse({"name": WORKER_NAME, "version": version("roadtwin"), "extensions": [BINARY_EXTENSION]})

    async def metrics(self, request: Request) -> Response:
        return Response(generate_latest(self._metrics.registry), media_type=CONTENT_TYPE_LATEST)

    async def function_ready(self, request: Request) -> Response:
        return JSONResponse({"name": self._name_in(request), "ready": True})

    async def describe(self, request: Request) -> Response:
        """A Python function fixes no datatypes or shapes, so each tensor is listed as BYTES of any length."""
        name, anything = self._name_in(request), {"datatype": BYTES, "shape": [-1]}
        inputs = [{"name": each.name, **anything} for each in self._parameters[name].named]
        tensors = {"inputs": inputs, "outputs": [{"name": "output_0", **anything}]}
        return JSONResponse({"name": name, "versions": [_VERSION], "platform": "python", **tensors})

    async def infer(self, request: Request) -> Response:
        name = self._name_in(request)
        try:
            response = await self._answer(name, request)
        except ClientDisconnect:
            response = Response(status_code=_CALLER_LEFT)
        except Refusal as refusal:
            response = await _refuse(request, refusal)
        self._metrics.calls.labels(name, response.status_code).inc()
        return response

    def _name_in(self, request: Request) -> str:
        name: str = request.path_params["name"]
        if name not in self._functions:
            raise Refusal(404, f"this worker does not serve '{name}'; it serves: {', '.join(self._functions)}")
        return name

    async def _answer(self, name: str, request: Request) -> Response:
        content = await self._receive(request)
        received = time.perf_counter()
        try:
            document, inputs = read_body("inputs", content, request.headers.get(JSON_LENGTH_HEADER))
            args, kwargs = self._parameters[name].from_inputs(inputs)
        except WireError as error:
            raise Refusal(400, str(error)) from None
        call = asyncio.create_task(self._runner.run(name, self._functions[name], args, kwargs))
        caller_left = asyncio.ensure_future(request.receive())  # After the body, only a disconnect can come.
        try:
            await asyncio.wait([call, caller_left], return_when=asyncio.FIRST_COMPLETED)
            if not call.done():
                raise ClientDisconnect
        finally:
            call.cancel()
            caller_left.cancel()
        return _respond(name, document, call.result(), time.perf_counter() - received)

    async def _receive(self, request: Request) -> bytes:
        too_large = Refusal(413, f"the body is larger than {self._settings.max_body_mb:g} MB; see --max-body-mb")
        if int(request.headers.get("content-length", 0)) > self._max_body_bytes:
            raise too_large
        if request.headers.get("content-encoding", "identity") != "identity":
            raise Refusal(415, "the worker takes no compressed bodies")
        chunks: list[bytes] = []
        size, stream = 0, request.stream()
        try:
            while True:
                async with asyncio.timeout(self._settings.body_timeout_s):
                    if not (chunk := await anext(stream, b"")):
                        return b"".join(chunks)
                chunks.append(chunk)
                size += len(chunk)
                self._upload_room_bytes -= len(chunk)
                if size > self._max_body_bytes:
                    raise too_large
                if self._upload_room_bytes < 0:
                    raise Refusal(503, "too many uploads are in progress")
        except TimeoutError:
            raise Refusal(408, f"the upload paused for {self._settings.body_timeout_s:g} s") from None
        finally:
            self._upload_room_bytes += size


def _respond(name: str, asked: Document, finished: Finished, server_s: float) -> Response:
    try:
        outputs = {tensor.name: tensor for tensor in to_outputs(finished.result)}
    except WireError as error:
        raise Refusal(501, f"the result of {name} cannot be sent: {error}") from None
    in_binary = asked.parameter("binary_data_output", False)
    wanted = {each.name: each.parameter("binary_data", in_binary) for each in asked.outputs or []}
    wanted = wanted or dict.fromkeys(outputs, in_binary)
    if unknown := wanted.keys() - outputs.keys():
        raise Refusal(400, f"there is no output '{min(unknown)}'; {name} gave: {', '.join(outputs)}")
    parameters = {RUN_TIME: finished.run_s, SERVER_TIME: server_s, IS_TUPLE: type(finished.result) is tuple}
    fields = {"model_name": name, "model_version": _VERSION, "parameters": parameters}
    body = write_body(
        "outputs",
        [outputs[each] for each in wanted],
        [each for each, binary in wanted.items() if binary],
        fields if asked.id is None else {**fields, "id": asked.id},
    )
    return Response(body.content, headers=body.headers)
