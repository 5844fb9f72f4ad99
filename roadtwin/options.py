"""Flags that every command declares the same way."""

import os
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import click

Command = TypeVar("Command", bound=Callable[..., Any])


def option(flag: str, *names: str, **settings: Any) -> Callable[[Command], Command]:
    """A click option that shows its default and also reads ROADTWIN_<FLAG> from the environment."""
    variable = "ROADTWIN_" + flag.partition("/")[0].lstrip("-").replace("-", "_").upper()
    return click.option(flag, *names, **{"envvar": variable, "show_default": True, **settings})


def with_options(options: Sequence[Callable[[Any], Any]]) -> Callable[[Command], Command]:
    """Several options as one decorator, in the order of the list."""

    def decorate(command: Command) -> Command:
        for add in reversed(options):
            command = add(command)
        return command

    return decorate


JSON = option("--json", "as_json", is_flag=True, help="Print JSON instead of text.")
CLIENT_OPTIONS = [
    option("--url", default="http://127.0.0.1:8000", help="The twin service."),
    option("--token", help="An operator's token, if the service has a secret."),
]
DEVICE = option("--device", default="auto", help="Where to train: auto, cpu, cuda or cuda:N.")
WORKERS = option(
    "--workers",
    type=click.IntRange(1, 256),
    default=lambda: min(os.cpu_count() or 1, 8),
    show_default="one a core, up to 8",
    help="Worker processes.",
)
