"""What the routes share: reading a bounded body, and writing an answer or a refusal."""

import asyncio
from collections.abc import Mapping
from contextlib import suppress

import msgspec
from starlette.requests import Request
from starlette.responses import Response, StreamingResponse
from starlette.types import Message, Send

from twin_api.problems import Problem, problem

MAX_BODY_BYTES = 64 * 1024
MAX_BULK_BYTES = 4 * 1024 * 1024
"""For a batch or an import."""
MAX_POLICY_BYTES = 32 * 1024 * 1024
STALLED_S = 10
"""How long a peer may take to send a body, or to make room for the next part of a stream."""

_encode = msgspec.json.Encoder().encode


async def body(request: Request, limit: int = MAX_BODY_BYTES) -> bytes:
    """The whole body. One that is announced or turns out too large is refused without reading the rest."""
    parts, size, more = [], 0, True
    announced = next((int(value) for name, value in request.scope["headers"] if name == b"content-length"), 0)
    try:
        async with asyncio.timeout(STALLED_S):
            while more and max(size, announced) <= limit:
                message = await request.receive()
                if message["type"] != "http.request":
                    raise problem("bad_request", "The connection closed before the body ended")
                parts.append(message.get("body", b""))
                size, more = size + len(parts[-1]), message.get("more_body", False)
    except TimeoutError:
        raise problem("body_timeout", f"A body must arrive within {STALLED_S} s") from None
    if max(size, announced) > limit:
        raise problem("body_too_large", f"This route takes {limit:,} bytes")
    return b"".join(parts).removeprefix(b"\xef\xbb\xbf")


class Stream(StreamingResponse):
    """A stream that gives up on a reader who has stopped reading, which would otherwise hold it for ever."""

    async def stream_response(self, send: Send) -> None:
        async def send_in_time(message: Message) -> None:
            async with asyncio.timeout(STALLED_S):
                await send(message)

        with suppress(TimeoutError):
            await super().stream_response(send_in_time)


def answer(content: object, status: int = 200, headers: Mapping[str, str] | None = None) -> Response:
    return Response(_encode(content), status, headers, "application/json")


def refusal(refused: Problem, headers: Mapping[str, str] | None = None) -> Response:
    status, extra = refused.document.status, dict(headers or {})
    if status in (429, 503):
        extra["Retry-After"] = "1"
    if status == 401:
        extra["WWW-Authenticate"] = "Bearer"
    return Response(_encode(refused.document), status, extra, "application/problem+json")
