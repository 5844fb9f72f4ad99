"""Conversions between the three ways to state a link: gain, signal-to-noise ratio and rate."""

import numpy as np

from offloading.arrays import Floats

ASSUMED_MBPS = 10.0
"""A middling LTE uplink."""
DOWNLINK_OVER_UPLINK = 3.0
"""Nobody reports a downlink. Cellular ones are usually some times quicker than the uplink."""

_DB_PER_BIT = 10 * float(np.log10(2))


def snr_db(gain_db: Floats, transmit_power_w: Floats | float, noise_dbm: Floats | float) -> Floats:
    """SNR = g p / sigma^2, in decibels."""
    return np.asarray(gain_db + 10 * np.log10(transmit_power_w) + 30 - noise_dbm)


def shannon_mbps(snr_db: Floats, bandwidth_mhz: Floats | float) -> Floats:
    """C = B log2(1 + SNR)."""
    return np.asarray(bandwidth_mhz * np.log2(1 + np.exp2(snr_db / _DB_PER_BIT)))


def signal_mbps(snr_db: Floats, bandwidth_mhz: Floats | float) -> Floats:
    """What a twin starts from when it is told no rate: Shannon's, or ASSUMED_MBPS where the SNR is NaN."""
    return np.where(np.isnan(snr_db), ASSUMED_MBPS, shannon_mbps(snr_db, bandwidth_mhz))


def gain_db(rate_mbps: Floats, bandwidth_mhz: Floats, transmit_power_w: Floats, noise_dbm: Floats) -> Floats:
    """The gain at which Shannon's formula gives `rate_mbps`. An absent link counts as an SNR of -30 dB."""
    snr = np.exp2(np.minimum(rate_mbps / bandwidth_mhz, 60)) - 1
    return np.asarray(10 * np.log10(np.maximum(snr, 1e-3) / transmit_power_w) - 30 + noise_dbm)
