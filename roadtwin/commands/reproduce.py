from pathlib import Path

import click

from roadtwin.options import DEVICE, WORKERS, option
from roadtwin.torch_extra import require_torch


@click.command()
@option("--out", type=click.Path(file_okay=False, path_type=Path), required=True, help="Folder for the report.")
@option("--quick", is_flag=True, help="Two short seeds: a check of the code, not of the paper.")
@option(
    "--retrain",
    is_flag=True,
    help="Train the predictors and the paper's learners anew, instead of using the shipped ones.",
)
@WORKERS
@DEVICE
def command(out: Path, quick: bool, retrain: bool, workers: int, device: str) -> None:
    """Redraw the paper's figures and judge its claims. Run it again to go on after an interruption."""
    require_torch()
    from trainer.paper.reproduction import reproduce

    report, claims = reproduce(out, quick=quick, retrained=retrain, workers=workers, device=device)
    for claim in claims:
        click.echo(f"{'holds' if claim.holds else 'fails'}  {claim.claim}")
    click.echo(f"Wrote {report}")
