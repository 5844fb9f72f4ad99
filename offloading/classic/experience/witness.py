"""What is kept with each vehicle, so that the fleet's table needs no vehicle ids.

A vehicle believes its own surprises at once. The fleet trusts it less with each one, which bounds what it can teach.
"""

import numpy as np

from offloading.arrays import Bools, Floats, Ints
from offloading.classic.experience.belief import Belief
from offloading.classic.experience.table import Records

TOPICS = 5
"""A vehicle remembers its last run on each action, then its last upload to an RSU and to a base station."""
FIRST_LINK = 3

OWN = np.dtype(
    [
        ("doubt", "<f4"),
        ("decisions", "<i4"),
        ("tag", "<u2", TOPICS),
        *((name, "<f2", TOPICS) for name in ("log_factor", "weight", "risk")),
    ]
)
"""As of the vehicle's `decisions`. A `tag` is the low bits of the key of the row that the memory competes with."""
OWN_VERSION = 1
"""Twins store it, so a change to its layout or meaning needs a new version, and a migration from this one."""

_DOUBT_LEFT, _MEMORY_LEFT = 0.98, 0.95
"""After each of the vehicle's decisions."""
_MOST_DOUBT = 10.0
_DOUBT_AFTER_AGREEING = 0.7
_MEMORY_AFTER_AGREEING = 0.3
_NEWEST_SHARE = 0.5
_FARTHEST = 8.0


def trust(own: Records, decisions: Ints, more_surprises: Ints | int = 0) -> Floats:
    """1, 0.2, 0.06, 0.03 and so on after each surprise in a row: a sum of less than 1.5."""
    doubt = own["doubt"] * _DOUBT_LEFT ** _age(own, decisions) + more_surprises
    return np.asarray(1 / (1 + (2 * doubt) ** 2))


def as_seen_by(own: Records, decisions: Ints, topic: Ints, keys: Ints, belief: Belief) -> tuple[Floats, Floats]:
    """The log factor and the risk that hold for each vehicle. The last three have a whole number of rows a vehicle."""
    if not (own["weight"].any() or own["risk"].any()):
        return belief.in_force, belief.risk
    each = np.arange(len(keys)) % len(own)
    left = (_MEMORY_LEFT ** _age(own, decisions))[each] * (own["tag"][each, topic] == keys.astype(np.uint16))
    seen = belief.lasting + own["log_factor"][each, topic]
    log_factor = belief.in_force + own["weight"][each, topic] * left * (seen - belief.in_force)
    return log_factor, np.maximum(belief.risk, own["risk"][each, topic] * left)


def aged(own: Records, decisions: Ints) -> Records:
    own, age = own.take(np.arange(len(own))), _age(own, decisions)
    own["doubt"] *= _DOUBT_LEFT**age
    for name in ("weight", "risk"):
        own[name] *= (_MEMORY_LEFT**age)[:, None]
    own["decisions"] = decisions
    return own


def remember(
    own: Records, where: tuple[Ints, Ints], keys: Ints, seen: Floats, odd: Bools, failed: Bools, least: Floats | float
) -> None:
    """Note one outcome of each vehicle and topic in `where`. `seen` is NaN if it had no time.

    An outcome that is not `odd` keeps a weight of `least` for its own vehicle.
    """
    same, timed = own["tag"][where] == keys.astype(np.uint16), ~np.isnan(seen)
    weight, risk, before = own["weight"][where] * same, own["risk"][where] * same, own["log_factor"][where]
    newest = np.where(weight > 0.1, _NEWEST_SHARE, 1) * timed
    agreeing = np.maximum(weight * _MEMORY_AFTER_AGREEING, least)
    own["tag"][where] = keys.astype(np.uint16)
    own["log_factor"][where] = before + newest * (np.clip(np.nan_to_num(seen), -_FARTHEST, _FARTHEST) - before)
    own["weight"][where] = np.where(odd, weight + _NEWEST_SHARE * (1 - weight), np.where(timed, agreeing, weight))
    own["risk"][where] = np.where(failed, risk + _NEWEST_SHARE * (1 - risk), risk * _MEMORY_AFTER_AGREEING)


def judge(own: Records, surprises: Ints) -> None:
    doubt = own["doubt"]
    own["doubt"] = np.where(surprises, np.minimum(doubt + surprises, _MOST_DOUBT), doubt * _DOUBT_AFTER_AGREEING)


def _age(own: Records, decisions: Ints) -> Ints:
    return np.asarray(np.maximum(decisions - own["decisions"], 0))
