"""The vehicles that ask at the same moment, in one batch, and want the same site."""

from typing import NamedTuple

import numpy as np

from offloading.arrays import Floats, Ints
from offloading.classic.situation import Situation

_SHARPNESS = 4.0
"""A peer's odds of taking an action are its outlook's to the power of minus this."""
_EPISODE_MIXER = np.int64(0x2545F4914F6CDD1D)


class Rivals(NamedTuple):
    """Of the other vehicles in the batch at each vehicle's site. Each field has shape [vehicles]."""

    asking: Floats
    expected: Floats
    """How many are expected to take the action."""
    ahead: Floats
    """The part of those that gain more from it, for each slot that they keep the site busy."""
    slots: Floats
    """The expected ones' busy slots, summed."""


def site_groups(episode: Ints, site: Ints) -> Ints:
    """One number, from 0 up, for the vehicles at each site. One with no site is alone."""
    return np.unique(
        episode * _EPISODE_MIXER + np.where(site == -1, -1 - np.arange(len(site)), site), return_inverse=True
    )[1]


def rivals(situation: Situation, outlook: Floats, action: int, site: Ints, known: Floats) -> Rivals:
    """`known` is how many others the exchange has at the site: a vehicle that asks twice is not its own rival."""
    count = len(situation)
    if count == 1 or not known.any():
        return Rivals(*np.zeros((len(Rivals._fields), count)))
    group, busy = site_groups(situation.who.episode, site), situation.estimates.busy_slots[:, action]
    costs = np.where(situation.estimates.allowed, outlook + 1e-9, 1e30)
    mine, other = costs[:, action], np.minimum(costs[:, action - 1], costs[:, action - 2])
    chance = 1 / (1 + np.minimum(mine / other, 1e3) ** _SHARPNESS)
    order = np.lexsort(((mine - other) / busy, group))
    asking, expected, slots = (np.bincount(group, each) for each in (np.ones(count), chance, chance * busy))
    ahead = np.empty(count)
    ahead[order] = np.cumsum(chance[order])
    ahead -= (np.cumsum(expected) - expected)[group] + chance
    found = np.array([asking[group] - 1, expected[group] - chance, ahead, slots[group] - chance * busy])
    return Rivals(*np.maximum(found, 0) * (known > 0))
