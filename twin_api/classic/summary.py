"""The experience of twins with a slot rule, as its readers see it."""

from offloading.classic import experience
from offloading.compiled import Records
from offloading.model.geometry import SQUARE_M
from twin_api import answers
from twin_api.learning.summary import Summary, short


def summarise(rows: Records, names: dict[int, str], limit: int) -> Summary:
    found, name = experience.summarise(rows), names.get
    places = [
        answers.LearnedPlace(
            x=round(each.x, 6),
            y=round(each.y, 6),
            degrees=each.in_degrees,
            size_m=SQUARE_M,
            via="base_station" if each.base_station else "rsu",
            network=None if each.rated else name(each.name),
            uplink_mbps=each.uplink_mbps and short(each.uplink_mbps),
            failure_risk=short(each.failure_risk),
            samples=short(each.samples),
        )
        for each in found.places[:limit]
    ]
    servers = [
        answers.LearnedServer(
            id=name(each.name, "") if each.target == "mec" else None,
            slowdown=short(1 / each.speed_factor) if each.speed_factor else None,
            failure_risk=short(each.failure_risk),
            samples=short(each.samples),
        )
        for each in found.servers[:limit]
    ]
    kinds = [
        answers.LearnedKind(
            name(each.kind, ""), each.target, short(each.run_s), short(each.samples), name(each.server), each.cpu_ghz
        )
        for each in found.kinds
        if each.kind and each.run_s is not None
    ]
    return Summary(places, servers, kinds[:limit])
