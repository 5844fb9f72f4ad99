"""A plain function in a thread of its own, and waiting for whichever of some futures ends first."""

import contextvars
import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any


def in_thread(function: Callable[[], Any], name: str, daemon: bool = False) -> Future[Any]:
    future: Future[Any] = Future()
    future.set_running_or_notify_cancel()

    def run() -> None:
        try:
            future.set_result(function())
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=contextvars.copy_context().run, args=(run,), name=name, daemon=daemon).start()
    return future


def wait_for_first(futures: list[Future[Any]], timeout_s: float | None) -> None:
    """`concurrent.futures.wait` would not notice one that is cancelled because the vehicle closes."""
    ended = threading.Event()
    for future in futures:
        future.add_done_callback(lambda _: ended.set())
    ended.wait(timeout_s)
