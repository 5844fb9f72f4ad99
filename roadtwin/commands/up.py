import logging
import os
import signal
import threading
import time
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit
from urllib.request import getproxies

import click

from offloading import RoadtwinError, load_policy
from offloading.arrays import Floats
from offloading.compiled import compile_all
from roadtwin.options import option
from roadtwin.service_options import serve_until_stopped, service_options, service_settings
from roadtwin.world_options import WITH_WORLD, WorldChoice, world_options

_FLEET_TOKEN_S = 10 * 365 * 86_400
_READY_POLL_S = 0.2


@click.command(context_settings=WITH_WORLD)
@option(
    "--data-dir",
    type=click.Path(path_type=Path),
    default=".roadtwin",
    help="Where the embedded Valkey keeps the twins, apart for each map.",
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
    from roadtwin.fleet_runner import FleetRun, in_background
    from roadtwin.maps import store_for
    from twin_api.http.server import listen, url_of
    from twin_api.replica.auth import issue_token
    from vehicle_sim.fleet.driving import check_for_fleet

    settings, loaded = service_settings(values), load_policy(policy)
    experiment = None if no_fleet else world.load()
    if experiment:
        check_for_fleet(experiment.scenario)
    streets = experiment.streets if experiment else world.streets()
    compile_all()  # Before it listens, so that no request waits for this.
    listener = listen(host, port, allow_open or settings.secret is not None)
    url = url_of(listener)
    # The fleet is on this machine, whichever of its addresses the service has, so it must not go by way of a proxy.
    os.environ["no_proxy"] = ",".join(filter(None, [getproxies().get("no"), urlsplit(url).hostname]))
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with suppress(KeyboardInterrupt), ExitStack() as stack:
        folder, store = (
            (None, redis_url) if redis_url else stack.enter_context(store_for(data_dir, experiment, streets))
        )
        token = issue_token(values["secret"], "operator", None, _FLEET_TOKEN_S) if settings.secret else None
        if experiment or streets:  # A fleet with no streets must not drive over an earlier run's.
            threading.Thread(target=_show_streets, args=(url, token, streets), daemon=True).start()
        if experiment:
            stack.enter_context(in_background(FleetRun(url, token, experiment, [1], repeat=True, show_progress=False)))
        fleet = "none" if experiment is None else experiment.inputs.get("trace", experiment.scenario.name)
        click.echo(
            f"Dashboard  {url}/\n"
            f"API        {url}/docs\n"
            f"Policy     {loaded.name}\n"
            f"Fleet      {fleet}\n"
            f"Twins      {_whereabouts(folder, data_dir)}\n"
            "Ctrl-C stops everything."
        )
        serve_until_stopped(settings.model_copy(update={"redis_url": store}), loaded, listener, logging.WARNING)


def _whereabouts(folder: Path | None, data_dir: Path) -> str:
    if folder is None:
        return "in the Redis at --redis-url"
    return f"kept in {folder}" if folder == data_dir else f"kept in {folder}, apart from another map's in {data_dir}"


def _show_streets(url: str, token: str | None, lines: Sequence[Floats]) -> None:
    from twin_api import TwinClient
    from twin_api.streets import streets_in_metres

    with TwinClient(url, token=token, timeout_s=30) as client:
        while not client.is_ready():
            time.sleep(_READY_POLL_S)
        try:
            client.set_streets(streets_in_metres(lines))
        except RoadtwinError as error:
            click.echo(f"Note: the dashboard will not show the streets: {error}", err=True)
