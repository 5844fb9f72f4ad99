"""Many twins at once."""

import math
import time
from collections.abc import AsyncIterator
from contextlib import AbstractContextManager, suppress
from typing import Annotated

from fastapi import APIRouter, Query, Request, Response
from starlette.types import Receive, Scope, Send

from offloading.experience.fleet import MAX_ROWS
from twin_api import answers
from twin_api.client import EVICTED_HEADER
from twin_api.http.bodies import MAX_BULK_BYTES, Stream, answer, body
from twin_api.http.openapi import TASK, TELEMETRY, documented
from twin_api.http.routes import Explain, caller, service
from twin_api.messages import MAX_ID_LENGTH, Batch
from twin_api.problems import problem
from twin_api.store.finder import Circle, Filter
from twin_api.twins.decoding import decode_batch

router = APIRouter(tags=["fleet"], default_response_class=Response)

_LINES = "application/x-ndjson"
_BATCH = {"reports": [{"id": "demo-2", "telemetry": TELEMETRY}], "decisions": [{"id": "demo-2", "task": TASK}]}
_EXPORTED = '{"format": 1, "id": "demo-3", "revision": 1, "profile": {"cpu_ghz": 12}, "state": null, "history": []}'


@router.post("/twins/batch", **documented(answers.BatchResults, Batch, _BATCH))
async def batch(request: Request, explain: Explain = False) -> Response:
    """Many vehicles' reports, then their decisions. Each item succeeds or fails by itself."""
    given = decode_batch(await body(request, MAX_BULK_BYTES))
    return answer(await service(request).twins.batch(caller(request), given, explain))


@router.get("/twins", **documented(answers.TwinPage))
async def list_twins(
    request: Request,
    after: Annotated[str, Query(max_length=MAX_ID_LENGTH, description="The last page's `next`.")] = "",
    limit: Annotated[int, Query(ge=1, le=1000)] = 100,
    site: Annotated[str | None, Query(max_length=MAX_ID_LENGTH, description="An RSU, base station or server.")] = None,
    state: answers.State | None = None,
    max_age_s: Annotated[float | None, Query(ge=0, le=1e10, description="Since the last report arrived.")] = None,
    near: Annotated[str | None, Query(description="LAT,LON,METRES. Only twins that report degrees can match.")] = None,
) -> Response:
    """The twins that pass every filter, by id. A page may be short and still have a `next`."""
    caller(request).require(write=False)
    wanted = Filter(site, state, max_age_s, None if near is None else _circle(near))
    return answer(await service(request).twins.page(after, limit, wanted))


@router.get("/twins/export", **documented(_LINES))
async def export_twins(request: Request) -> Response:
    """Every twin with its history, and then the fleet's experience, one JSON document a line.

    `X-Evicted-Keys` is there if Redis has evicted keys: twins that were among them are lost, and in no export.
    """
    caller(request).require(write=True)
    lines, evicted = await service(request).backups.export()
    return Stream(lines, media_type=_LINES, headers={EVICTED_HEADER: str(evicted)} if evicted else None)


@router.post("/twins/import", **documented(answers.Imported, "text/plain", _EXPORTED))
async def import_twins(
    request: Request, replace: Annotated[bool, Query(description="Overwrite twins that exist.")] = False
) -> Response:
    """Restore twins from the lines of an export. Those that exist are skipped, unless `replace` is set."""
    caller(request).require(write=True)
    lines = (await body(request, MAX_BULK_BYTES)).splitlines()
    return answer(await service(request).backups.import_lines(lines, replace))


@router.get("/experience", **documented(answers.Experience))
async def read_experience(
    request: Request, limit: Annotated[int, Query(ge=1, le=MAX_ROWS, description="For each list.")] = 5000
) -> Response:
    """What the fleet's outcomes have taught, the best known first. It holds no vehicle ids."""
    caller(request).require(write=False)
    return answer(await service(request).learning.summary(limit))


@router.delete("/experience", **documented(None))
async def clear_experience(request: Request) -> Response:
    """Forget it all, on every replica. Twins and their histories stay."""
    caller(request).require(write=True)
    await service(request).learning.clear()
    return Response(status_code=204)


@router.get("/events", **documented("text/event-stream"))
async def events(
    request: Request,
    twin: Annotated[str | None, Query(description="Only this twin. A vehicle's token implies its own.")] = None,
    seconds: Annotated[
        float | None,
        Query(gt=0, le=1e9, description="End the stream after this long.", openapi_examples={"short": {"value": 2}}),
    ] = None,
) -> Response:
    """Server-sent `digest` events (see the Digest schema), two a second from each replica."""
    who, found = caller(request), service(request)
    twin = twin or (who.twin_id if who.role == "vehicle" else found.settings.twin)
    twin_id = twin and found.twins.permitted(who, twin, write=False)
    await found.database.ping()
    return _Events(found.feed.stream(who, twin_id, min(who.expires_at, time.time() + (seconds or math.inf))))


class _Events(Response):
    """Holds a place among the feed's readers for exactly as long as it is being sent."""

    def __init__(self, stream: AbstractContextManager[AsyncIterator[bytes]]) -> None:
        super().__init__()
        self._stream = stream

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        headers = {"Cache-Control": "no-store", "X-Accel-Buffering": "no"}
        with self._stream as events:
            await Stream(events, media_type="text/event-stream", headers=headers)(scope, receive, send)


def _circle(text: str) -> Circle:
    with suppress(ValueError, TypeError):
        circle = Circle(*map(float, text.split(",")))
        if abs(circle.lat) <= 90 and abs(circle.lon) <= 180 and 0 <= circle.radius_m < math.inf:
            return circle
    raise problem("invalid_field", "near: give a latitude, a longitude and metres, such as 51.51,7.46,500", "near")
