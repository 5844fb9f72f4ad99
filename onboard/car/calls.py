"""What passes between the dispatcher and its adviser: advice before a call, and a record after it."""

from typing import Literal, NamedTuple, Protocol

from offloading.model.actions import Target


class Kind(NamedTuple):
    """An offloadable function. `name` is its kind of task for the twin, and its model's name on a server."""

    name: str
    deadline_s: float


class Advice(NamedTuple):
    target: Target
    server: str | None = None
    """The edge server, if the target is `mec`."""
    give_up_after_s: float | None = None
    task_id: str | None = None
    """The twin's decision, for the first call that follows it."""
    probe: bool = False
    """The target looks bad, and is tried only to learn. So the call races the car, and the caller loses no time."""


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
    def latency_s(self) -> float:
        return self.attempts[-1].latency_s

    @property
    def missed_deadline(self) -> bool:
        return self.latency_s > self.deadline_s


class Adviser(Protocol):
    """Both methods are called in the caller's thread, and must return at once."""

    def advise(self, kind: Kind, size_mb: float) -> Advice: ...

    def record(self, advice: Advice, call: Call | None) -> None:
        """The end of each call that was advised. `call` is None if it raised, which says nothing of any place."""
