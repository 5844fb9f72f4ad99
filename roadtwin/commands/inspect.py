from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import click

from roadtwin.options import JSON, option, with_options
from roadtwin.world_options import FILE_OPTIONS, SCENARIO_OPTIONS, WorldChoice

_WHY_SITES = "with positions and no times, it is read as sites; for a trace, say --columns time=COLUMN or --row-s"


@click.command()
@click.argument("file", type=click.Path(path_type=Path))
@option("--as", "kind", type=click.Choice(["trace", "drive", "sites"]), help="What FILE is.  [default: by its content]")
@with_options([*FILE_OPTIONS, *SCENARIO_OPTIONS])
@option(
    "--plot",
    type=click.Path(dir_okay=False, path_type=Path),
    help="The PNG to draw.  [default: NAME.inspect.png, here]",
)
@option("--no-plot", is_flag=True, help="Draw nothing.")
@JSON
def command(file: Path, kind: str | None, plot: Path | None, no_plot: bool, as_json: bool, **values: Any) -> None:
    """Show how a trace, a drive log or a list of sites is understood, and draw a map of it. FILE may be a folder."""
    from roadtwin import tables
    from vehicle_sim.files.formats import format_of, stem
    from vehicle_sim.files.hints import counts_text
    from vehicle_sim.files.kinds import kind_of
    from vehicle_sim.files.sites import SCHEMA, SiteFile, SiteTable
    from vehicle_sim.files.table.roles import ColumnMap
    from vehicle_sim.study import inspection, maps

    world, notes = WorldChoice(**values), list[str]()
    found = kind or ("trace" if world.sites else kind_of(file, world.hints()))
    if found == "sites":
        radius_m = WorldChoice(world.scenario, world.changes).load().scenario.road.rsu_radius_m
        site_file = SiteFile(file, ColumnMap(SCHEMA, world.columns))
        table = SiteTable(site_file, world.hints(), radius_m, beside_degrees=world.coordinates == "degrees")
        sites = table.whole()
        table.report(notes.append)
        if not kind and format_of(file, world.hints()) != "poi":
            notes.append(_WHY_SITES)
        facts, draw = inspection.describe_sites(table, sites), partial(maps.plot_sites, table, sites)
    else:
        # No episode is run, so none is prepared.
        world = replace(world, trace=file, slots=1) if found == "trace" else replace(world, drives=(file,))
        experiment = world.load(warn=notes.append)
        facts, draw = inspection.describe(experiment), partial(maps.plot, experiment)
    click.echo(tables.as_json(facts) if as_json else inspection.as_text(facts))
    for note in notes:
        if not (facts["rows"] and note.endswith(counts_text(facts["rows"]))):  # That one is the line on rows.
            click.echo(f"Note: {note}", err=True)
    if not no_plot:
        plot = plot or Path(f"{stem(file.resolve())}.inspect.png")
        draw(file.resolve().name, plot)
        click.echo(f"Drew {plot}", err=True)
