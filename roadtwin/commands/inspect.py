from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from roadtwin.options import JSON, option, with_options
from roadtwin.world_options import FILE_OPTIONS, SCENARIO_OPTIONS, WorldChoice


@click.command()
@click.argument("file", type=click.Path(path_type=Path))
@with_options([*FILE_OPTIONS, *SCENARIO_OPTIONS])
@option(
    "--plot",
    type=click.Path(dir_okay=False, path_type=Path),
    help="The PNG to draw.  [default: NAME.inspect.png, here]",
)
@option("--no-plot", is_flag=True, help="Draw nothing.")
@JSON
def command(file: Path, plot: Path | None, no_plot: bool, as_json: bool, **values: Any) -> None:
    """Show how a trace, a drive log or a folder of logs is understood, and draw a map of it."""
    from roadtwin import tables
    from vehicle_sim.study import inspection

    world = WorldChoice(**values)
    is_trace = inspection.is_trace(file, world.hints())
    notes: list[str] = []
    experiment = (replace(world, trace=file) if is_trace else replace(world, drives=(file,))).load(warn=notes.append)
    mobility: Any = experiment.mobility
    facts = (inspection.describe_trace if is_trace else inspection.describe_drives)(
        mobility, experiment.scenario.slot_s
    )
    click.echo(tables.as_json(facts) if as_json else inspection.as_text(facts))
    for note in notes[: -1 if facts["rows"] else None]:  # The last one repeats the line on rows.
        click.echo(f"Note: {note}", err=True)
    if not no_plot:
        name = file.resolve().name
        plot = plot or Path(f"{name.removesuffix('.gz').rsplit('.', 1)[0]}.inspect.png")
        (inspection.plot_trace if is_trace else inspection.plot_drives)(mobility, name, plot)
        click.echo(f"Drew {plot}", err=True)
