import warnings
from collections.abc import Iterator
from pathlib import Path

import click

from roadtwin.options import CLIENT_OPTIONS, option, with_options

_FILE = click.Path(dir_okay=False, path_type=Path)
_REQUEST_BYTES = 1_000_000
_EXPERIENCE_LINES = (b'{"format":2,"experience":', b'{"format":3,"experience":')


@click.group()
def command() -> None:
    """Export and import twins as JSON Lines, or clear their experience."""


@command.command("export")
@click.argument("file", type=_FILE)
@with_options(CLIENT_OPTIONS)
def export_twins(file: Path, url: str, token: str | None) -> None:
    """Write every twin, with its history, and the fleet's experience to FILE."""
    from twin_api import TwinClient
    from vehicle_sim.files.output import replacing

    count, has_experience, rest = 0, False, b""
    with (
        TwinClient(url, token=token, timeout_s=60) as client,
        replacing(file) as output,
        warnings.catch_warnings(record=True, action="always") as caught,
    ):
        for piece in client.export_twins():
            output.write(piece)
            *lines, rest = (rest + piece).split(b"\n")
            twins = sum(not line.startswith(_EXPERIENCE_LINES) for line in lines)
            count, has_experience = count + twins, has_experience or twins < len(lines)
    for warning in caught:
        click.echo(f"Warning: {warning.message}", err=True)
    click.echo(f"Exported {_twins(count)}{' and their experience' * has_experience} to {file}")


@command.command("import")
@click.argument("file", type=_FILE)
@with_options(CLIENT_OPTIONS)
@option("--replace", is_flag=True, help="Overwrite twins and experience that exist, instead of skipping them.")
def import_twins(file: Path, url: str, token: str | None, replace: bool) -> None:
    """Restore the twins in FILE. Nothing is sent unless every line is right."""
    from twin_api import Problem, TwinClient
    from twin_api.twins.lines import read_lines
    from vehicle_sim.files.text import TextFile

    def lines() -> Iterator[bytes]:
        return (line.encode() + b"\n" for line in TextFile(file, encoding="utf-8").lines())

    try:
        total = sum(isinstance(each, tuple) for each in read_lines(lines()))
    except Problem as refusal:
        raise click.ClickException(f"{file}, {refusal.document.detail}") from None
    results, pending = [], b""
    with TwinClient(url, token=token, timeout_s=60) as client:
        for line in lines():
            if len(pending) + len(line) > _REQUEST_BYTES:
                results.append(client.import_twins(pending, replace=replace))
                pending = b""
            pending += line
        results.append(client.import_twins(pending, replace=replace))
    imported, rows = sum(each.imported for each in results), sum(each.experience_rows for each in results)
    skipped = f"; skipped {total - imported:,} that the service has already (see --replace)" * (imported < total)
    click.echo(f"Imported {_twins(imported)}{f' and {rows:,} rows of experience' * (rows > 0)}{skipped}")


@command.command("forget")
@with_options(CLIENT_OPTIONS)
def forget(url: str, token: str | None) -> None:
    """Clear the fleet's experience. Twins and their histories stay."""
    from twin_api import TwinClient

    with TwinClient(url, token=token, timeout_s=60) as client:
        outcomes = client.experience().outcomes
        client.clear_experience()
    click.echo(f"Cleared what {outcomes:,} outcomes had taught")


def _twins(count: int) -> str:
    return f"{count:,} twin{'s' * (count != 1)}"
