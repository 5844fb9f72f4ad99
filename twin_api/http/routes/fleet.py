"""Many twins at once."""

import math
import time
from typing import Annotated

from fastapi import APIRouter, Query, Request, Response

from twin_api import answers
from twin_api.http.bodies import MAX_BULK_BYTES, Stream, answer, body
from twin_api.http.openapi import TASK, TELEMETRY, documented
from twin_api.http.routes import caller, service
from twin_api.messages import MAX_ID_LENGTH, Batch
from twin_api.twins.decoding import decode_batch

router = APIRouter(tags=["fleet"], default_response_class=Response)

_LINES = "application/x-ndjson"
_BATCH = {"reports": [{"id": "demo-2", "telemetry": TELEMETRY}], "decisions": [{"id": "demo-2", "task": TASK}]}
_EXPORTED = '{"format": 1, "id": "demo-3", "revision": 1, "profile": {"cpu_ghz": 12}, "state": null, "history": []}'


@router.post("/twins/batch", **documented(answers.BatchResults, Batch, _BATCH))
async def batch(request: Request) -> Response:
    """Many vehicles' reports, then their decisions. Each item succeeds or fails by itself."""
    reports, decisions = decode_batch(await body(request, MAX_BULK_BYTES))
    return answer(await service(request).twins.batch(caller(request), reports, decisions))


@router.get("/twins", **documented(answers.TwinPage))
async def list_twins(
    request: Request,
    after: Annotated[str, Query(max_length=MAX_ID_LENGTH, description="The last page's `next`.")] = "",
    limit: Annotated[int, Query(ge=1, le=1000)] = 100,
) -> Response:
    """The twins, by id. A page may be short and still have a `next`."""
    caller(request).require(write=False)
    return answer(await service(request).twins.page(after, limit))


@router.get("/twins/export", **documented(_LINES))
async def export_twins(request: Request) -> Response:
    """Every twin with its history, one JSON document a line."""
    caller(request).require(write=True)
    await service(request).database.ping()
    return Stream(service(request).twins.export(), media_type=_LINES)


@router.post("/twins/import", **documented(answers.Imported, "text/plain", _EXPORTED))
async def import_twins(
    request: Request, replace: Annotated[bool, Query(description="Overwrite twins that exist.")] = False
) -> Response:
    """Restore twins from the lines of an export. Those that exist are skipped, unless `replace` is set."""
    caller(request).require(write=True)
    lines = (await body(request, MAX_BULK_BYTES)).splitlines()
    return answer(await service(request).twins.import_lines(caller(request), lines, replace))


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
    stream = found.feed.stream(twin_id, min(who.expires_at, time.time() + (seconds or math.inf)))
    return Stream(
        stream, media_type="text/event-stream", headers={"Cache-Control": "no-store", "X-Accel-Buffering": "no"}
    )
