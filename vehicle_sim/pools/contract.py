"""What every pool does."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any, TypeVar

Item = TypeVar("Item")
Answer = TypeVar("Answer")
Send = Callable[[Any], object]


class Pool(ABC):
    """Functions, items and answers are pickled, and a job may run twice, so it should only compute its answer."""

    def map(self, function: Callable[[Item], Answer], items: Iterable[Item]) -> Iterator[Answer]:
        """Each item's answer, in the items' order. A job's exception is raised in its place."""
        return self.stream(partial(_silent, function), items, lambda _: None)

    @abstractmethod
    def stream(
        self, function: Callable[[Item, Send], Answer], items: Iterable[Item], receive: Send
    ) -> Iterator[Answer]:
        """Like `map`, for jobs with bulky output. What a job sends reaches `receive` once, before the job's answer."""


def _silent(function: Callable[[Item], Answer], item: Item, send: Send) -> Answer:
    return function(item)
