"""A call's attempt on one server: its request, and what became of it."""

import time
from concurrent.futures import Future
from typing import Any

from onboard.car.calls import ENCODED, Advice, Attempt
from onboard.car.reaching.connections import Payload
from onboard.car.reaching.routes import Encoded, Reply, Route
from onboard.car.running.functions import Arguments, Function
from onboard.wire.signatures import PATIENCE_HEADER
from onboard.wire.values import WireError, size_bytes

_HEADER_BYTES = 300
"""About what HTTP and the JSON document add to a request, so that no task has a size of zero."""


def size_mb(*values: object) -> float:
    return (_HEADER_BYTES + sum(map(size_bytes, values))) / 1e6


class Offload:
    """It raises a WireError if the arguments cannot be sent. Times are on the clock of `perf_counter`."""

    future: Future[Reply]

    def __init__(self, function: Function, arguments: Arguments, advice: Advice, route: Route, is_backup: bool) -> None:
        self.advice, self.route, self._is_backup, self.began_at = advice, route, is_backup, time.perf_counter()
        model, values = function.kind.model, function.parameters.by_name(arguments.args, arguments.kwargs)
        self._encoded_mb, self._encoding_s = None, 0.0
        if route.needs_codecs(model) or (advice.variant == ENCODED and route.decodes(model)):
            values |= {name: _encoded(function, name, values[name]) for name in function.codecs if name in values}
            self._encoded_mb, self._encoding_s = size_mb(*values.values()), time.perf_counter() - self.began_at
        self.request = route.request(model, values, len(arguments.args))
        patience_s = function.kind.deadline_s if advice.give_up_after_s is None else advice.give_up_after_s
        self.give_up_at, self.upload = (
            self.began_at + patience_s,
            Payload(self.request.body, advice.slow_after_s or patience_s),
        )
        if advice.slow_after_s:
            left_s = patience_s - self._encoding_s - advice.upload_s - route.rtt_s
            self.upload.sent_with[PATIENCE_HEADER] = f"{left_s:.4f}"

    def attempt(self, status: Any, latency_s: float, reply: Reply | None = None) -> Attempt:
        upload_s, run_s, waited_s = (reply.upload_s, reply.run_s, reply.waited_s) if reply else (None, None, None)
        target, server, link = self.route.way
        return Attempt(
            target=target,
            server=server,
            status=status,
            latency_s=latency_s,
            upload_s=upload_s,
            run_s=None if run_s is None else run_s + self._encoding_s,
            variant=ENCODED if self._encoded_mb else None,
            encoded_mb=self._encoded_mb,
            link=link,
            waited_s=waited_s,
            is_backup=self._is_backup,
        )


def _encoded(function: Function, name: str, value: Any) -> Encoded:
    codec = function.codecs[name]
    try:
        return Encoded(codec.name, bytes(codec.encode(value)))
    except Exception as error:  # A user's codec may raise anything.
        raise WireError(f"the codec {codec.name} failed on '{name}': {error}") from None
