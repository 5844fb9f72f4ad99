"""One twin."""

from typing import Annotated

from fastapi import APIRouter, Header, Path, Query, Request, Response

from offloading.model.profile import Profile
from twin_api import answers
from twin_api.http.bodies import answer, body
from twin_api.http.openapi import PROFILE, ROUTE, TASK, TELEMETRY, documented
from twin_api.http.routes import Explain, caller, service
from twin_api.messages import DecideRequest, ForecastRequest, Telemetry, WhatIf
from twin_api.twins.decoding import decode, decode_profile

router = APIRouter(prefix="/twin/{id}", tags=["twin"], default_response_class=Response)

Id = Annotated[
    str, Path(description="Up to 128 printable characters, with no '/'.", openapi_examples={"demo": {"value": "demo"}})
]
IfMatch = Annotated[str | None, Header(description="The ETag of the profile that you mean to replace.")]


def _permitted(request: Request, twin_id: str, *, write: bool) -> str:
    return service(request).twins.permitted(caller(request), twin_id, write=write)


@router.post("/telemetry", **documented(answers.Receipt, Telemetry, TELEMETRY))
async def report(request: Request, id: Id) -> Response:
    """Tell the twin how things stand. The first report creates it, with the default profile."""
    twin_id = _permitted(request, id, write=True)
    return answer(await service(request).twins.report(twin_id, decode(await body(request), Telemetry)))


@router.post(
    "/decide", **documented(answers.Decision, DecideRequest, {"task": TASK, "telemetry": TELEMETRY}, optional=True)
)
async def decide(request: Request, id: Id, explain: Explain = False) -> Response:
    """Say where a task should run. Asking again with the same trip, task id and attempt gives the same answer."""
    twin_id = _permitted(request, id, write=True)
    asked = decode(await body(request) or b"{}", DecideRequest)
    return answer(await service(request).twins.decide(twin_id, asked, explain))


@router.post(
    "/what-if",
    **documented(answers.Trial, WhatIf, {"task": TASK, "weights": {"delay": 0.9, "energy": 0.05, "rent": 0.05}}),
)
async def what_if(request: Request, id: Id) -> Response:
    """Try a task, or other weights, with no effect on the twin."""
    twin_id = _permitted(request, id, write=False)
    return answer(await service(request).twins.what_if(twin_id, decode(await body(request), WhatIf)))


@router.post("/forecast", **documented(answers.Forecast, ForecastRequest, {"route": ROUTE}, optional=True))
async def forecast(request: Request, id: Id) -> Response:
    """Each link's foreseen rate, spread and outage risk along the road ahead, from the fleet's map."""
    twin_id, asked = _permitted(request, id, write=False), decode(await body(request) or b"{}", ForecastRequest)
    return answer(await service(request).twins.forecast(caller(request), twin_id, asked))


@router.get("/neighbours", **documented(answers.Neighbourhood))
async def neighbours(request: Request, id: Id) -> Response:
    """What the twin has learned from the other twins at its RSU and base station."""
    return answer(await service(request).twins.neighbours(_permitted(request, id, write=False)))


@router.get("/history", **documented(answers.HistoryPage))
async def history(
    request: Request,
    id: Id,
    before: Annotated[int | None, Query(ge=1, description="Only decisions with a lower number.")] = None,
    limit: Annotated[int, Query(ge=1, le=1000)] = 20,
) -> Response:
    """Past decisions, newest first, each with its outcome once that has been reported."""
    return answer(await service(request).twins.history(_permitted(request, id, write=False), before, limit))


@router.get("", **documented(answers.TwinState))
async def read_twin(request: Request, id: Id) -> Response:
    """The twin's 5-tuple. The ETag is that of its profile."""
    state, etag = await service(request).twins.state(_permitted(request, id, write=False))
    return answer(state, headers={"ETag": etag, "Cache-Control": "no-store"})


@router.put("", **documented(answers.TwinState, Profile, PROFILE, creates=True))
async def set_profile(request: Request, id: Id, if_match: IfMatch = None) -> Response:
    """Replace the profile, or create the twin with it (201). What is left out takes its default.

    A profile that gives none of `slot_s`, `step_s` and `continuous` estimates in continuous time.
    """
    twin_id = _permitted(request, id, write=True)
    state, etag, created = await service(request).twins.set_profile(
        twin_id, decode_profile(await body(request), real_time=True), if_match
    )
    return answer(state, 201 if created else 200, {"ETag": etag})


@router.delete("", **documented(None))
async def delete_twin(request: Request, id: Id, if_match: IfMatch = None) -> Response:
    """Delete the twin and its history."""
    await service(request).twins.delete(_permitted(request, id, write=True), if_match)
    return Response(status_code=204)
