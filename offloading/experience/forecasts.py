"""What an attempt's upload and run will take, by the fleet's table and the vehicle's own memories.

The attempt is given with no load. A `Forecast` says what any load does to it.
"""

import math
from typing import NamedTuple

from offloading.compiled import Record, Rows, jitable
from offloading.experience.beliefs import Belief, Row, Store, of_the_fleet, row_of
from offloading.experience.memories import Memory, as_seen_by, find_memory
from offloading.experience.subjects import (
    CLOSE,
    CROWDING,
    EFFECT_VARIANCES,
    GUESS,
    MEMBER,
    RUN,
    SQUARE,
    STATED_UPLOAD,
    TERMS,
    UPLOAD,
    Subject,
    applies,
    key_of,
    label_of,
    subject_of,
)
from offloading.model.attempts import Attempt

RATE_LASTS_S = 8.0
"""The correlation time of a moving vehicle's rate."""
MOST_CROWDING = 1.5

_OPTIMISM_SPREADS = 2.0
_SPREAD_OF_A_GUESS = 0.35
"""Far less than its doubt, which would make anything untried look too late ever to be tried."""


class Forecast(Record):
    """Of an upload or a run. With n others on its link or server, it takes alone_s x (1 + n) ^ crowding."""

    alone_s: float
    crowding: float
    spread: float
    """The standard deviation of its logarithm."""
    risk: float
    samples: float
    usual_others: float
    """The load that it has lately been used under."""
    at_best_s: float
    """With the next, what `alone_s` and `crowding` may turn out to be, if it is tried."""
    least_crowding: float
    is_crowding_a_guess: bool
    unused_for: float
    """The vehicle's outcomes since it last tried this; NaN if it never has."""
    is_guess: bool
    """Nothing was stated, and nobody has tried."""


class Viewer(NamedTuple):
    """Whose forecast it is, and when."""

    memories: Rows[Memory]
    first_memory: int
    time_s: float
    outcomes: int


class Effects(NamedTuple):
    total: float
    """Of all but crowding, which is in the level."""
    variance: float
    """Of all of them together."""


@jitable
def foresee_upload(store: Store, viewer: Viewer, attempt: Attempt, age_s: float, out: Forecast) -> None:
    """A stated rate is a reading that has since drifted by the variance d = s^2 (1 - exp(-2 age / 8 s)).

    What the place and the signal foretell, with the spread s and the variance v, gets the weight d / (s^2 + v).
    """
    by_place = _foresee(store, viewer, attempt, UPLOAD, 0.0, out)
    if applies(attempt, subject_of(attempt, UPLOAD), SQUARE):
        out.risk = max(out.risk, row_of(store, attempt, subject_of(attempt, UPLOAD), SQUARE).risk)
    if attempt.rated:
        usual_s, crowding, risk = out.alone_s, out.crowding, out.risk
        _foresee(store, viewer, attempt, STATED_UPLOAD, 0.0, out)
        drift = by_place.spread**2 * -math.expm1(-2 * age_s / RATE_LASTS_S)
        weight = drift / (by_place.spread**2 + by_place.variance)
        out.alone_s *= (usual_s / out.alone_s) ** weight
        out.crowding += weight * (crowding - out.crowding)
        out.spread, out.risk = math.sqrt(out.spread**2 + drift), risk
        out.at_best_s = min(out.alone_s, attempt.reported_upload_s)


@jitable
def foresee_run(store: Store, viewer: Viewer, attempt: Attempt, work: float, out: Forecast) -> None:
    """`work` is the logarithm of the task's gigacycles over their guess, for a server that has never run its kind."""
    _foresee(store, viewer, attempt, RUN, work, out)
    if attempt.stated and not subject_of(attempt, RUN).is_own_hardware:
        out.at_best_s = min(out.at_best_s, attempt.reported_run_s)


@jitable
def effects_of(store: Store, attempt: Attempt, subject: Subject, leverage: float) -> Effects:
    total = variance = 0.0
    for term in range(CROWDING, TERMS):
        if applies(attempt, subject, term):
            row = row_of(store, attempt, subject, term)
            total += 0.0 if term == CROWDING else row.value
            variance += (leverage**2 if term == CROWDING else 1.0) * effect_variance(row, term)
    return Effects(total, variance)


@jitable
def effect_variance(row: Row, term: int) -> float:
    return row.variance if row.variance else float(EFFECT_VARIANCES[term])


@jitable
def _foresee(store: Store, viewer: Viewer, attempt: Attempt, quantity: int, hint: float, out: Forecast) -> Belief:
    subject = subject_of(attempt, quantity)
    key, fleet = key_of(label_of(attempt, subject, MEMBER)), of_the_fleet(store, attempt, subject)
    memory = viewer.memories[find_memory(viewer.memories, viewer.first_memory, key)]
    belief, is_remembered = as_seen_by(memory, key, fleet, subject, viewer.time_s), memory.key == key
    is_unknown = min(fleet.variance, belief.variance) >= GUESS
    log_factor = belief.level + effects_of(store, attempt, subject, 0.0).total + (hint if is_unknown else 0.0)
    out.alone_s, out.crowding = subject.base_s * math.exp(log_factor), belief.crowding
    out.spread = math.hypot(belief.spread, _SPREAD_OF_A_GUESS if is_unknown else 0.0)
    out.risk, out.samples, out.usual_others = belief.risk, belief.samples, math.expm1(-belief.leverage)

    is_guess = belief.variance >= GUESS and not attempt.stated if quantity == RUN else is_unknown
    doubt = math.sqrt(belief.variance) if is_guess or not subject.is_own_hardware else 0.0
    out.at_best_s = out.alone_s * math.exp(-_OPTIMISM_SPREADS * doubt)
    out.is_guess = is_guess and not is_remembered and not fleet.risk
    out.unused_for = viewer.outcomes - memory.number if is_remembered else math.nan
    crowding_doubt = math.sqrt(effect_variance(row_of(store, attempt, subject, CROWDING), CROWDING))
    out.least_crowding = max(belief.crowding - _OPTIMISM_SPREADS * crowding_doubt, 0.0)
    out.is_crowding_a_guess = quantity == RUN and not attempt.stated and crowding_doubt**2 > CLOSE
    return belief
