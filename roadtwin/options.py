"""Flags that every command declares the same way."""

import os
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import click

Command = TypeVar("Command", bound=Callable[..., Any])


class _Option(click.Option):
    """Plainer help: a value is named for what it is, and a range is mentioned only when it is broken."""

    def make_metavar(self, ctx: click.Context) -> str:
        kind = self.type.name.partition(" ")[0]
        last_word = self.opts[0].rpartition("-")[2].upper()
        plain = {"integer": "N", "float": "SECONDS" if last_word == "S" else "X", "text": last_word}
        return self.metavar or plain.get(kind) or super().make_metavar(ctx)

    def get_help_extra(self, ctx: click.Context) -> Any:
        return {key: value for key, value in super().get_help_extra(ctx).items() if key != "range"}


def option(flag: str, *names: str, **settings: Any) -> Callable[[Command], Command]:
    """A click option that shows its default and also reads ROADTWIN_<FLAG> from the environment."""
    variable = "ROADTWIN_" + flag.lstrip("-").replace("-", "_").upper()
    return click.option(flag, *names, cls=_Option, **{"envvar": variable, "show_default": True, **settings})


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
