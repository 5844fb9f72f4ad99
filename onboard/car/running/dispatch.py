"""Functions wrapped so that each call runs where the adviser says."""

import functools
import os
from collections.abc import Callable
from typing import Any

import twin_api
from onboard.car.calls import Adviser, Model
from onboard.car.notices import Notices
from onboard.car.reaching.servers import Servers
from onboard.car.running.functions import Arguments, Function
from onboard.car.running.one_call import AsyncCall, PlainCall, Shared
from onboard.wire.identity import OFFLOADS


class Dispatcher:
    """No call waits for another: with `max_offloads` calls on their way already, the next one runs in the car."""

    def __init__(self, adviser: Adviser, servers: Servers, max_offloads: int, notices: Notices) -> None:
        self._shared = Shared(adviser, servers, notices, max_offloads)
        self.servers, self.notices, self.calls = servers, notices, self._shared.calls
        self._owners: dict[tuple[str, str | None], tuple[int, str | None]] = {}
        self._process = os.getpid()

    @property
    def is_forked(self) -> bool:
        """A child has none of the threads, and any lock may have been held as it was forked."""
        return os.getpid() != self._process

    def under_way(self) -> list[twin_api.Attempt]:
        return [each for call in list(self._shared.under_way) for each in call.under_way()]

    def wrap(self, function: Function) -> Callable[..., Any]:
        if not self.is_forked:
            self.servers.look_for(function.kind.model)

        def prepared(args: tuple[Any, ...], kwargs: dict[str, Any]) -> tuple[Arguments, Callable[[], Any]]:
            arguments = function.arguments(args, kwargs)
            self._check_name(function.kind.model, arguments.owner)
            self.servers.note_call()
            return arguments, functools.partial(function.in_car, *args, **kwargs)

        def plain(*args: Any, **kwargs: Any) -> Any:
            if self._must_stay():
                return function.in_car(*args, **kwargs)
            with PlainCall(self._shared, function, *prepared(args, kwargs)) as call:
                return call.run()

        async def awaited(*args: Any, **kwargs: Any) -> Any:
            if self._must_stay():
                return await function.in_car(*args, **kwargs)
            with AsyncCall(self._shared, function, *prepared(args, kwargs)) as call:
                return await call.run()

        wrapper = functools.wraps(function.given)(awaited if function.is_async else plain)
        setattr(wrapper, OFFLOADS, function.given)
        return wrapper

    def _check_name(self, model: Model, owner: object) -> None:
        """With a version, the user vouches for what a name stands for."""
        mine = (id(owner), model.code)
        if self._owners.setdefault(model[:2], mine) != mine and model.version is None:
            message = (
                f"two functions, or two objects' methods, are named {model.name}, and servers run one for both; "
                "give each a name of its own"
            )
            self.notices.warn("name", model.name, message=message)

    def _must_stay(self) -> bool:
        if is_forked := self.is_forked:
            message = "calls run in the car, because this process was forked from the Vehicle's; make one here instead"
            self.notices.warn("fork", message=message)
        return is_forked
