"""Experience for people: where uploads are quick, how fast the servers really are, and what each kind of task takes."""

from typing import NamedTuple

import numpy as np

from offloading.classic.experience import runs, uploads
from offloading.classic.experience.table import Sums
from offloading.compiled import Records
from offloading.model.actions import LOCAL, TARGETS, Target
from offloading.model.geometry import centres


class Place(NamedTuple):
    """A square of SQUARE_M. Where vehicles state their rates, there is one for each cell that serves it."""

    x: float
    y: float
    in_degrees: bool
    base_station: bool
    rated: bool
    name: int
    """The code of the cell if `rated`, and otherwise of the network."""
    uplink_mbps: float | None
    """The geometric mean of what uploads got. None if all were lost."""
    failure_risk: float
    samples: float


class Server(NamedTuple):
    target: Target
    name: int
    """The code of an edge server; 0 for the cloud."""
    speed_factor: float | None
    """Its real speed over the reported one."""
    failure_risk: float
    samples: float


class Kind(NamedTuple):
    """One kind of task on one target."""

    kind: int
    target: Target
    server: int
    """The code of an edge server, and otherwise 0."""
    cpu_ghz: float | None
    """Of the vehicles, for the target `local`."""
    run_s: float | None
    failure_risk: float
    samples: float


class Summary(NamedTuple):
    places: list[Place]
    servers: list[Server]
    kinds: list[Kind]
    """Each list begins with the best known."""


def summarise(rows: Records) -> Summary:
    """From `Table.rows`."""
    rows = rows[np.argsort(-rows["sums"][:, -1], kind="stable")]
    sums = Sums(*rows["sums"].T.astype(float))
    level, flags, name, detail = (rows["label"][part] for part in ("level", "flags", "name", "detail"))
    weight = np.where(sums.weight > 0, sums.weight, np.nan)
    amount, speed = np.exp([sums.log_amount / weight, -sums.log_factor / weight])
    risk = np.clip(sums.failures / np.maximum(sums.tries, 1e-30), 0, 1)
    in_degrees = flags & uploads.IN_DEGREES > 0
    x, y = centres(*uploads.square_of(detail), in_degrees)

    def of(wanted: int, *columns: object) -> list[list[object]]:
        chosen = (level == wanted) & (sums.samples > 0)
        lists = [np.asarray(column)[chosen].tolist() for column in (*columns, risk, sums.samples)]
        return [[None if value != value else value for value in row] for row in zip(*lists, strict=True)]

    action = flags % runs.SIZED % len(TARGETS)
    target, in_car = np.array(TARGETS)[action], action == LOCAL
    links = (flags & uploads.BASE_STATION > 0, flags & uploads.RATED > 0)
    hardware = (name * ~in_car, np.where(in_car, name / 1000, np.nan))
    return Summary(
        list(map(Place._make, of(uploads.SQUARE, x, y, in_degrees, *links, name, amount))),
        list(map(Server._make, of(runs.FIRST_LEVEL + runs.SERVER, target, name, speed))),
        list(map(Kind._make, of(runs.FIRST_LEVEL + runs.PAIR, detail, target, *hardware, amount))),
    )
