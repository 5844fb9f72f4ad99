from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from roadtwin.options import JSON, option, with_options
from roadtwin.world_options import FILE_OPTIONS, SCENARIO_OPTIONS, WorldChoice


@click.command()
@click.argument("file", type=click.Path(path_type=Path))
@option("--as", "kind", type=click.Choice(["trace", "drive"]), help="What FILE is.  [default: by its content]")
@with_options([*FILE_OPTIONS, *SCENARIO_OPTIONS])
@option(
    "--plot",
    type=click.Path(dir_okay=False, path_type=Path),
    help="The PNG to draw.  [default: NAME.inspect.png, here]",
)
@option("--no-plot", is_flag=True, help="Draw nothing.")
@JSON
def command(file: Path, kind: str | None, plot: Path | None, no_plot: bool, as_json: bool, **values: Any) -> None:
    """Show how a trace or a drive log, or a folder of either, is understood, and draw a map of it."""
    from roadtwin import tables
    from vehicle_sim.files.formats import stem
    from vehicle_sim.files.hints import counts_text
    from vehicle_sim.files.recordings import kind_of
    from vehicle_sim.study import inspection

    world, notes = WorldChoice(**values), list[str]()
    is_trace = (kind or ("trace" if world.sites else kind_of(file, world.hints()))) == "trace"
    experiment = (replace(world, trace=file) if is_trace else replace(world, drives=(file,))).load(warn=notes.append)
    facts = inspection.describe(experiment)
    click.echo(tables.as_json(facts) if as_json else inspection.as_text(facts))
    for note in notes:
        if not (facts["rows"] and note.endswith(counts_text(facts["rows"]))):  # That one is the line on rows.
            click.echo(f"Note: {note}", err=True)
    if not no_plot:
        plot = plot or Path(f"{stem(file.resolve())}.inspect.png")
        inspection.plot(experiment, file.resolve().name, plot)
        click.echo(f"Drew {plot}", err=True)
