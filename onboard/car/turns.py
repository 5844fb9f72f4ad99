"""A stream runs one frame at a time in the car: its model may not bear two, and two would only both be late."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar


class Busy(Exception):
    """The car is on an earlier frame, so this one is left out."""


class Processor:
    def __init__(self, waits: bool) -> None:
        self.lock, self._waits = threading.Lock(), waits

    def take(self, can_block: bool) -> bool:
        """Whether it is now held. A coroutine that has to wait goes ahead instead, as its loop allows."""
        if (is_held := self.lock.acquire(blocking=self._waits and can_block)) or self._waits:
            return is_held
        raise Busy


PROCESSOR = ContextVar[Processor | None]("processor", default=None)


def is_car_busy() -> bool:
    return (processor := PROCESSOR.get()) is not None and processor.lock.locked()


@contextmanager
def turn_in_the_car(can_block: bool) -> Iterator[None]:
    """Outside a stream, every call may run at once. So may those that a frame's own run makes."""
    processor = PROCESSOR.get()
    is_held = processor is not None and processor.take(can_block)
    outer = PROCESSOR.set(None)
    try:
        yield
    finally:
        PROCESSOR.reset(outer)
        if processor and is_held:
            processor.lock.release()
