"""Made-up traces and drive logs, for training on roads that resemble real ones, and for the examples."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import count

import numpy as np

from offloading.arrays import Floats
from vehicle_sim.mobility.drives import Drive
from vehicle_sim.mobility.trace import Step

_CAR_LENGTH_M = 7.5
_SIGNAL_CYCLE_S = 60


def town_steps(
    rng: np.random.Generator, seconds: int, streets: int, block_m: float, cars_per_s: float
) -> Iterator[Step]:
    """A tilted grid of two-way streets with traffic lights, in 1 s steps. `cars_per_s` enter each lane."""
    length_m, lanes = block_m * (streets + 1), 4 * streets
    crossings_m = block_m * np.arange(1, streets + 1)
    tilt = np.exp(1j * rng.uniform(0.1, 1.4))
    phase_s = rng.integers(_SIGNAL_CYCLE_S, size=(streets, streets))
    numbers, cars = count(), np.zeros((5, 0))
    for second in range(-int(length_m / 5), seconds + 1):
        entering = [
            np.array([next(numbers), lane, 0, 8, rng.uniform(9, 17)])
            for lane in np.flatnonzero(rng.random(lanes) < cars_per_s)
            if not ((cars[1] == lane) & (cars[2] < 2 * _CAR_LENGTH_M)).any()
        ]
        cars = np.column_stack([cars[:, cars[2] < length_m], *entering])
        cars = cars[:, np.lexsort((cars[2], cars[1]))]
        vehicle, lane, along_m, speed_mps, wish_mps = cars
        street, northward, reverse = (lane // 4).astype(int), lane % 2 == 1, lane % 4 >= 2

        ahead = np.minimum(np.searchsorted(crossings_m - 8, along_m), streets - 1)
        other = np.where(reverse, streets - 1 - ahead, ahead)
        phase = np.where(northward, phase_s[other, street], phase_s[street, other])
        red = ((second + phase) % _SIGNAL_CYCLE_S < _SIGNAL_CYCLE_S / 2) == northward
        to_light_m = np.where(red & (crossings_m[ahead] - 8 >= along_m), crossings_m[ahead] - 8.01 - along_m, np.inf)
        to_car_m = np.where(np.diff(lane, append=-1) == 0, np.diff(along_m, append=0) - _CAR_LENGTH_M, np.inf)
        room_m = np.maximum(np.minimum(to_light_m, to_car_m), 0)
        speed_mps[:] = np.minimum.reduce([speed_mps + 2, wish_mps, room_m, np.sqrt(5 * room_m)]).round(2)
        along_m += speed_mps

        forward_m = np.where(reverse, length_m - along_m, along_m)
        across_m = crossings_m[street] + np.where(reverse, 2, -2)
        point = np.where(northward, across_m + 1j * forward_m, forward_m + 1j * across_m) * tilt
        if second >= 0:
            yield Step(float(second), vehicle.astype(np.int64), point.real, point.imag, speed_mps.copy())


def with_signal(rng: np.random.Generator, measured: Drive, bandwidth_mhz: float) -> Drive:
    """The drive with an SNR that, like a modem's, promises more than the link gives, and follows it only loosely."""
    promised_mbps = measured.uplink_mbps * np.exp(rng.normal(1, rng.uniform(0.2, 0.7), len(measured.time_s)))
    snr_db = 10 * np.log10(np.exp2(np.minimum(promised_mbps / bandwidth_mhz, 13)) - 1)
    return replace(measured, snr_db=snr_db, network=measured.name)


def drive(rng: np.random.Generator, name: str, seconds: float, step_s: float, typical_mbps: float) -> Drive:
    """A winding drive whose rate wanders log-normally, through cells that last for random times."""
    rows = max(int(seconds / step_s), 2)

    def wander(memory_s: float) -> Floats:
        memory, values = np.exp(-step_s / memory_s), rng.standard_normal(rows)
        for row in range(1, rows):
            values[row] = memory * values[row - 1] + np.sqrt(1 - memory**2) * values[row]
        return values

    speed_mps = np.maximum(rng.uniform(6, 30) * (1 + 0.6 * wander(40)), 0)
    point = np.cumsum(speed_mps * step_s * np.exp(1j * (rng.uniform(0, 7) + wander(120))))
    return Drive(
        name=name,
        time_s=np.arange(rows) * step_s,
        x_m=point.real,
        y_m=point.imag,
        speed_mps=speed_mps,
        cell=np.cumsum(rng.random(rows) < step_s / rng.uniform(12, 120)),
        uplink_mbps=typical_mbps * np.exp(rng.uniform(0.3, 1.1) * wander(rng.uniform(3, 40))),
        rtt_s=rng.choice([0, 0.03, 0.06, 0.15]) * np.exp(rng.uniform(0.2, 1.3) * wander(5)),
    )
