from collections.abc import Iterator
from pathlib import Path

import click

from roadtwin.options import CLIENT_OPTIONS, option, with_options

_FILE = click.Path(dir_okay=False, path_type=Path)
_REQUEST_BYTES = 1_000_000


@click.group()
def command() -> None:
    """Export and import twins as JSON Lines."""


@command.command("export")
@click.argument("file", type=_FILE)
@with_options(CLIENT_OPTIONS)
def export_twins(file: Path, url: str, token: str | None) -> None:
    """Write every twin, with its history, to FILE."""
    from twin_api import TwinClient
    from vehicle_sim.files.output import replacing

    count = 0
    with TwinClient(url, token=token, timeout_s=60) as client, replacing(file) as output:
        for piece in client.export_twins():
            output.write(piece)
            count += piece.count(b"\n")
    click.echo(f"Exported {_twins(count)} to {file}")


@command.command("import")
@click.argument("file", type=_FILE)
@with_options(CLIENT_OPTIONS)
@option("--replace", is_flag=True, help="Overwrite twins that exist, instead of skipping them.")
def import_twins(file: Path, url: str, token: str | None, replace: bool) -> None:
    """Restore the twins in FILE. Nothing is sent unless every line is right."""
    from twin_api import Problem, TwinClient
    from twin_api.twins.transfer import read_lines
    from vehicle_sim.files.text import TextFile

    def lines() -> Iterator[bytes]:
        return (line.encode() + b"\n" for line in TextFile(file, encoding="utf-8").lines())

    try:
        total = sum(1 for _ in read_lines(lines()))
    except Problem as refusal:
        raise click.ClickException(f"{file}, {refusal.document.detail}") from None
    imported, pending = 0, b""
    with TwinClient(url, token=token, timeout_s=60) as client:
        for line in lines():
            if len(pending) + len(line) > _REQUEST_BYTES:
                imported, pending = imported + client.import_twins(pending, replace=replace).imported, b""
            pending += line
        imported += client.import_twins(pending, replace=replace).imported
    skipped = f"; skipped {total - imported:,} that the service has already (see --replace)" * (imported < total)
    click.echo(f"Imported {_twins(imported)}{skipped}")


def _twins(count: int) -> str:
    return f"{count:,} twin{'s' * (count != 1)}"
