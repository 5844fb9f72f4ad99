import logging
import math
import signal
import sys
import threading
import time
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import TYPE_CHECKING

import click

from offloading.compiled import compile_all
from roadtwin.options import option
from roadtwin.service_options import check_secret

if TYPE_CHECKING:
    from roadtwin.demo.servers import Child

_ROW_EVERY_S = 2.0


@click.command()
@option("--vehicles", type=click.IntRange(1, 50), default=3, help="Each reads two frames a second.")
@option("--slowdown", type=click.FloatRange(1, 100), default=6.0, help="How many times slower a car's processor is.")
@option("--drive", "drives", type=click.Path(path_type=Path), multiple=True, help="Drive logs, for the modems in turn.")
@option("--columns", metavar="MAP", help="Roles of the logs' columns, such as time=1,uplink_mbps=Rate.")
@option("--seconds", type=click.FloatRange(0, min_open=True), help="Stop after this long.")
@option("--port", type=click.IntRange(0, 65535), default=8000, help="Of the dashboard; 0 takes any free port.")
@option("--twins", metavar="URL", help="With --edge and --cloud: use these servers, and start none.")
@option("--edge", metavar="URL", help="A worker that serves onboard.demo:read_signs.")
@option("--cloud", metavar="URL", help="Another.")
@option("--secret", help="The servers' secret, to make tokens with. Prefer the variable ROADTWIN_SECRET.")
def command(
    vehicles: int,
    slowdown: float,
    drives: tuple[Path, ...],
    columns: str | None,
    seconds: float | None,
    port: int,
    twins: str | None,
    edge: str | None,
    cloud: str | None,
    secret: str | None,
) -> None:
    """Show real offloading: vehicles read road signs with an ONNX model, in the car, at the edge or in the cloud.

    The links are emulated, and so is the cars' slower processor: a call in the car runs the model and then sleeps.
    """
    if len({twins is None, edge is None, cloud is None}) > 1:
        raise click.UsageError("Give all of --twins, --edge and --cloud, or none.")

    from onboard.emulator import address_of
    from roadtwin.demo.logs import LOG_MB, LOG_WITHIN_S
    from roadtwin.demo.ring_road import ring_road
    from roadtwin.demo.servers import Urls, own_servers
    from roadtwin.demo.vehicles import DEADLINE_S, HEADING, DemoFleet
    from roadtwin.replay import drives_in
    from vehicle_sim import Hints

    for url in filter(None, (twins, edge, cloud)):
        address_of(url)
    if secret is not None:
        check_secret(secret)
    routes = drives_in(drives, Hints(columns)) if drives else [ring_road(0), ring_road(0.4)]
    logging.basicConfig(format="      %(message).110s")
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with suppress(KeyboardInterrupt), ExitStack() as stack:
        if twins and edge and cloud:
            urls, edge_worker = Urls(twins, edge, cloud), None
        else:
            compile_all()  # Here, so that its service starts at once.
            urls, edge_worker = stack.enter_context(own_servers(port, secret))
        fleet = DemoFleet(urls, secret, slowdown)
        click.echo(
            f"Dashboard  {urls.twins}/\n"
            f"Vehicles   {vehicles}, reading signs within {DEADLINE_S:g} s, "
            f"and uploading logs of {LOG_MB:g} MB within {LOG_WITHIN_S:g} s\n"
            f"Emulated   the links ({', '.join(route.name for route in routes[: 2 * vehicles])}), "
            f"and the cars' processor: a call there sleeps until it has taken {slowdown:g} times as long"
        )
        if edge_worker:
            click.echo(
                "Enter stops the edge worker, and starts it again. Or, in another terminal:\n"
                f"           kill {edge_worker.process.pid}\n           {edge_worker.command_line}"
            )
            threading.Thread(target=_switch_on_enter, args=(edge_worker,), daemon=True).start()
        click.echo(f"Ctrl-C stops everything.\n\n{HEADING}")
        stack.enter_context(fleet.driving(routes, vehicles))
        began = time.monotonic()
        while (left_s := (seconds or math.inf) - (time.monotonic() - began)) > 0:
            time.sleep(min(_ROW_EVERY_S, left_s))
            click.echo(fleet.progress(time.monotonic() - began))


def _switch_on_enter(edge: "Child") -> None:
    with suppress(OSError, ValueError), open(sys.stdin.fileno(), "rb", buffering=0, closefd=False) as keys:
        for _ in keys:  # Unbuffered: Python cannot exit while a thread holds the lock of sys.stdin.
            if edge.is_running():
                edge.stop()
                click.echo("      The edge worker is stopped.")
            else:
                edge.start()
                click.echo("      The edge worker is starting.")
