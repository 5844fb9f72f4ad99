import logging
import signal
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

import click

from offloading import load_policy
from roadtwin.options import option
from roadtwin.service_options import serve_until_stopped, service_options, service_settings
from roadtwin.world_options import WITH_WORLD, WorldChoice, world_options

_FLEET_TOKEN_S = 10 * 365 * 86_400


@click.command(context_settings=WITH_WORLD)
@option(
    "--data-dir",
    type=click.Path(path_type=Path),
    default=".roadtwin",
    help="Where the embedded Valkey keeps the twins.",
)
@option("--redis-url", help="Use this Redis instead of an embedded Valkey.")
@option("--no-fleet", is_flag=True, help="Start no simulated vehicles.")
@world_options
@service_options("redis_url", "twin")
def command(
    data_dir: Path,
    redis_url: str | None,
    no_fleet: bool,
    world: WorldChoice,
    host: str,
    port: int,
    allow_open: bool,
    policy: str,
    **values: Any,
) -> None:
    """Run everything: a Valkey server, the twin service with its dashboard, and a fleet. Ctrl-C stops it all."""
    from roadtwin.embedded_valkey import embedded_valkey
    from roadtwin.fleet_runner import FleetRun, in_background
    from twin_api.http.server import listen, url_of
    from twin_api.replica.auth import issue_token

    settings, loaded = service_settings(values), load_policy(policy)
    experiment = None if no_fleet else world.load()
    listener = listen(host, port, allow_open or settings.secret is not None)
    url = url_of(listener)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with suppress(KeyboardInterrupt), ExitStack() as stack:
        store = redis_url or stack.enter_context(embedded_valkey(data_dir))
        if experiment:
            token = issue_token(values["secret"], "operator", None, _FLEET_TOKEN_S) if settings.secret else None
            stack.enter_context(in_background(FleetRun(url, token, experiment, [1], repeat=True, show_progress=False)))
        fleet = "none" if experiment is None else experiment.inputs.get("trace", experiment.scenario.name)
        click.echo(
            f"Dashboard  {url}/\n"
            f"API        {url}/docs\n"
            f"Policy     {loaded.name}\n"
            f"Fleet      {fleet}\n"
            f"Twins      {'in the Redis at --redis-url' if redis_url else f'kept in {data_dir}'}\n"
            "Ctrl-C stops everything."
        )
        serve_until_stopped(settings.model_copy(update={"redis_url": store}), loaded, listener, logging.WARNING)
