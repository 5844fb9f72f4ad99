"""The worker's routes: those of the Open Inference Protocol, and /metrics."""

import asyncio
from collections.abc import Awaitable, Callable, Mapping, Sequence
from importlib.metadata import version

from prometheus_client import CONTENT_TYPE_LATEST, generate_latest
from starlette.applications import Starlette
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect, Request
from starlette.responses import JSONResponse, Response
from starlette.routing import Route

from onboard.wire.bodies import BINARY_EXTENSION, JSON_LENGTH_HEADER
from onboard.wire.codecs import CODED, Codec, Jpeg
from onboard.wire.signatures import CODE, PATIENCE_HEADER, TREES, WAIT_HEADER, WORKER_NAME
from onboard.wire.values import BYTES
from onboard.worker.functions import Served
from onboard.worker.inference import Inference
from onboard.worker.metrics import Metrics
from onboard.worker.refusal import Refusal
from onboard.worker.runner import Runner
from onboard.worker.settings import WorkerSettings

Gate = Callable[[Request], None]
"""Raises a Refusal unless the request may be served."""

PROBES = ("/v2/health/live", "/v2/health/ready")
_CALLER_LEFT = 499
"""nginx's status for it. Only the metrics see it."""
_MAX_ERROR_LENGTH = 1000


def create_app(
    functions: Mapping[str, Served], settings: WorkerSettings, gate: Gate, codecs: Sequence[Codec] = ()
) -> Starlette:
    worker = _Worker(functions, settings, [Jpeg(), *codecs])

    def route(path: str, endpoint: Callable[[Request], Awaitable[Response]], method: str = "GET") -> Route:
        async def guarded(request: Request) -> Response:
            gate(request)
            return await endpoint(request)

        return Route(path, guarded, methods=[method])

    routes = [*(route(path, worker.ready) for path in PROBES), route("/v2", worker.about)]
    routes.append(route("/metrics", worker.metrics))
    for model in ("/v2/models/{name}", "/v2/models/{name}/versions/{version}"):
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


def _patience_s(request: Request) -> float:
    try:
        return float(request.headers.get(PATIENCE_HEADER, "inf"))
    except ValueError:
        raise Refusal(400, f"the header {PATIENCE_HEADER} must be a number") from None


class _Worker:
    def __init__(self, functions: Mapping[str, Served], settings: WorkerSettings, codecs: Sequence[Codec]) -> None:
        self._functions, self._settings, self._metrics = functions, settings, Metrics()
        self._codecs = {CODED + each.name: each for each in codecs}
        self._runner = Runner(settings, self._metrics)
        self._max_body_bytes = int(settings.max_body_mb * 1e6)
        self._upload_room_bytes = self._max_body_bytes * (settings.concurrency + settings.max_queue)
        """Uploads are bounded by bytes and not by number, since slow links keep many small ones open."""

    async def ready(self, request: Request) -> Response:
        return JSONResponse({request.scope["path"].rpartition("/")[2]: True}, headers=self._load())

    async def about(self, request: Request) -> Response:
        extensions = [BINARY_EXTENSION, TREES, *self._codecs]
        return JSONResponse({"name": WORKER_NAME, "version": version("roadtwin"), "extensions": extensions})

    async def metrics(self, request: Request) -> Response:
        return Response(generate_latest(self._metrics.registry), media_type=CONTENT_TYPE_LATEST)

    async def function_ready(self, request: Request) -> Response:
        return JSONResponse({"name": self._name_in(request), "ready": True})

    async def describe(self, request: Request) -> Response:
        """A Python function fixes no datatypes or shapes, so each tensor is listed as BYTES of any length."""
        name, anything = self._name_in(request), {"datatype": BYTES, "shape": [-1]}
        served = self._functions[name]
        inputs = [{"name": each, **anything} for each in served.parameters.names]
        tensors = {"inputs": inputs, "outputs": [{"name": "output_0", **anything}]}
        about = {"name": name, "versions": [served.version], "platform": "python", "parameters": {CODE: served.code}}
        return JSONResponse(about | tensors)

    async def infer(self, request: Request) -> Response:
        name = self._name_in(request)
        try:
            response = await self._answer(name, request)
        except ClientDisconnect:
            response = Response(status_code=_CALLER_LEFT)
        except Refusal as refusal:
            response = await _refuse(request, refusal)
        self._metrics.calls.labels(name, response.status_code).inc()
        response.headers.update(self._load())
        return response

    def _load(self) -> dict[str, str]:
        return {WAIT_HEADER: f"{self._runner.wait_s:.3g}"}

    def _name_in(self, request: Request) -> str:
        name: str = request.path_params["name"]
        if name not in self._functions:
            raise Refusal(404, f"this worker does not serve '{name}'; it serves: {', '.join(self._functions)}")
        served = self._functions[name].version
        if (asked := request.path_params.get("version", served)) != served:
            raise Refusal(404, f"this worker serves version {served} of '{name}', and not {asked}")
        return name

    async def _answer(self, name: str, request: Request) -> Response:
        content = await self._receive(request)
        served = self._functions[name]
        inference = Inference(name, served, self._codecs, content, request.headers.get(JSON_LENGTH_HEADER))
        call = asyncio.create_task(self._runner.run(served.function, inference, _patience_s(request)))
        caller_left = asyncio.ensure_future(request.receive())  # After the body, only a disconnect can come.
        try:
            await asyncio.wait([call, caller_left], return_when=asyncio.FIRST_COMPLETED)
            if not call.done():
                raise ClientDisconnect
        finally:
            call.cancel()
            caller_left.cancel()
        body = call.result()
        return Response(body.content, headers=body.headers)

    async def _receive(self, request: Request) -> bytearray:
        too_large = Refusal(413, f"the body is larger than {self._settings.max_body_mb:g} MB; see --max-body-mb")
        if int(request.headers.get("content-length", 0)) > self._max_body_bytes:
            raise too_large
        if request.headers.get("content-encoding", "identity") != "identity":
            raise Refusal(415, "the worker takes no compressed bodies")
        content, stream = bytearray(), request.stream()
        try:
            while True:
                async with asyncio.timeout(self._settings.body_timeout_s):
                    if not (chunk := await anext(stream, b"")):
                        return content
                content += chunk
                self._upload_room_bytes -= len(chunk)
                if len(content) > self._max_body_bytes:
                    raise too_large
                if self._upload_room_bytes < 0:
                    raise Refusal(503, "too many uploads are in progress")
        except TimeoutError:
            raise Refusal(408, f"the upload paused for {self._settings.body_timeout_s:g} s") from None
        finally:
            self._upload_room_bytes += len(content)
