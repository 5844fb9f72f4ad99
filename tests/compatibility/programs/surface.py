"""Prints what a release lets programs use, as JSON: each name with the parts of it that go by position."""

import importlib
import inspect
import json
from pathlib import Path

import click
from offloading.catalogue import BASELINES, SHIPPED

import offloading
from roadtwin.cli import main
from twin_api.problems import PROBLEMS


def of_object(name, value):
    yield name, []
    if inspect.isclass(value):
        for member in (each for each in vars(value) if not each.startswith("_")):
            inner = vars(value)[member]
            yield from of_object(f"{name}.{member}", inner if inspect.isfunction(inner) else None)
    if inspect.isfunction(value) or (inspect.isclass(value) and not issubclass(value, Exception)):
        parameters = inspect.signature(value).parameters.values()
        yield f"{name}()", [each.name for each in parameters if each.kind == each.POSITIONAL_OR_KEYWORD]
        yield from ((f"{name}({each.name})", []) for each in parameters)
        yield from ((f"{name}({each.name}=)", []) for each in parameters if each.default is not each.empty)


def of_command(name, command):
    yield name, [each.name for each in command.params if isinstance(each, click.Argument)]
    yield from (
        (f"{name} {flag}", []) for each in command.params if isinstance(each, click.Option) for flag in each.opts
    )
    if isinstance(command, click.Group):
        context = click.Context(command)
        for each in command.list_commands(context):
            yield from of_command(f"{name} {each}", command.get_command(context, each))


code = Path(offloading.__file__).parents[1]
surface = dict(of_command("roadtwin", main))
surface |= {f"built in: {name}": [] for name in (*BASELINES, *SHIPPED, *PROBLEMS)}
for package in ("offloading", "twin_api", "vehicle_sim", "onboard"):
    if (code / package).exists():
        module = importlib.import_module(package)
        surface |= {key: parts for name in module.__all__ for key, parts in of_object(name, getattr(module, name))}
print(json.dumps(surface | {"code": str(code)}))
