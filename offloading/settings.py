"""The base of every settings object, and readable messages for the ones that fail to validate."""

from collections.abc import Iterator, Mapping
from difflib import get_close_matches
from typing import Any, TypeVar, get_args

from annotated_types import Ge, Gt, Le, Lt
from pydantic import BaseModel, ConfigDict, ValidationError, ValidationInfo, field_validator
from pydantic_core import ErrorDetails

from offloading.errors import InputError


class Settings(BaseModel):
    """Frozen and validated: unknown keys, NaN and infinities are refused."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, use_attribute_docstrings=True)

    @field_validator("*", mode="before")
    @classmethod
    def _true_is_not_one(cls, value: Any, info: ValidationInfo) -> Any:
        if isinstance(value, bool) and cls.model_fields[info.field_name or ""].annotation in (int, float):
            raise ValueError("it must be a number")
        return value


AnySettings = TypeVar("AnySettings", bound=BaseModel)


def validated(model: type[AnySettings], values: Mapping[str, Any], source: str) -> AnySettings:
    """Build `model`, or raise an InputError that names `source` and each field at fault."""
    try:
        return model.model_validate(values)
    except ValidationError as error:
        faults = "; ".join(explain(model, fault) for fault in error.errors())
        raise InputError(f"{source}: {faults}") from None


def explain(model: type[BaseModel], fault: ErrorDetails) -> str:
    """One fault in words: the field, its value, and its range or the nearest key."""
    path = ".".join(str(part) for part in fault["loc"])
    if fault["type"] == "extra_forbidden":
        return f"unknown key '{path}'{_suggestion(model, fault['loc'])}"
    reason = fault["msg"].removeprefix("Value error, ")
    if not path:
        return reason
    if fault["type"] == "missing":
        return f"'{path}' is missing"
    if fault["type"].startswith(("greater_than", "less_than")) and (bounds := _bounds(model, fault["loc"])):
        reason = f"it must be {bounds}"
    return f"'{path}' is {fault['input']!r}: {reason[0].lower()}{reason[1:]}"


def _nested(annotation: Any) -> type[BaseModel] | None:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(_nested, get_args(annotation))), None)


def _owner(model: type[BaseModel], location: tuple[int | str, ...]) -> type[BaseModel]:
    for part in location[:-1]:
        if part in model.model_fields:
            model = _nested(model.model_fields[str(part)].annotation) or model
    return model


def _keys(model: type[BaseModel], prefix: str = "") -> Iterator[str]:
    for name, field in model.model_fields.items():
        yield prefix + name
        if nested := _nested(field.annotation):
            yield from _keys(nested, f"{prefix}{name}.")


def _suggestion(model: type[BaseModel], location: tuple[int | str, ...]) -> str:
    """The nearest key beside the unknown one, or else a key of that name in another table."""
    typed = str(location[-1])
    siblings = list(_owner(model, location).model_fields)
    paths = {key.rpartition(".")[2]: key for key in sorted(_keys(model), key=len, reverse=True)}
    if typed not in paths and (close := get_close_matches(typed, siblings, n=1)):
        return f" (did you mean '{'.'.join([*map(str, location[:-1]), close[0]])}'?)"
    if close := get_close_matches(typed, paths, n=1, cutoff=0.85):
        return f" (did you mean '{paths[close[0]]}'?)"
    return f" (the keys here are {', '.join(siblings)})"


def _bounds(model: type[BaseModel], location: tuple[int | str, ...]) -> str:
    field = _owner(model, location).model_fields.get(str(location[-1]))
    words = {Gt: ("above", "gt"), Ge: ("at least", "ge"), Lt: ("below", "lt"), Le: ("at most", "le")}
    limits = [limit for limit in (field.metadata if field else []) if type(limit) in words]
    return " and ".join(f"{words[type(x)][0]} {getattr(x, words[type(x)][1]):g}" for x in limits)
