"""The `roadtwin` command."""

import importlib
import io
import pkgutil
import sys
from typing import Any

import click

from offloading import RoadtwinError
from roadtwin import commands


class _Commands(click.Group):
    """Finds each command as `command` in the module of its name, and turns our errors into one line."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return [module.name for module in pkgutil.iter_modules(commands.__path__)]

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in self.list_commands(ctx):
            return None
        command: click.Command = importlib.import_module(f"{commands.__name__}.{cmd_name}").command
        return command

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except RoadtwinError as error:
            raise click.ClickException(str(error)) from error
        except MemoryError:
            raise click.ClickException("out of memory; try fewer vehicles, tasks or seeds") from None


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
@click.version_option(package_name="roadtwin")
def main() -> None:
    """Digital twins that decide where a vehicle's tasks run: in the car, at the roadside or in the cloud.

    Start with `roadtwin up`. A flag such as --redis-url can also be set as ROADTWIN_REDIS_URL.
    """
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # For terminals that lack a character of a name.
