"""From a SUMO file to a `Trace`: settle the kind of coordinates, project them, and place the sites."""

from collections.abc import Iterable, Iterator
from itertools import islice, pairwise
from pathlib import Path

import numpy as np

from offloading.errors import InputError
from vehicle_sim.files.projection import LATITUDES, Projection
from vehicle_sim.files.sites import read_sites
from vehicle_sim.files.sumo import SumoFile
from vehicle_sim.files.table import Hints
from vehicle_sim.files.text import TextFile
from vehicle_sim.mobility.spill import Spill
from vehicle_sim.mobility.trace import Step, Trace
from vehicle_sim.scenario import Scenario


def read_trace(path: Path, scenario: Scenario, hints: Hints | None = None, sites: Path | None = None) -> Trace:
    """Read the file once, as a stream. The result serves any number of seeds and policies."""
    hints = hints or Hints()
    sumo, steps = SumoFile(TextFile(path, hints.encoding), hints), Spill[Step]()
    low, high, coarse = np.full(2, np.inf), np.full(2, -np.inf), True
    for step in sumo.steps():
        steps.append(step)
        points = np.array([step.x, step.y])
        low = np.minimum(low, points.min(axis=1, initial=np.inf))
        high = np.maximum(high, points.max(axis=1, initial=-np.inf))
        coarse = coarse and bool((np.abs(points - points.round(3)) < 1e-9).all())

    may_be_degrees = bool((np.maximum(-low, high) <= (180, 90)).all())
    if hints.coordinates == "degrees" and not may_be_degrees:
        raise InputError(
            f"{path}: x runs to {max(-low[0], high[0]):g} and y to {max(-low[1], high[1]):g}, which are not degrees"
        )
    kind, why = _coordinates(path, hints, sumo.stated_coordinates, may_be_degrees, steps)
    if kind == "degrees" and coarse:
        raise InputError(
            f"{path}: degrees with three decimals or fewer are over 100 m apart; export with --precision.geo 6"
        )
    if kind == "degrees" and not LATITUDES[0] <= low[1] <= high[1] <= LATITUDES[1]:
        raise InputError(f"{path}: latitudes run from {low[1]:g} to {high[1]:g}, near a pole; are x and y swapped?")
    projection = Projection(steps) if kind == "degrees" else None

    def in_metres() -> Iterator[Step]:
        for step in steps:
            x_m, y_m = projection.metres(step.x, step.y) if projection else (step.x, step.y)
            yield step._replace(x=x_m, y=y_m)

    given = read_sites(sites, hints, projection, scenario.road.rsu_radius_m) if sites else {}
    try:
        trace = Trace(in_metres, list(sumo.names), scenario, given.get("rsu"), given.get("base_station"))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    trace.facts = {"format": sumo.format, "units": f"{kind} ({why})"}
    trace.counts += sumo.counts
    return trace


def _coordinates(
    path: Path, hints: Hints, stated: str | None, may_be_degrees: bool, steps: Iterable[Step]
) -> tuple[str, str]:
    """`metres` or `degrees`, and how that is known."""
    if hints.coordinates:
        return hints.coordinates, "as --coordinates says"
    if not may_be_degrees:
        return "metres", "too large for degrees"
    if stated:
        return stated, "as the file's header says"
    moved = claimed_m = 0.0
    for before, after in islice(pairwise(steps), 2000):
        _, old, new = np.intersect1d(before.vehicle, after.vehicle, return_indices=True)
        moved += np.hypot(after.x[new] - before.x[old], after.y[new] - before.y[old]).sum()
        claimed_m += float(np.nansum(after.speed_mps[new])) * (after.time_s - before.time_s)
    if claimed_m > 0 and 0.1 < moved / claimed_m < 10:
        return "metres", "going by the speeds"
    if claimed_m > 0 and 1e-6 < moved / claimed_m < 1e-4:
        return "degrees", "going by the speeds"
    raise InputError(
        f"{path}: x and y could be metres or longitude and latitude; say which with "
        "--coordinates metres or --coordinates degrees"
    )
