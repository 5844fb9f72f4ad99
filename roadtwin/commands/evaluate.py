import signal
from pathlib import Path

import click

from offloading import InputError
from offloading.policies.catalogue import BASELINES, SHIPPED
from roadtwin.options import JSON, option
from roadtwin.pool_options import LOCAL_WORKERS, RAY
from roadtwin.world_options import SEEDS, WITH_WORLD, WorldChoice, world_options


@click.command(context_settings=WITH_WORLD)
@option(
    "--policy",
    "policies",
    multiple=True,
    help=f"{', '.join((*BASELINES, *SHIPPED))}, an .onnx file, module:object, or hindsight (the optimum of a static "
    "queue). Repeatable.  [default: the baselines, a3c, and hindsight where it exists]",
)
@option("--against", metavar="POLICY", help="The baseline of the paired differences.  [default: the best policy]")
@SEEDS
@world_options
@option("--sweep", metavar="KEY=A,B,C", help="Evaluate at each value of a scenario setting.")
@option(
    "--out",
    type=click.Path(path_type=Path),
    help="Write OUT.csv, a LaTeX table, each seed's score, the latency's distribution, and a sweep's plot.  "
    "[default: sweep, if sweeping]",
)
@option(
    "--tasks",
    type=click.Path(path_type=Path),
    metavar="FILE",
    help="Write a row for each attempt and each unfinished task, as .csv, .csv.gz or .parquet.",
)
@LOCAL_WORKERS
@RAY
@JSON
def command(
    policies: tuple[str, ...],
    against: str | None,
    seeds: list[int],
    world: WorldChoice,
    sweep: str | None,
    out: Path | None,
    tasks: Path | None,
    workers: int | None,
    ray: str | None,
    as_json: bool,
) -> None:
    """Compare policies on the same seeds, in the simulator."""
    from roadtwin import findings
    from roadtwin.comparison import NO_SWEEP, Comparison, parse_sweep

    out = out or (Path("sweep") if sweep else None)
    if tasks and out and tasks.resolve() in [path.resolve() for path in findings.paths(out).values()]:
        raise InputError(f"--out would overwrite {tasks}; give --tasks another name")
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # So that temporary files go, as they do on Ctrl-C.
    found = Comparison(world, policies, seeds, parse_sweep(sweep) if sweep else NO_SWEEP, against).run(
        tasks, ray, workers
    )
    click.echo(findings.as_json(found) if as_json else findings.as_text(found))
    for warning in findings.warnings(found):
        click.echo(f"Warning: {warning}", err=True)
    written = [tasks] if tasks else []
    if out:
        written += findings.write(found, out)
    if written:
        click.echo(f"Wrote {', '.join(map(str, written))}", err=True)
