"""Experience for people: where uploads are quick, how fast the servers really are, and what each kind of task takes."""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple, TypeVar

import numpy as np

from offloading.compiled import Records
from offloading.experience.subjects import GROUP, MEMBER, RUN, SQUARE
from offloading.model.actions import LOCAL, MEC, TARGETS
from offloading.model.geometry import SQUARE_M, centres
from twin_api.answers import LearnedKind, LearnedPlace, LearnedServer

Item = TypeVar("Item", LearnedPlace, LearnedServer, LearnedKind)

_DIGITS = 4


class Summary(NamedTuple):
    """Each list begins with the best known."""

    places: list[LearnedPlace]
    servers: list[LearnedServer]
    kinds: list[LearnedKind]


def summarise(rows: Records, names: dict[int, str], limit: int) -> Summary:
    rows = rows[np.lexsort((rows["key"], -rows["samples"]))]
    term, is_run = rows["label"]["term"], rows["label"]["quantity"] == RUN
    servers = rows[is_run & (term == GROUP) & (rows["label"]["variety"] != LOCAL)]
    kinds = rows[is_run & (term == MEMBER) & (rows["label"]["detail"] != 0)]
    return Summary(
        _places(rows[term == SQUARE][:limit], names), _servers(servers[:limit], names), _kinds(kinds, names)[:limit]
    )


def merged(first: Summary, second: Summary, limit: int) -> Summary:
    """Where the second knows of the same thing as the first, it stands only if it rests on more."""
    return Summary(
        _merged(first.places, second.places, lambda each: (each.x, each.y, each.via, each.network))[:limit],
        _merged(first.servers, second.servers, lambda each: each.id)[:limit],
        _merged(first.kinds, second.kinds, lambda each: (each.kind, each.target, each.server, each.cpu_ghz))[:limit],
    )


def short(value: float) -> float:
    return float(f"{value:.{_DIGITS}g}")


def _merged(first: list[Item], second: list[Item], identity: Callable[[Item], object]) -> list[Item]:
    known = {identity(each): each.samples for each in reversed(first)}
    better = [each for each in second if each.samples > known.get(identity(each), -1)]
    replaced = set(map(identity, better))
    return sorted([each for each in first if identity(each) not in replaced] + better, key=lambda each: -each.samples)


def _places(rows: Records, names: dict[int, str]) -> list[LearnedPlace]:
    label = rows["label"]
    x, y = centres(label["detail"], label["row"], label["form"] > 0)
    mbps = np.where(rows["amounts"] > 0, np.exp(rows["log_amount"].astype(float)), 0)
    columns = (x, y, label["form"] > 0, label["variety"], label["group"], mbps, rows["risk"], rows["samples"])
    return [
        LearnedPlace(
            x=round(x, 6),
            y=round(y, 6),
            degrees=degrees,
            size_m=SQUARE_M,
            via="rsu" if to_rsu else "base_station",
            network=names.get(network),
            uplink_mbps=short(mbps) or None,
            failure_risk=short(risk),
            samples=short(samples),
        )
        for x, y, degrees, to_rsu, network, mbps, risk, samples in _by_row(columns)
    ]


def _servers(rows: Records, names: dict[int, str]) -> list[LearnedServer]:
    columns = (rows["label"]["variety"], rows["label"]["group"], _factors(rows), rows["risk"], rows["samples"])
    return [
        LearnedServer(
            names.get(server, "") if action == MEC else None, short(factor) or None, short(risk), short(samples)
        )
        for action, server, factor, risk, samples in _by_row(columns)
    ]


def _kinds(rows: Records, names: dict[int, str]) -> list[LearnedKind]:
    label, run_s = rows["label"], _factors(rows) * np.exp(rows["log_amount"].astype(float))
    return [
        LearnedKind(
            kind=names.get(kind, ""),
            target=TARGETS[action],
            run_s=short(run_s),
            samples=short(samples),
            server=names.get(server) if action == MEC else None,
            cpu_ghz=server / 1000 if action == LOCAL else None,
        )
        for action, server, kind, run_s, samples in _by_row(
            (label["variety"], label["group"], label["detail"], run_s, rows["samples"])
        )
        if run_s
    ]


def _factors(rows: Records) -> Records:
    """0 with no time. What only one vehicle has seen is shown as that vehicle last saw it."""
    is_confirmed = (rows["variance"] > 0) & (rows["voters"] > 1)
    logs = np.where(is_confirmed, rows["value"], rows["values"][:, 0]).astype(float)
    return np.asarray(np.nan_to_num(np.exp(logs)))


def _by_row(columns: Iterable[Records]) -> Iterable[Any]:
    return zip(*(column.tolist() for column in columns), strict=True)
