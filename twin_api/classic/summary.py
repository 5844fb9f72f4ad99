"""Experience as its readers see it."""

import asyncio

from offloading.classic.experience import summarise
from offloading.compiled import Records
from offloading.model.geometry import SQUARE_M
from twin_api import answers
from twin_api.classic.replication import SharedExperience

_DIGITS = 4


async def summary(shared: SharedExperience, limit: int) -> answers.Experience:
    """Each list has at most `limit` items, the best known first."""
    table, outcomes = shared.experience.table, shared.outcomes
    rows = table.rows()
    lists = await asyncio.to_thread(_lists, rows, shared.names, limit)  # A full table would hold up decisions.
    return answers.Experience(outcomes, len(rows), table.max_rows, *lists)


def _lists(
    rows: Records, names: dict[int, str], limit: int
) -> tuple[list[answers.LearnedPlace], list[answers.LearnedServer], list[answers.LearnedKind]]:
    found, name = summarise(rows), names.get
    places = [
        answers.LearnedPlace(
            x=round(each.x, 6),
            y=round(each.y, 6),
            degrees=each.in_degrees,
            size_m=SQUARE_M,
            via="base_station" if each.base_station else "rsu",
            network=None if each.rated else name(each.name),
            uplink_mbps=each.uplink_mbps and _short(each.uplink_mbps),
            failure_risk=_short(each.failure_risk),
            samples=_short(each.samples),
        )
        for each in found.places[:limit]
    ]
    servers = [
        answers.LearnedServer(
            id=name(each.name, "") if each.target == "mec" else None,
            slowdown=_short(1 / each.speed_factor) if each.speed_factor else None,
            failure_risk=_short(each.failure_risk),
            samples=_short(each.samples),
        )
        for each in found.servers[:limit]
    ]
    kinds = [
        answers.LearnedKind(
            name(each.kind, ""), each.target, _short(each.run_s), _short(each.samples), name(each.server), each.cpu_ghz
        )
        for each in found.kinds
        if each.kind and each.run_s is not None
    ]
    return places, servers, kinds[:limit]


def _short(value: float) -> float:
    return float(f"{value:.{_DIGITS}g}")
