"""A token that may be renewed while the vehicle runs."""

import math
import threading
import time
from collections.abc import Callable

from offloading.errors import InputError
from onboard.car.notices import Notices

_ASK_EVERY_S = 1.0


class Token:
    """A user's function may be slow or fail, so only background threads ask it, and calls use what it `last` gave."""

    def __init__(self, source: str | Callable[[], str] | None, what: str, notices: Notices) -> None:
        self._what, self._notices, self._asked_at, self._lock = what, notices, -math.inf, threading.Lock()
        self._source = source if callable(source) else None
        self.last = None if source is None or callable(source) else self._checked(source)

    def renewed(self) -> str | None:
        with self._lock:
            if self._source and time.monotonic() >= self._asked_at + _ASK_EVERY_S:
                try:
                    self.last = self._checked(self._source())
                except Exception as error:  # The user's function may raise anything.
                    message = f"`{self._what}` failed, so the last one is used: {type(error).__name__}: {error}"
                    self._notices.warn("token", self._what, message=message)
                self._asked_at = time.monotonic()
        return self.last

    def _checked(self, token: object) -> str:
        if not (isinstance(token, str) and token.isascii() and token.strip().isprintable()):
            raise InputError(f"`{self._what}` must be one line of ASCII text, or a function that gives one")
        return token
