"""An invented drive, for a demo that is given no log."""

import numpy as np

from vehicle_sim.mobility.drives import Drive

_LAP_S = 120
_SPEED_MPS = 14.0
_CELLS = 3
_BEST_MBPS, _WORST_MBPS = 40.0, 2.0
_BEST_SNR_DB, _WORST_SNR_DB = 28.0, 0.0
_RTT_S = 0.03
_TUNNEL_S = slice(57, 63)


def ring_road(best_at: float) -> Drive:
    """A two-minute lap with a tunnel. The link is best at this share of the lap, and poor on the other side."""
    time_s = np.arange(_LAP_S, dtype=float)
    angle, radius_m = 2 * np.pi * time_s / _LAP_S, _LAP_S * _SPEED_MPS / (2 * np.pi)
    quality = np.abs(np.cos(angle / 2 - np.pi * best_at))
    uplink_mbps = _WORST_MBPS * (_BEST_MBPS / _WORST_MBPS) ** quality
    uplink_mbps[_TUNNEL_S] = 0
    return Drive(
        name=f"ring road {best_at:g}",
        time_s=time_s,
        x_m=radius_m * np.cos(angle),
        y_m=radius_m * np.sin(angle),
        speed_mps=np.full(_LAP_S, _SPEED_MPS),
        cell=np.arange(_LAP_S) * _CELLS // _LAP_S,
        uplink_mbps=uplink_mbps,
        rtt_s=np.full(_LAP_S, _RTT_S),
        snr_db=_WORST_SNR_DB + (_BEST_SNR_DB - _WORST_SNR_DB) * quality,
        cell_ids=[f"cell-{best_at:g}-{number + 1}" for number in range(_CELLS)],
    )
