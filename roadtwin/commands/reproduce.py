from pathlib import Path

import click

from roadtwin.options import DEVICE, WORKERS, option
from roadtwin.pool_options import RAY
from roadtwin.torch_extra import require_torch


@click.command()
@option("--out", type=click.Path(file_okay=False, path_type=Path), required=True, help="Folder for the report.")
@option("--quick", is_flag=True, help="Two short seeds: a check of the code, not of the paper.")
@option(
    "--retrain",
    is_flag=True,
    help="Train the predictors and the paper's learners anew, instead of using the shipped ones.",
)
@option(
    "--runs",
    type=click.IntRange(1, 1000),
    show_default="3",
    help="With --retrain: training runs of each learner. The paper has 50.",
)
@option(
    "--budget",
    type=click.IntRange(min=1000),
    show_default="as shipped",
    help="With --retrain: decisions in each run.",
)
@WORKERS
@RAY
@DEVICE
def command(
    out: Path,
    quick: bool,
    retrain: bool,
    runs: int | None,
    budget: int | None,
    workers: int,
    ray: str | None,
    device: str,
) -> None:
    """Redraw the paper's figures and judge its claims. Run it again to go on after an interruption."""
    if not retrain and (runs or budget):
        raise click.UsageError("--runs and --budget set how the learners are trained, so they need --retrain")
    if ray is not None and device not in ("auto", "cpu"):
        raise click.UsageError("--ray trains on the nodes' CPUs, so it takes no --device")
    require_torch()
    from trainer.paper.reproduction import reproduce

    report, claims = reproduce(
        out, quick=quick, retrained=retrain, workers=workers, device=device, runs=runs, decisions=budget, ray=ray
    )
    for claim in claims:
        click.echo(f"{claim.verdict:<26}  {claim.claim}")
        if claim.other:
            click.echo(f"{'':<28}With {claim.other.choice}: {claim.other.verdict}.")
    click.echo(f"Wrote {report}")
