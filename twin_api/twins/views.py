"""A twin as its readers see it."""

import time
from collections.abc import Sequence

import msgspec

from offloading.classic.forecasts import forecast
from offloading.model.actions import NO_ACTION, TARGETS
from twin_api import answers
from twin_api.classic.situations import history_of
from twin_api.compat import first_fields
from twin_api.exchange.sites import COMPUTING, UPLOADING, WAITING, SiteView
from twin_api.messages import Queue
from twin_api.store.entries import opened
from twin_api.store.finder import site_ids
from twin_api.store.repository import Store
from twin_api.store.state import State
from twin_api.store.twin import Twin

_LISTED_NEIGHBOURS = 100


def five_tuple(twin: Twin) -> answers.TwinState:
    profile, report = twin.terms.profile, twin.state.report if twin.state else None
    queue = (report.queue if report else None) or Queue()
    whole = answers.TwinState(
        id=twin.id,
        revision=twin.revision,
        queue=answers.QueueState(max(queue.length, len(queue.tasks)), queue.size_mb, profile.queue_mb),
        compute=answers.Compute(profile.cpu_ghz, profile.compute_power_w),
        location=report.location if report else None,
        tasks=list(queue.tasks),
        parameters=_parameters(twin),
    )
    return first_fields.state(whole)


def summary(twin: Twin) -> answers.TwinSummary:
    if twin.state is None:
        return answers.TwinSummary(twin.id, twin.revision, None, None, None)
    report = twin.state.report
    age_s, sites = _age_s(twin.state), list(dict.fromkeys(filter(None, site_ids(report))))
    return answers.TwinSummary(twin.id, twin.revision, report.time_s, report.location, report.activity, age_s, sites)


def site_load(site_id: str, view: SiteView, twin_id: str) -> answers.SiteLoad:
    now = time.time()
    others = [each for each in view.presences.values() if each.roles and each.twin != twin_id]
    neighbours = [
        answers.Neighbour(
            id=each.twin,
            uploading=bool(each.roles & UPLOADING),
            computing=bool(each.roles & COMPUTING),
            waiting=bool(each.roles & WAITING),
            last_decision=None if each.last_action == NO_ACTION else TARGETS[each.last_action],
            uplink_mbps=each.uplink_mbps,
            capacity_ghz=each.capacity_ghz,
            age_s=round(now - each.reported_at, 3),
        )
        for each in sorted(others, key=lambda each: (-each.roles, each.twin))[:_LISTED_NEIGHBOURS]
    ]
    return answers.SiteLoad(site_id, *view.others(twin_id), neighbours)


async def history_entries(store: Store, twin: Twin, positions: Sequence[int]) -> list[answers.HistoryEntry]:
    """The decisions at these positions, each with its outcome, less any that have just been forgotten."""
    for refusal in (await store.read_blocks((twin, position) for position in positions)).values():
        raise refusal
    return [opened(kept.entry, kept.outcome) for position in positions if (kept := twin.history.at(position))]


def _parameters(twin: Twin) -> answers.Parameters:
    profile, state = twin.terms.profile.model_dump(), twin.state
    if state is None:
        return answers.Parameters(profile, twin.battery_j)
    history = history_of([state])
    return answers.Parameters(
        profile=profile,
        battery_j=twin.battery_j,
        trip=twin.trip,
        time_s=state.report.time_s,
        age_s=_age_s(state),
        rsu=state.report.rsu,
        base_station=state.report.base_station,
        activity=state.report.activity,
        history={
            name: series[0, -state.known_slots :].astype(float).round(3).tolist()
            for name, series in history._asdict().items()
        },
        forecast={name: round(value, 3) for name, value in forecast(history, state.known_slots).items()},
        extra=msgspec.json.decode(state.extra) if state.extra else {},
        servers=list(state.report.servers),
        links=list(state.report.links),
        attempts=None if state.report.attempts is None else list(state.report.attempts),
    )


def _age_s(state: State) -> float:
    return round(max(time.time() - state.received_at, 0), 3)
