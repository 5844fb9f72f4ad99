"""What each action is expected to cost, from what a twin knows. `pricing.py` has the arithmetic.

In whole slots and with nothing learned, these are the estimates inside the observation `twin-1`, which never change.
"""

from typing import NamedTuple

from offloading.arrays import Bools, Floats
from offloading.classic.forecasts import Forecasts
from offloading.compiled import Records


class Estimates(NamedTuple):
    """Arrays of shape [vehicles, 3], by action, unless noted. Finite even where an action is not allowed."""

    allowed: Bools
    """The link is there and the battery can pay."""
    latency_s: Floats
    """The median. It includes the time already waited, if the profile counts that. So does the cost."""
    energy_j: Floats
    rent: Floats
    cost: Floats
    """The profile's weighted sum of those three."""
    busy_slots: Floats
    """Until the vehicle can start its next task."""
    handover_risk: Floats
    late_slots: Floats
    """Expected slots past the deadline that are still to come."""
    outlook: Floats
    """What is still at stake: the cost from now on, expected penalties, and the price of holding up the queue."""
    slots_left: Floats
    """[vehicles]: whole slots before the one in which the vehicle leaves its cell; 1000 if far or unknown."""
    overflow_price: Floats
    """[vehicles]: the drop penalty that one more busy slot is expected to bring."""
    forecasts: Forecasts


class Phases(NamedTuple):
    """The parts and the spread of each action's time. Arrays of shape [vehicles, 3], by action, unless noted."""

    upload_s: Floats
    """The median, as are the next two."""
    run_s: Floats
    service_s: Floats
    """From the decision to the result: both of those, the round trip, the download and any rounding."""
    waited_s: Floats
    """[vehicles]: what the latency counts before the decision."""
    spread: Floats
    """Standard deviation of the logarithm of `service_s`."""
    latency_p90_s: Floats
    failure_risk: Floats
    """Chance that the attempt brings no result: a lost upload, or a failed server."""
    edge_of_cell_risk: Floats
    """The part of the handover risk that the cell's geometry foretells."""
    stall_cost: Floats
    """The part of the outlook that is for the rare upload that all but stops."""


def estimates_of(cases: Records, priced: Records) -> Estimates:
    ahead = Forecasts._make(cases["ahead"][name] for name in Forecasts._fields)
    columns = {name: priced[name] for name in Estimates._fields if name not in ("allowed", "forecasts")}
    return Estimates(allowed=priced["allowed"] > 0, forecasts=ahead, **columns)


def phases_of(priced: Records) -> Phases:
    return Phases._make(priced[name] for name in Phases._fields)
