import signal
import threading
from contextlib import suppress
from pathlib import Path
from typing import Any

import click

from roadtwin.options import option


def _routes(context: click.Context, parameter: click.Parameter, texts: tuple[str, ...]) -> list[tuple[int, str]]:
    routes = []
    for text in texts:
        port, _, url = text.partition("=")
        if not (port.isascii() and port.isdecimal() and int(port) <= 65535 and url):
            raise click.BadParameter(f"'{text}' is not PORT=URL, such as 9001=http://127.0.0.1:8001")
        routes.append((int(port), url))
    return routes


@click.command()
@click.argument("drive", type=click.Path(path_type=Path, dir_okay=False))
@click.argument("routes", metavar="PORT=URL...", nargs=-1, required=True, callback=_routes)
@option("--start-s", type=click.FloatRange(0, 1e9), default=0.0, help="Begin this far into the log.")
@option("--columns", metavar="MAP", help="Roles of the log's columns, such as time=1,uplink_mbps=Rate.")
@option("--row-s", type=float, help="The time from row to row, for a log with no column of times.")
@option("--encoding", help="The log's encoding, if not UTF-8, UTF-16 or Windows-1252.")
@option("--decimal", type=click.Choice(["point", "comma"]), help="Decimal mark, where 1,234 leaves it open.")
def command(drive: Path, routes: list[tuple[int, str]], start_s: float, **hints: Any) -> None:
    """Emulate a vehicle's radio link: replay a drive log's rate, round trip and outages, again and again.

    Each PORT on 127.0.0.1 leads to its URL, and all of them share the one link. A rate of 0 is an outage.
    """
    from onboard.emulator import Emulator
    from roadtwin.replay import conditions_of, drives_in
    from vehicle_sim import Hints

    (log, *others) = drives_in([drive], Hints(**hints))
    conditions = conditions_of(log)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with suppress(KeyboardInterrupt), Emulator(conditions, start_s) as link:
        lines = [f"{link.relay(url, port=port)} leads to {url}" for port, url in routes]
        rates = f"{log.uplink_mbps.min():.3g} to {log.uplink_mbps.max():.3g} Mbit/s"
        round_trips = f"round trips of {1000 * log.rtt_s.min():.0f} to {1000 * log.rtt_s.max():.0f} ms"
        which = f" (the first of {len(others) + 1} vehicles in the log)" if others else ""
        click.echo(f"Replaying {log.name}{which}: {conditions.duration_s:.0f} s at {rates}, {round_trips}")
        click.echo("\n".join(lines))
        threading.Event().wait()
