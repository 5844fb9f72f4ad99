"""The radio channel: path loss, Gauss-Markov shadowing and Rayleigh block fading, for both links."""

import numpy as np
from scipy.special import j0

from offloading.arrays import Bools, Floats, Ints
from offloading.model.profile import Profiles
from offloading.model.radio import shannon_mbps, snr_db
from vehicle_sim.mobility import NONE, Mobility, Movement, Sites
from vehicle_sim.scenario import Channel

LIGHT_MPS = 3e8


def fading_correlation(speed_mps: Floats, carrier_hz: float, slot_s: float) -> Floats:
    """Slot-to-slot correlation of the small-scale fading under Jakes' model: J0(2 pi f_D T)."""
    return np.asarray(j0(2 * np.pi * slot_s * speed_mps * carrier_hz / LIGHT_MPS))


class ChannelModel:
    """Each vehicle's two links. Shadowing and fading both follow x' = rho x + sqrt(1 - rho^2) noise."""

    def __init__(self, settings: Channel, slot_s: float, seats: int, rng: np.random.Generator) -> None:
        self._settings = settings
        self._slot_s = slot_s
        self._rng = rng
        self._state = np.zeros((3, 2, seats), dtype=np.float32)

    def variations(self, speed_mps: Floats, entered: Bools) -> tuple[Floats, Floats]:
        """Shadowing in dB and fading power |h|^2 of the next slots, each of shape [slots, 2 links, seats]."""
        slots = len(speed_mps)
        if not entered.any() and (speed_mps == speed_mps[0]).all():
            speed_mps, entered = speed_mps[:1], entered[:1]  # One Bessel function a vehicle, not one a slot.
        shadowing = np.exp(-speed_mps * self._slot_s / self._settings.shadowing_distance_m)
        fading = fading_correlation(speed_mps, self._settings.carrier_ghz * 1e9, self._slot_s)
        # With no memory, a vehicle that enters draws from the stationary distribution.
        rho = (np.stack([shadowing, fading, fading], axis=1) * ~entered[:, None])[:, :, None].astype(np.float32)
        series = self._rng.standard_normal((slots, *self._state.shape), dtype=np.float32)
        series *= np.sqrt(1 - rho**2)
        state = self._state
        for row, memory in zip(series, np.broadcast_to(rho, (slots, *rho.shape[1:])), strict=True):
            row += memory * state
            state = row
        self._state = state.copy()
        return self._settings.shadowing_db * series[:, 0], (series[:, 1] ** 2 + series[:, 2] ** 2) / 2

    def rates_mbps(
        self, movement: Movement, entered: Bools, mobility: Mobility, profile: Profiles
    ) -> tuple[Floats, Floats]:
        """Shannon rates to the RSU and the base station, of shape [slots, seats]; 0 out of coverage."""
        settings = self._settings
        shadowing_db, fading = self.variations(movement.speed_mps, entered)
        power_w, noise_dbm = profile.transmit_power_w.astype(np.float32), profile.noise_dbm.astype(np.float32)

        def rate(link: int, site: Ints, sites: Sites, offset_m: float, margin_db: float, band_mhz: Floats) -> Floats:
            if not len(sites.ids):
                return np.zeros(site.shape, dtype=np.float32)
            east_m = (movement.x_m - sites.x_m[site]).astype(np.float32)
            north_m = (movement.y_m - sites.y_m[site]).astype(np.float32)
            decades = np.log10(east_m**2 + north_m**2 + offset_m**2) / 2 - 3
            loss_db = settings.loss_at_1km_db + margin_db + settings.loss_per_decade_db * decades
            gain_db = 10 * np.log10(fading[:, link] + 1e-12) - loss_db - shadowing_db[:, link]
            ratio_db = np.minimum(snr_db(gain_db, power_w, noise_dbm) - settings.shannon_gap_db, 300)
            bits_per_hz = np.minimum(shannon_mbps(ratio_db, 1), settings.max_bits_per_hz)
            return np.asarray(band_mhz.astype(np.float32) * bits_per_hz * (site != NONE))

        return (
            rate(
                0, movement.rsu, mobility.rsus, settings.rsu_offset_m, settings.rsu_margin_db, profile.rsu_bandwidth_mhz
            ),
            rate(
                1,
                movement.base_station,
                mobility.base_stations,
                settings.base_station_offset_m,
                settings.base_station_margin_db,
                profile.base_station_bandwidth_mhz,
            ),
        )
