"""A user's own channel model and cost function: what each is given, and how it is loaded and checked."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from offloading.arrays import Bools, Floats, Ints
from offloading.errors import InputError
from offloading.policies.catalogue import imported
from offloading.policies.versions import version_of
from vehicle_sim.scenario import Scenario

_LARGEST = {"channel": 1e7, "cost": 1e30}


class Links(NamedTuple):
    """Links that have a cell, in some steps, oldest first. A channel model gives each one's Mbit/s when alone."""

    name: NDArray[np.str_]
    """`rsu`, `base_station`, an operator's name, or `direct-1` and so on."""
    vehicle: Ints
    """One number for each trip."""
    time_s: Floats
    x_m: Floats
    y_m: Floats
    speed_mps: Floats
    distance_m: Floats
    """To the antenna. NaN on a measured drive."""
    snr_db: Floats
    """With the next, what the built-in model or the log gives."""
    rate_mbps: Floats
    rng: np.random.Generator
    """A stream of its own, which follows from the seed."""


class EndedTasks(NamedTuple):
    """A cost function gives each one's whole part of the score."""

    finished: Bools
    """If not, it was dropped, or was closed when its vehicle left."""
    latency_s: Floats
    deadline_s: Floats
    energy_j: Floats
    rent: Floats
    quality: Floats
    size_mb: Floats
    gigacycles: Floats
    cost: Floats
    """The built-in cost and penalties."""


@dataclass(frozen=True)
class Model:
    role: str
    name: str
    version: str
    function: Callable[[Any], ArrayLike]

    def __call__(self, given: Links | EndedTasks) -> Floats:
        count, what = len(given[0]), f"the {self.role} model {self.name}"
        try:
            values = np.asarray(self.function(given), dtype=float)
        except Exception as error:  # The user's code may raise anything.
            raise InputError(f"{what} failed: {type(error).__name__}: {error}") from error
        if values.shape not in ((), (count,)):
            raise InputError(f"{what} answered {count} rows with shape {values.shape}; expected ({count},)")
        if (wrong := values[~((values >= 0) & (values <= _LARGEST[self.role]))]).size:
            raise InputError(f"{what} gave {wrong[0]:g}; its values must be from 0 to {_LARGEST[self.role]:g}")
        return np.broadcast_to(values, count)


class Models(NamedTuple):
    channel: Model | None = None
    cost: Model | None = None

    def record(self) -> dict[str, Any]:
        return {each.role: {"name": each.name, "version": each.version} for each in self if each}


NO_MODELS = Models()


def load_models(scenario: Scenario, channel: Any, cost: Any) -> Models:
    """Each is None, a function, or `file.py:name`."""
    given = {"channel": channel, "cost": cost}
    if not scenario.real_time and (role := next((role for role, spec in given.items() if spec), None)):
        raise InputError(f"--{role} needs the real-time rules; add --set rules=real-time")
    return Models(*(_load(role, spec) if spec else None for role, spec in given.items()))


def _load(role: str, spec: Any) -> Model:
    if not isinstance(spec, str):
        return Model(role, getattr(spec, "__name__", type(spec).__name__), version_of(inspect.getmodule(spec)), spec)
    if ":" not in spec:
        raise InputError(f"--{role} '{spec}' must name a function, as in models.py:my_{role}")
    try:
        module, function = imported(spec)
    except Exception as error:  # The user's module may raise anything.
        raise InputError(f"cannot load the {role} model {spec}: {type(error).__name__}: {error}") from error
    if not callable(function):
        raise InputError(f"the {role} model {spec} is a {type(function).__name__}; it must be a function")
    return Model(role, spec, version_of(module), function)
