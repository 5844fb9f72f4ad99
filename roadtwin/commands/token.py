from typing import Any

import click

from roadtwin.options import option
from roadtwin.service_options import check_secret


@click.command()
@option("--secret", required=True, help="The service's secret. Prefer the variable ROADTWIN_SECRET.")
@option(
    "--role", type=click.Choice(["vehicle", "viewer", "operator"]), default="vehicle", help="What the token allows."
)
@option("--twin", help="The one twin that a vehicle's token is for.")
@option("--hours", type=click.FloatRange(0, 1e6, min_open=True), default=24.0, help="How long the token lasts.")
def command(secret: str, role: Any, twin: str | None, hours: float) -> None:
    """Print a bearer token. A vehicle uses its own twin, a viewer reads all, and an operator manages all."""
    from twin_api.replica.auth import issue_token
    from twin_api.twins.decoding import checked_id

    check_secret(secret)
    if (role == "vehicle") != (twin is not None):
        raise click.UsageError("Give --twin ID for a vehicle, or else --role viewer or --role operator.")
    click.echo(issue_token(secret, role, None if twin is None else checked_id(twin), hours * 3600))
