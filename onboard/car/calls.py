"""What passes between the dispatcher and its adviser: advice before a call, and a record after it."""

from typing import Literal, NamedTuple, Protocol

from offloading.model.actions import Target

LIGHT, ENCODED = "in_car", "encoded"
"""The variants of a call: on the car's own lighter function, and with its arguments through their codecs."""


class Model(NamedTuple):
    """What a server must have."""

    name: str
    version: str | None = None
    code: str | None = None
    """The mark of the car's source for it."""
    codecs: tuple[str, ...] = ()


class Kind(NamedTuple):
    """An offloadable function. A quality is None where it has no such variant."""

    model: Model
    deadline_s: float
    light_quality: float | None = None
    encoded_quality: float | None = None


class Way(NamedTuple):
    """A server over a link."""

    target: Target
    server: str | None
    link: str | None


class Advice(NamedTuple):
    target: Target
    server: str | None = None
    """The edge server, if the target is `mec`."""
    give_up_after_s: float | None = None
    task_id: str | None = None
    """The twin's decision, for the first call that follows it."""
    probe: bool = False
    """The target looks bad, and is tried only to learn. So the call races the car, and the caller loses no time."""
    variant: str | None = None
    link: str | None = None
    upload_s: float = 0.0
    """With the next, what is foreseen."""
    slow_after_s: float = 0.0
    start_after_s: float = 0.0
    backups: tuple["Advice", ...] = ()
    """Other places to race, each from its `start_after_s`, or as soon as nothing else is under way."""

    @property
    def way(self) -> Way:
        return Way(self.target, self.server, self.link)


IN_THE_CAR = Advice("local")


class Attempt(NamedTuple):
    """One try at a call, in one place. Times that could not be measured are None."""

    target: Target
    server: str | None
    status: Literal["finished", "failed", "abandoned"]
    latency_s: float
    """From the start of the call to the end of this attempt."""
    upload_s: float | None = None
    run_s: float | None = None
    """With the time of any codecs."""
    variant: str | None = None
    encoded_mb: float | None = None
    link: str | None = None
    waited_s: float | None = None
    """The part of `run_s` in the server's queue."""
    is_backup: bool = False

    @property
    def way(self) -> Way:
        return Way(self.target, self.server, self.link)


class Call(NamedTuple):
    """A call that returned. Its last attempt gave the result."""

    function: str
    deadline_s: float
    size_mb: float
    result_mb: float
    attempts: tuple[Attempt, ...]

    @property
    def target(self) -> Target:
        return self.attempts[-1].target

    @property
    def server(self) -> str | None:
        return self.attempts[-1].server

    @property
    def link(self) -> str | None:
        return self.attempts[-1].link

    @property
    def variant(self) -> str | None:
        """`in_car`, `encoded`, or None for the function and the arguments as they were given."""
        return self.attempts[-1].variant

    @property
    def latency_s(self) -> float:
        return self.attempts[-1].latency_s

    @property
    def missed_deadline(self) -> bool:
        return self.latency_s > self.deadline_s


class Adviser(Protocol):
    """Both methods are called in the caller's thread, and must return at once."""

    def advise(self, kind: Kind, size_mb: float) -> Advice: ...

    def record(self, kind: Kind, advice: Advice, call: Call | None) -> None:
        """The end of each call that was advised. `call` is None if it raised, which says nothing of any place."""
