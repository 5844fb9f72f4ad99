"""The current block of several roads, side by side, and where each road's clock stands in it."""

from collections.abc import Callable, Iterator, Sequence
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import DTypeLike, NDArray

from offloading.arrays import Bools, Floats, Ints
from offloading.classic.situation import HISTORY_SLOTS, History
from vehicle_sim.mobility import BLOCK_SLOTS, NONE, Modem
from vehicle_sim.world.road import Conditions, Road

NOWHERE = 0
"""The pool of a link that is absent."""

_PAST = HISTORY_SLOTS - 1


def _spans(sizes: Sequence[int], start: int = 0) -> list[slice]:
    return [slice(*pair) for pair in pairwise(accumulate(sizes, initial=start))]


class Tape:
    """Read a field's current value for some seats with `tape.now(tape.field, seats)`."""

    def __init__(self, roads: Sequence[Road]) -> None:
        self.roads = list(roads)
        self.spans = _spans([road.seats for road in roads])
        self.seats = self.spans[-1].stop
        self.road_of = np.repeat(np.arange(len(roads)), [road.seats for road in roads])
        self._rsu_pools = _spans([road.rsu_pools for road in roads], start=NOWHERE + 1)
        self._station_pools = _spans([road.base_station_pools for road in roads], start=self._rsu_pools[-1].stop)
        self.pools = self._station_pools[-1].stop
        self.clock = np.zeros(len(roads), dtype=np.int64)
        """Each road's current slot."""
        self.slot = np.zeros(self.seats, dtype=np.int64)
        """The same, by seat."""

        def field(dtype: DTypeLike) -> NDArray[Any]:
            return np.zeros((BLOCK_SLOTS, self.seats), dtype=dtype)

        self.trip, self.new_tasks, self.rsu, self.base_station = (field(np.int32) for _ in range(4))
        self.rsu_pool, self.base_station_pool = field(np.intp), field(np.intp)
        self.x_m, self.y_m = field(np.float64), field(np.float64)
        self.speed_mps, self.heading_deg, self.rtt_s = (field(np.float32) for _ in range(3))
        self.leaves_cell = field(np.bool_)
        self.rsu_mbps, self.base_station_mbps = field(np.float32), field(np.float32)
        """The true rates. The histories hold what the twins are told."""
        self._modem = None
        if any(road.mobility.measured for road in roads):
            self._modem = Modem._make([*(field(np.float64) + np.nan for _ in Modem._fields[:-1]), field(np.int64)])
        self.seed = self.by_seat(lambda road: road.seed)
        self._pool_ghz = np.zeros((BLOCK_SLOTS, self._rsu_pools[-1].stop), dtype=np.float32)
        self._series = np.zeros((len(History._fields), self.seats, _PAST + BLOCK_SLOTS), dtype=np.float32)
        self._windows = sliding_window_view(self._series, HISTORY_SLOTS, axis=2)
        self._tasks = np.zeros((self.seats, 0, 3), dtype=np.float32)
        self._tasks_taken = np.zeros(self.seats, dtype=np.intp)

        # The last row, of NaN, serves the index NONE.
        rsus = [road.mobility.rsus for road in roads]
        self._first_rsu = np.array([span.start for span in _spans([len(each.ids) for each in rsus])])[self.road_of]
        self._cells = np.concatenate([_cells(road) for road in roads] + [np.full((1, 3), np.nan)])

        self._blocks: list[Iterator[Conditions]] = [road.blocks() for road in roads]
        for index in range(len(roads)):
            self._load(index)
        self._point()

    def now(self, field: NDArray[Any], seats: Ints | None = None) -> NDArray[Any]:
        return np.asarray(field.take(self._at if seats is None else self._at[seats]))

    def by_seat(self, of_road: Callable[[Road], Any]) -> NDArray[Any]:
        return np.array([of_road(road) for road in self.roads])[self.road_of]

    def modem(self, seats: Ints) -> Modem | None:
        return self._modem and Modem._make(self.now(each, seats) for each in self._modem)

    def latest(self, series: int | Ints, seats: Ints) -> Floats:
        """This slot's value of a history, by its position in `History`."""
        return np.asarray(self._series[series, seats, _PAST + self._row[seats]])

    def history(self, seats: Ints) -> History:
        return History(*self._windows[:, seats, self._row[seats]])

    def server_ghz(self, pools: Ints, seats: Ints) -> Floats:
        """The capacity of each pool's server, on the clock of the seat that uses it."""
        return self._pool_ghz[self._row[seats], pools]

    def cells(self, seats: Ints) -> Floats:
        """x, y and radius of each seat's RSU as the vehicle is told them, of shape [3, seats]; NaN if not."""
        rsu = self.now(self.rsu, seats)
        return self._cells[np.where(rsu == NONE, NONE, self._first_rsu[seats] + rsu)].T

    def take_tasks(self, seats: Ints) -> Floats:
        """Each seat's next new task, of shape [seats, 3]."""
        taken = self._tasks_taken[seats]
        self._tasks_taken[seats] = taken + 1
        return np.asarray(self._tasks.reshape(-1, 3).take(seats * self._tasks.shape[1] + taken, axis=0))

    def begin_history(self, seats: Ints) -> None:
        """Forget a seat's past: it repeats this slot's values, and holds no arrivals."""
        past = self._row[seats, None] + np.arange(_PAST)
        self._series[:-1, seats[:, None], past] = self._series[:-1, seats, _PAST + self._row[seats], None]
        self._series[-1, seats[:, None], past] = 0

    def advance(self, roads: Bools) -> None:
        self.clock += roads
        for index in np.flatnonzero(roads & (self.clock % BLOCK_SLOTS == 0)):
            if self.clock[index] < self.roads[index].slots:
                self._load(int(index))
        self._point()

    def restart(self, index: int, road: Road) -> None:
        """Put another seed of the same scenario and mobility in a road's place."""
        self.roads[index], self._blocks[index], self.clock[index] = road, road.blocks(), 0
        self.seed[self.spans[index]] = road.seed
        self._load(index)
        self._point()

    def _point(self) -> None:
        self.slot = self.clock[self.road_of]
        self._row = (self.clock % BLOCK_SLOTS)[self.road_of]
        self._at = self._row * self.seats + np.arange(self.seats)

    def _load(self, index: int) -> None:
        road, span, block = self.roads[index], self.spans[index], next(self._blocks[index])
        for name in ("trip", "x_m", "y_m", "speed_mps", "heading_deg", "rsu", "base_station", "leaves_cell"):
            getattr(self, name)[:, span] = getattr(block.movement, name)
        rtt_s, modem = block.movement.rtt_s, block.movement.modem
        self.rtt_s[:, span] = road.scenario.channel.cloud_rtt_s if rtt_s is None else rtt_s
        self.rsu_mbps[:, span], self.base_station_mbps[:, span] = block.rsu_mbps, block.base_station_mbps
        for field, values in zip(self._modem or (), modem or (), strict=False):
            field[:, span] = values
        for field, pool, pools in (
            (self.rsu_pool, block.rsu_pool, self._rsu_pools[index]),
            (self.base_station_pool, block.base_station_pool, self._station_pools[index]),
        ):
            field[:, span] = (pool + pools.start) * (pool != NONE)
        self._pool_ghz[:, self._rsu_pools[index]] = block.pool_ghz
        self._series[:, span, :_PAST] = self._series[:, span, BLOCK_SLOTS:]
        for series, told in zip(self._series, road.told(block), strict=True):
            series[span, _PAST:] = told.T
        if (short := block.tasks.shape[1] - self._tasks.shape[1]) > 0:
            self._tasks = np.pad(self._tasks, ((0, 0), (0, short), (0, 0)))
        self._tasks[span, : block.tasks.shape[1]] = block.tasks
        self._tasks_taken[span] = 0
        self.new_tasks[:, span] = block.new_tasks


def _cells(road: Road) -> Floats:
    rsus = road.mobility.rsus
    radius_m = rsus.radius_m if road.scenario.road.cell_geometry_known else np.full(len(rsus.ids), np.nan)
    return np.column_stack([rsus.x_m, rsus.y_m, radius_m])
