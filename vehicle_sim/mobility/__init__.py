"""The contract for anything that moves vehicles: the ring road, a trace, a set of measured drives.

A road has a fixed number of *seats*, the columns of every array. A vehicle holds one seat for as long as it
is on the road, and a later vehicle may take it over, so memory follows the traffic and not the trace's length.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from offloading.arrays import Bools, Floats, Ints

BLOCK_SLOTS = 50
"""Whatever does not depend on the actions is made this many slots at a time."""

NONE = -1
"""An empty seat, or no site in reach."""


class Sites(NamedTuple):
    """RSUs or base stations. Each array has shape [sites]; NaN where the geometry is not known."""

    ids: Sequence[str]
    x_m: Floats
    y_m: Floats
    radius_m: Floats


class Modem(NamedTuple):
    """What a measured drive knows without uploading. NaN where it has no value."""

    snr_db: Floats
    rsrp_dbm: Floats
    lat: Floats
    lon: Floats
    network: Ints
    """The `code` of its name."""


class Movement(NamedTuple):
    """One block: arrays of shape [BLOCK_SLOTS, seats], each row the state at the start of a slot.

    Values in an empty seat are ignored, but must be finite.
    """

    trip: Ints
    """A number for each unbroken stay of one vehicle on the road, or NONE. A return is a new trip."""
    x_m: Floats
    y_m: Floats
    speed_mps: Floats
    heading_deg: Floats
    rsu: Ints
    """Index into the RSUs, or NONE."""
    base_station: Ints
    leaves_cell: Bools
    """The vehicle has an RSU now and will not have that one in the next slot, though it stays on the road."""
    uplink_mbps: Floats | None = None
    """A measured rate for both links. It replaces the channel model, and makes the vehicles independent."""
    rtt_s: Floats | None = None
    modem: Modem | None = None


class Mobility(Protocol):
    """Reusable and picklable: every seed and policy calls `blocks` afresh, maybe in another process."""

    @property
    def seats(self) -> int: ...

    @property
    def slots(self) -> int | None:
        """How long the data lasts; None if it never ends."""

    @property
    def measured(self) -> bool:
        """Whether its blocks carry `uplink_mbps`."""

    @property
    def rsus(self) -> Sites: ...

    @property
    def base_stations(self) -> Sites: ...

    def vehicle_id(self, trip: int) -> str:
        """The name of the vehicle that makes a trip."""

    def blocks(self, rng: np.random.Generator) -> Iterator[Movement]:
        """Blocks that cover at least `slots`; past the end of the data, every seat is empty."""
