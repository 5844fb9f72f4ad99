"""The dashboard's streets. They are kept in Redis, so that every replica has them."""

import hashlib

import msgspec
from fastapi import APIRouter, Request, Response

from twin_api.http.bodies import answer, body
from twin_api.http.openapi import documented
from twin_api.http.routes import caller, service
from twin_api.store import keys
from twin_api.streets import MAX_STREETS_BYTES, Streets
from twin_api.twins.decoding import decode

router = APIRouter(prefix="/streets", tags=["fleet"], default_response_class=Response)

_EXAMPLE = {"lines": [[[0, 0], [250, 0]], [[125, -60], [125, 60]]]}


@router.get("", **documented(Streets))
async def read_streets(request: Request) -> Response:
    """The streets that the dashboard draws. Takes `If-None-Match`."""
    caller(request).require(write=False)
    database = service(request).database
    etag = await database.call("HGET", keys.STREETS, "etag")
    if etag and etag.decode() == request.headers.get("if-none-match"):
        return Response(status_code=304, headers={"ETag": etag.decode()})
    etag, document = await database.call("HMGET", keys.STREETS, "etag", "json")
    if document is None:
        return answer(Streets([]))
    return Response(document, 200, {"ETag": etag.decode(), "Cache-Control": "private, no-cache"}, "application/json")


@router.put("", **documented(None, Streets, _EXAMPLE))
async def replace_streets(request: Request) -> Response:
    """Replace the streets; no lines means none. They are a picture, and play no part in any decision."""
    caller(request).require(write=True)
    streets, database = decode(await body(request, MAX_STREETS_BYTES), Streets), service(request).database
    if streets.lines:
        document = msgspec.json.encode(streets)
        etag = f'"{hashlib.sha256(document).hexdigest()[:16]}"'
        await database.call("HSET", keys.STREETS, "etag", etag, "json", document)
    else:
        await database.call("DEL", keys.STREETS)
    return Response(status_code=204)
