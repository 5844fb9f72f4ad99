from pathlib import Path

import click

from roadtwin.options import JSON, option
from roadtwin.world_options import WITH_WORLD, WorldChoice, parse_seeds, world_options


@click.command(context_settings=WITH_WORLD)
@option(
    "--policy",
    "policies",
    multiple=True,
    help="local, mec, cloud, random, greedy, a3c, a3c-paper, a3cl, dqn, an .onnx file, module:object, or hindsight "
    "(the optimum of a static queue). Repeatable.  [default: the first six, and hindsight where it exists]",
)
@option("--seeds", default="1-10", callback=parse_seeds, help="The seeds to run, such as 1-10 or 3,5,8.")
@world_options
@option("--sweep", metavar="KEY=A,B,C", help="Evaluate at each value of a scenario setting.")
@option(
    "--out",
    type=click.Path(path_type=Path),
    help="Write OUT.csv, and OUT.png of a sweep.  [default: sweep, if sweeping]",
)
@JSON
def command(
    policies: tuple[str, ...], seeds: list[int], world: WorldChoice, sweep: str | None, out: Path | None, as_json: bool
) -> None:
    """Compare policies on the same seeds, in the simulator."""
    from roadtwin.comparison import Comparison

    comparison = Comparison(world, policies, seeds, sweep)
    comparison.run()
    click.echo(comparison.as_json() if as_json else comparison.as_text())
    if out or sweep:
        click.echo(f"Wrote {' and '.join(map(str, comparison.write(out or Path('sweep'))))}", err=True)
