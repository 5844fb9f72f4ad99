"""The flags that choose a world, shared by every command that simulates one."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from roadtwin.options import option, with_options

if TYPE_CHECKING:
    from offloading.arrays import Floats
    from vehicle_sim import Experiment, Hints

_PATH = click.Path(path_type=Path)
_MAX_SEEDS = 10_000

FILE_OPTIONS = [
    option(
        "--sites",
        type=_PATH,
        help="A table or SUMO POI file of RSUs and base stations for a trace, in place of the grid.",
    ),
    option("--net", type=_PATH, help="A SUMO .net.xml, whose streets are drawn."),
    option("--window", metavar="FROM,TO", help="Use only this time, such as 300,600 or 08:00,+600."),
    option("--bbox", metavar="W,S,E,N", help="Use only this area, in the file's coordinates."),
    option("--columns", metavar="MAP", help="Roles of a table's columns, such as id=1,time=2,lat=Latitude."),
    option(
        "--coordinates",
        type=click.Choice(["metres", "feet", "degrees"]),
        help="What x and y are, if the file does not say.",
    ),
    option("--max-gap-s", type=float, help="A longer silence starts a new trip.  [default: by each vehicle's step]"),
    option("--fps", type=float, help="Frames a second, for a table that counts time in frames."),
    option("--row-s", type=float, help="The time from row to row, for a table with no column of times."),
    option("--dates", type=click.Choice(["day-first", "month-first"]), help="Where 6/4/2021 leaves it open."),
    option("--encoding", help="The files' encoding, if not UTF-8, UTF-16 or Windows-1252."),
    option("--decimal", type=click.Choice(["point", "comma"]), help="Decimal mark, where 1,234 leaves it open."),
]
SCENARIO_OPTIONS = [
    option(
        "--scenario", default="city", help="downtown, highway, city, perception, paper, paper-static or a TOML file."
    ),
    option("--set", "changes", metavar="KEY=VALUE", multiple=True, help="Change a scenario setting. Repeatable."),
]
_OPTIONS = [
    *SCENARIO_OPTIONS,
    option("--vehicles", type=click.IntRange(1), help="Short for --set road.vehicles=N."),
    option("--slots", type=click.IntRange(1), help="End each episode after this many slots."),
    option(
        "--trace",
        type=_PATH,
        help="Vehicles' positions: a .sumocfg to run, or a file or folder of SUMO, GPS, GPX, KML, NMEA or ns-2 data.",
    ),
    option("--drive", "drives", type=_PATH, multiple=True, help="Measured drive logs: files or folders."),
    option("--learn-from", type=_PATH, multiple=True, help="Earlier drive logs, which the fleet has learned from."),
    option("--channel", metavar="FILE.py:NAME", help="Your own channel model, for real-time rules."),
    option("--cost", metavar="FILE.py:NAME", help="Your own cost of a task, for real-time rules."),
    *FILE_OPTIONS,
]


@dataclass(frozen=True)
class WorldChoice:
    """The flags' values. Nothing is read until `load`."""

    scenario: str = "city"
    changes: tuple[str, ...] = ()
    vehicles: int | None = None
    slots: int | None = None
    trace: Path | None = None
    drives: tuple[Path, ...] = ()
    learn_from: tuple[Path, ...] = ()
    sites: Path | None = None
    columns: str | None = None
    coordinates: Any = None
    encoding: str | None = None
    decimal: Any = None
    net: Path | None = None
    window: str | None = None
    bbox: str | None = None
    max_gap_s: float | None = None
    fps: float | None = None
    channel: str | None = None
    cost: str | None = None
    row_s: float | None = None
    dates: Any = None

    def hints(self) -> "Hints":
        from vehicle_sim import Hints

        return Hints(**{each.name: getattr(self, each.name) for each in fields(Hints)})

    def streets(self) -> "list[Floats]":
        """Those of --net alone, in its own metres, for vehicles that report from elsewhere."""
        from vehicle_sim.files.streets import read_network

        return read_network(self.net, self.encoding).streets if self.net else []

    def load(
        self, more_changes: Mapping[str, Any] | None = None, warn: Callable[[str], object] | None = None
    ) -> "Experiment":
        from vehicle_sim import load_experiment
        from vehicle_sim.files.scenario_file import parse_changes

        vehicles = {"road.vehicles": self.vehicles} if self.vehicles else {}
        return load_experiment(
            self.scenario,
            parse_changes(self.changes) | vehicles | dict(more_changes or {}),
            trace=self.trace,
            sites=self.sites,
            drives=self.drives,
            learn_from=self.learn_from,
            net=self.net,
            hints=self.hints(),
            slots=self.slots,
            channel=self.channel,
            cost=self.cost,
            warn=warn or (lambda message: click.echo(f"Note: {message}", err=True)),
        )


def world_options(command: Callable[..., None]) -> Callable[..., None]:
    """Adds the flags, and hands them to the command as `world`. The command must allow extra arguments."""

    @wraps(command)
    def with_world(**values: Any) -> None:
        # The shell turns `--drive *.csv` into one value and many arguments.
        extra = click.get_current_context().args
        if extra:
            takers = [name for name in ("drives", "learn_from") if values[name]]
            if len(takers) != 1:
                advice = " It may belong to --drive or to --learn-from: give folders, or repeat the flag." * bool(
                    takers
                )
                raise click.UsageError(f"Got an unexpected argument ({extra[0]}).{advice}")
            values[takers[0]] += tuple(map(Path, extra))
        command(world=WorldChoice(**{each.name: values.pop(each.name) for each in fields(WorldChoice)}), **values)

    return with_options(_OPTIONS)(with_world)


WITH_WORLD: dict[str, Any] = {"allow_extra_args": True}
"""The context settings of a command that takes `world_options`."""


def parse_seeds(context: click.Context, parameter: click.Parameter, text: str) -> list[int]:
    seeds: list[int] = []
    for part in text.split(","):
        match = re.fullmatch(r"\s*(\d{1,10})\s*(?:-\s*(\d{1,10})\s*)?", part, re.ASCII)
        span = range(int(match[1]), int(match[2] or match[1]) + 1) if match else range(0)
        if not 0 < len(span) <= _MAX_SEEDS - len(seeds):
            raise click.BadParameter(f"'{text}' is not a list such as 1-10 or 3,5,8, of at most {_MAX_SEEDS:,} seeds")
        seeds += span
    return list(dict.fromkeys(seeds))


SEEDS = option("--seeds", default="1-10", callback=parse_seeds, help="The seeds to run, such as 1-10 or 3,5,8.")
