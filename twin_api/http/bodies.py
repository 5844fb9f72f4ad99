"""What the routes share: reading a bounded body, and writing an answer or a refusal."""

import asyncio
import time
from collections.abc import Mapping
from contextlib import suppress

import msgspec
from starlette.requests import Request
from starlette.responses import Response, StreamingResponse
from starlette.types import Message, Receive, Send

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
    parts, size, more, receive = [], 0, True, request.receive
    announced = int(dict(request.scope["headers"]).get(b"content-length", 0))
    give_up_at = time.monotonic() + STALLED_S
    while more and max(size, announced) <= limit:
        message = _if_arrived(receive) or await _awaited(receive, give_up_at)
        if message["type"] != "http.request":
            raise problem("bad_request", "The connection closed before the body ended")
        parts.append(message.get("body", b""))
        size, more = size + len(parts[-1]), message.get("more_body", False)
    if max(size, announced) > limit:
        raise problem("body_too_large", f"This route takes {limit:,} bytes")
    return b"".join(parts).removeprefix(b"\xef\xbb\xbf")


def _if_arrived(receive: Receive) -> Message | None:
    """Most bodies come with their headers, and a timer costs more than reading one."""
    waiting = receive().__await__()
    try:
        next(waiting)
    except StopIteration as done:
        message: Message = done.value
        return message
    waiting.close()
    return None


async def _awaited(receive: Receive, give_up_at: float) -> Message:
    try:
        async with asyncio.timeout(give_up_at - time.monotonic()):
            return await receive()
    except TimeoutError:
        raise problem("body_timeout", f"A body must arrive within {STALLED_S} s") from None


class _Json(Response):
    """A plain 200, without Starlette's work on the headers."""

    status_code, background = 200, None

    def __init__(self, content: bytes) -> None:
        self.body = content
        self.raw_headers = [(b"content-length", b"%d" % len(content)), (b"content-type", b"application/json")]


class Stream(StreamingResponse):
    """A stream that gives up on a reader who has stopped reading, which would otherwise hold it for ever."""

    async def stream_response(self, send: Send) -> None:
        async def send_in_time(message: Message) -> None:
            async with asyncio.timeout(STALLED_S):
                await send(message)

        with suppress(TimeoutError):
            await super().stream_response(send_in_time)


def answer(content: object, status: int = 200, headers: Mapping[str, str] | None = None) -> Response:
    if status == 200 and not headers:
        return _Json(_encode(content))
    return Response(_encode(content), status, headers, "application/json")


def refusal(refused: Problem, headers: Mapping[str, str] | None = None) -> Response:
    status, extra = refused.document.status, dict(headers or {})
    if status in (429, 503):
        extra["Retry-After"] = "1"
    if status == 401:
        extra["WWW-Authenticate"] = "Bearer"
    return Response(_encode(refused.document), status, extra, "application/problem+json")
