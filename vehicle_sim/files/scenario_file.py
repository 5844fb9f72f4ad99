"""Scenario files: TOML that extends a built-in scenario, and `key=value` changes on top."""

import json
import tomllib
from collections.abc import Iterator, Mapping, Sequence
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from offloading.errors import InputError
from offloading.settings import validated
from vehicle_sim.built_in import BUILT_IN
from vehicle_sim.files.text import TextFile
from vehicle_sim.scenario import Scenario, merged

_MAX_BYTES = 1_000_000
_NOT_UTF_8 = "has text in an encoding other than UTF-8, such as Shift JIS or a Windows code page; save it as UTF-8"
_CLASSES_EXAMPLE = """\
# Vehicle classes, each with its own profile and task mix. What a class leaves out comes from above.
#
# [[classes]]
# name = "car"
# share = 0.9
#
# [[classes]]
# name = "bus"
# share = 0.1
# arrival_scale = 2.0
# profile = { cpu_ghz = 20.0, weights = { delay = 0.8, energy = 0.1, rent = 0.1 } }
# tasks = [{ share = 3, size_mb = [0.1, 0.5] }, { share = 1, gigacycles = [10, 20], deadline_s = 8.0 }]
"""


def load_scenario(spec: str | Path = "city", changes: Mapping[str, Any] | None = None) -> Scenario:
    """A built-in scenario by name, or a TOML file, with `changes` such as `{"road.vehicles": 50}`."""
    scenario = BUILT_IN[spec] if isinstance(spec, str) and spec in BUILT_IN else _from_file(Path(spec))
    return changed(scenario, changes) if changes else scenario


def changed(scenario: Scenario, changes: Mapping[str, Any]) -> Scenario:
    """A copy with new values at dotted keys. A number in a key picks from a list: `classes.0.share`."""
    values = scenario.settings()
    for key, value in changes.items():
        *tables, last = key.split(".")
        holder: Any = values
        try:
            for name in tables:
                holder = holder[int(name)] if isinstance(holder, list) else holder.setdefault(name, {})
            if isinstance(holder, list):
                holder[int(last)] = value
            else:
                holder[last] = merged(holder, {last: value})[last]
        except (ValueError, IndexError, AttributeError, TypeError):
            raise InputError(f"scenario {scenario.name} has no setting '{key}'") from None
    return _validated(values, f"scenario {scenario.name}")


def _validated(values: Mapping[str, Any], source: str) -> Scenario:
    if isinstance(channel := values.get("channel"), dict) and "model" in channel:
        raise InputError(f"{source}: unknown key 'channel.model'; give a model of your own with --channel FILE.py:NAME")
    return validated(Scenario, values, source)


def parse_changes(assignments: Sequence[str]) -> dict[str, Any]:
    """`key=value` texts as a mapping. A value is TOML, or failing that plain text."""
    changes = {}
    for assignment in assignments:
        key, equals, value = assignment.partition("=")
        if not equals or not key.strip():
            raise InputError(f"'{assignment}' is not of the form key=value, such as road.vehicles=50")
        changes[key.strip()] = parse_value(value)
    return changes


def parse_value(text: str) -> Any:
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (tomllib.TOMLDecodeError, RecursionError):
        return text.strip()


def template(scenario: Scenario) -> str:
    """A complete, commented scenario file."""
    lines = ['# Every key is optional: what is left out comes from the scenario named by "extends".']
    lines += [f'extends = "{scenario.name if scenario.name in BUILT_IN else "city"}"']
    lines += _table(scenario.model_copy(update={"name": f"my-{scenario.name}"}), "")
    for each in scenario.settings()["classes"]:
        lines += ["", "[[classes]]", *(f"{key} = {_toml(value)}" for key, value in each.items() if value is not None)]
    return "\n".join(lines) + "\n" + ("" if scenario.classes else f"\n{_CLASSES_EXAMPLE}")


def _table(settings: BaseModel, path: str) -> Iterator[str]:
    tables = {name: value for name, value in settings if isinstance(value, BaseModel)}
    for name, value in settings:
        if name not in tables and name != "classes":
            yield f"# {type(settings).model_fields[name].description}"
            yield f"# {name} is not set." if value is None else f"{name} = {_toml(value)}"
    for name, table in tables.items():
        yield from ("", f"# {(table.__doc__ or '').splitlines()[0]}", f"[{path}{name}]")
        yield from _table(table, f"{path}{name}.")


def _toml(value: Any) -> str:
    if isinstance(value, BaseModel):
        return _toml(value.model_dump())
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {_toml(each)}" for key, each in value.items() if each is not None) + " }"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(_toml, value)) + "]"
    return json.dumps(value, ensure_ascii=False)


def _from_file(path: Path) -> Scenario:
    if not path.suffix and not path.exists():
        raise InputError(_unknown(str(path)) + " or a TOML file")
    file = TextFile(path, max_bytes=_MAX_BYTES)
    text = "".join(f"{line}\n" for line in file.lines())
    try:
        values = tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        if file.legacy:  # In Shift JIS, GBK and Big5, half a character may be a backslash.
            raise InputError(f"{path} {_NOT_UTF_8}. As it is, it is not valid TOML: {error}") from None
        raise InputError(f"{path} is not valid TOML: {error}") from None
    if not text.strip():
        raise InputError(f"{path} is empty; `roadtwin scenario` prints a file to start from")
    if file.legacy and not str(values).isascii():
        raise InputError(f"{path} {_NOT_UTF_8}")
    if values.get("format", 1) != 1:
        raise InputError(f"{path} is in scenario format {values['format']!r}; this roadtwin reads format 1")
    base = values.pop("extends", "city")
    if not isinstance(base, str) or base not in BUILT_IN:
        raise InputError(f"{path} extends an {_unknown(str(base))}")
    return _validated(merged(BUILT_IN[base].settings() | {"name": path.stem}, values), str(path))


def _unknown(name: str) -> str:
    hint = "".join(f" (did you mean '{close}'?)" for close in get_close_matches(name.lower(), BUILT_IN, n=1))
    return f"unknown scenario '{name}'{hint}; use {', '.join(BUILT_IN)}"
