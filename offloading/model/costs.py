"""The cost of a task. Time is in slots and energy in watt-slots here, as in the paper."""

from typing import Any

import numpy as np

from offloading.compiled import jitable
from offloading.model.profile import Profiles

Amount = Any
"""An array with a value for each vehicle; or in compiled code one value, with one row of `Profiles`."""

_ROUNDING = 1e-6


@jitable
def whole_slots(slots: Amount) -> Amount:
    """Slots until the first boundary at or after an end, forgiving rounding: 2.0000001 is 2."""
    return np.maximum(np.ceil(slots - _ROUNDING), 1)


@jitable
def local_slots(profile: Profiles, gigacycles: Amount) -> Amount:
    """Time in the vehicle: T = cycles / f."""
    return gigacycles / (profile.cpu_ghz * profile.slot_s)


def cloud_slots(profile: Profiles, gigacycles: Amount, rtt_s: Amount) -> Amount:
    """Time in the cloud once the upload is done: cycles / f, plus any measured round trip."""
    return (gigacycles / profile.cloud_ghz + rtt_s) / profile.slot_s


@jitable
def cloud_rent(profile: Profiles, size_mb: Amount, gigacycles: Amount) -> Amount:
    """The price of the transfer and of the cycles."""
    return profile.price_per_mb * size_mb + profile.price_per_gigacycle * gigacycles**profile.price_exponent


@jitable
def weighted_cost(profile: Profiles, delay_slots: Amount, energy_watt_slots: Amount, rent: Amount) -> Amount:
    """C = xi_1 t + xi_2 e + xi_3 rc."""
    return profile.delay_weight * delay_slots + profile.energy_weight * energy_watt_slots + profile.rent_weight * rent
