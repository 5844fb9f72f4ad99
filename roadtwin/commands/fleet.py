from typing import Any

import click

from roadtwin.options import CLIENT_OPTIONS, JSON, option, with_options
from roadtwin.world_options import WITH_WORLD, WorldChoice, parse_seeds, world_options


@click.command(context_settings=WITH_WORLD)
@with_options(CLIENT_OPTIONS)
@world_options
@option("--seeds", default="1", callback=parse_seeds, help="One episode each, such as 1-3.")
@option("--lockstep", is_flag=True, help="Wait for every answer and run as fast as they come, not by the wall's clock.")
@option("--repeat", is_flag=True, help="Go on with the next seeds until stopped.")
@option("--prefix", default="", show_default=False, help="Put this before each twin's id, to keep two fleets apart.")
@JSON
def command(world: WorldChoice, **values: Any) -> None:
    """Drive simulated vehicles that report to their twins and execute the twins' decisions.

    A vehicle whose answer misses its slot decides by itself, and that is counted.
    """
    from roadtwin.fleet_runner import FleetRun, stop_on_signals

    FleetRun(experiment=world.load(), **values).run(stop_on_signals())
