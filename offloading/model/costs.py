"""The cost of a task. Time is in slots and energy in watt-slots here, as in the paper."""

import numpy as np

from offloading.arrays import Floats
from offloading.model.profile import Profiles

_ROUNDING = 1e-6


def whole_slots(slots: Floats) -> Floats:
    """Slots until the first boundary at or after an end, forgiving rounding: 2.0000001 is 2."""
    return np.asarray(np.maximum(np.ceil(slots - _ROUNDING), 1))


def local_slots(profile: Profiles, gigacycles: Floats) -> Floats:
    """Time in the vehicle: T = cycles / f."""
    return gigacycles / (profile.cpu_ghz * profile.slot_s)


def cloud_slots(profile: Profiles, gigacycles: Floats, rtt_s: Floats) -> Floats:
    """Time in the cloud once the upload is done: cycles / f, plus any measured round trip."""
    return (gigacycles / profile.cloud_ghz + rtt_s) / profile.slot_s


def cloud_rent(profile: Profiles, size_mb: Floats, gigacycles: Floats) -> Floats:
    """The price of the transfer and of the cycles."""
    return profile.price_per_mb * size_mb + profile.price_per_gigacycle * gigacycles**profile.price_exponent


def weighted_cost(profile: Profiles, delay_slots: Floats, energy_watt_slots: Floats, rent: Floats) -> Floats:
    """C = xi_1 t + xi_2 e + xi_3 rc."""
    return profile.delay_weight * delay_slots + profile.energy_weight * energy_watt_slots + profile.rent_weight * rent
