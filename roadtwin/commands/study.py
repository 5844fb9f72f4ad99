from dataclasses import replace
from pathlib import Path

import click
from click.core import ParameterSource

from roadtwin.options import option
from roadtwin.pool_options import LOCAL_WORKERS, RAY
from roadtwin.world_options import SEEDS, WITH_WORLD, WorldChoice, world_options

_BOTH = ("downtown", "highway")


@click.command(context_settings=WITH_WORLD | {"default_map": {"scenario": " and ".join(_BOTH)}})
@click.argument("name", type=click.Choice(["staleness", "choices"]))
@option("--policy", default="a3c", help="Anything that `evaluate` takes.")
@SEEDS
@world_options
@option("--out", type=click.Path(path_type=Path), help="Write OUT.csv and OUT.png.  [default: the study's name]")
@LOCAL_WORKERS
@RAY
def command(
    name: str, policy: str, seeds: list[int], world: WorldChoice, out: Path | None, workers: int | None, ray: str | None
) -> None:
    """Draw what late reports cost, or what each kind of choice gains, in real time.

    `staleness` scores a policy against its reports' age, with and without carrying the state forward, beside vehicles
    that have no twin. `choices` takes away each kind of option in turn.
    """
    from roadtwin import findings, studies

    is_default = click.get_current_context().get_parameter_source("scenario") == ParameterSource.DEFAULT_MAP
    worlds = [replace(world, scenario=each) for each in _BOTH] if is_default else [world]
    comparisons, found = [studies.prepare(name, each, policy, seeds) for each in worlds], []
    for comparison in comparisons:
        found.append(comparison.run(None, ray, workers))
        click.echo(studies.as_text(found[-1]) + "\n")
    paths = findings.paths(out or Path(name))
    studies.write(name, found, paths[".csv"], paths[".png"])
    click.echo(f"Wrote {paths['.csv']}, {paths['.png']}", err=True)
