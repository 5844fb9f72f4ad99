"""What a report changes of the attempts that count as its vehicle's load."""

from offloading.model.load import Hold, hold_of_report
from twin_api.exchange.neighbours import Exchange
from twin_api.exchange.ways import helper_site, way_of
from twin_api.messages import Telemetry
from twin_api.store.twin import Twin
from twin_api.store.under_way import UnderWay


def update_under_way(twin: Twin, report: Telemetry, is_new_clock: bool, seen_at: float, exchange: Exchange) -> None:
    """A report that says what the vehicle is doing takes the place of what it was told to do before then."""
    if is_new_clock:
        attempts = []
    elif report.attempts is None and report.activity is None:
        attempts = [each for each in twin.under_way if each.ends_s > report.time_s and each.job.until > seen_at]
        if twin.under_way and len(attempts) == len(twin.under_way) and not report.helps:
            return
    else:
        attempts = [each for each in twin.under_way if each.arrived_s is not None and each.arrived_s > report.time_s]
    for attempt in report.attempts or ():
        link, link_site, server, server_site = way_of(attempt, report)
        if attempt.target == "local" and report.helps:
            server_site = helper_site(twin.id)
        if attempt.elapsed_s is None:
            hold = Hold(seen_at + exchange.ttl_s, exchange.ttl_s)
        else:
            hold = hold_of_report(seen_at, attempt.elapsed_s)
        attempts.append(UnderWay(b"", report.time_s + hold.fade_s, link, link_site, hold, server, server_site, hold))
    exchange.hold(twin, attempts)
