"""A function that may be offloaded: what travels with its calls, and what the car runs in its place."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from types import MethodType
from typing import Any, NamedTuple

from offloading.errors import InputError
from onboard.car.calls import Kind, Model
from onboard.car.readings import checked
from onboard.wire.codecs import Codec, checked_codec
from onboard.wire.identity import code_mark, unbound
from onboard.wire.signatures import Parameters, is_async
from onboard.wire.trees import Classes
from twin_api import Task, Variant
from twin_api.messages import is_twin_id


@dataclass(frozen=True)
class Wishes:
    """The options of `Vehicle.offloadable`."""

    deadline_s: float = 4.0
    race: bool = False
    name: str | None = None
    version: str | int | None = None
    in_car: Callable[..., Any] | None = None
    in_car_quality: float | None = None
    codecs: Mapping[str, Codec] = field(default_factory=dict)


class Arguments(NamedTuple):
    """Of one call, with those that were bound."""

    owner: object
    """A method's object, or else the function."""
    args: tuple[Any, ...]
    kwargs: dict[str, Any]


class Function:
    def __init__(self, given: Callable[..., Any], wishes: Wishes) -> None:
        if not callable(given):
            raise InputError(f"offloadable takes a function, not a {type(given).__name__}")
        self.given, self.race, self.is_async, self._bound = given, wishes.race, is_async(given), unbound(given)
        self.inner = inner = self._bound.function
        self._takes_self = inspect.isfunction(inner) and Parameters(inner).names[:1] in (["self"], ["cls"])
        self.parameters = Parameters(MethodType(inner, object()) if self._takes_self else inner)
        self.in_car, self.classes = wishes.in_car or given, Classes(inner)
        self.codecs = {name: checked_codec(each) for name, each in wishes.codecs.items()}
        if unknown := [name for name in self.codecs if name not in self.parameters.names]:
            names = ", ".join(self.parameters.names) or "none"
            raise InputError(f"`codecs` names '{unknown[0]}', which is not a parameter. Those are: {names}")
        model = Model(
            _name_of(inner, wishes),
            _version_of(wishes),
            code_mark(inner),
            tuple(each.name for each in self.codecs.values()),
        )
        task = checked(Task, "this deadline", {"size_mb": 1, "kind": model.name, "deadline_s": wishes.deadline_s})
        encoded_quality = min((float(each.quality) for each in self.codecs.values()), default=None)
        self.kind = Kind(model, task.deadline_s, self._light_quality(wishes), encoded_quality)

    def arguments(self, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Arguments:
        args, kwargs = (*self._bound.args, *args), self._bound.keywords | kwargs
        if self._takes_self and args:
            return Arguments(args[0], args[1:], kwargs)
        return Arguments(getattr(self.inner, "__self__", None) or self.inner, args, kwargs)

    def _light_quality(self, wishes: Wishes) -> float | None:
        if (wishes.in_car is None) != (wishes.in_car_quality is None):
            raise InputError("give both `in_car` and `in_car_quality`, which is from 0 to 1, or neither")
        if wishes.in_car is None:
            return None
        if not callable(wishes.in_car) or is_async(wishes.in_car) != self.is_async:
            raise InputError(f"`in_car` must be {'an async' if self.is_async else 'a plain'} function, as the other is")
        return checked(Variant, "in_car_quality", {"name": "light", "quality": wishes.in_car_quality}).quality


def _name_of(function: Callable[..., Any], wishes: Wishes) -> str:
    name = getattr(function, "__name__", None) if wishes.name is None else wishes.name
    if not isinstance(name, str) or not is_twin_id(name) or name == "<lambda>":
        raise InputError(f"give {function!r} the name by which the servers know it, as in name='detect'")
    return name


def _version_of(wishes: Wishes) -> str | None:
    version = wishes.version
    if version is not None and not (isinstance(version, str | int) and is_twin_id(str(version))):
        raise InputError(f"a version is text with no '/', or a whole number, and not {version!r}")
    return None if version is None else str(version)
