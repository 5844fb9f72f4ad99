"""One scenario under one seed: everything that happens whatever the vehicles decide."""

from collections.abc import Iterator, Sequence
from itertools import count
from typing import NamedTuple

import numpy as np

from offloading.arrays import Bools, Floats, Ints
from offloading.classic.situation import History
from offloading.model.profile import Profiles
from offloading.model.radio import signal_mbps
from vehicle_sim.mobility import BLOCK_SLOTS, NONE, Mobility, Movement
from vehicle_sim.mobility.drives import Drive
from vehicle_sim.mobility.ring import Ring
from vehicle_sim.scenario import Scenario
from vehicle_sim.world.arrivals import ArrivalModel
from vehicle_sim.world.channel import ChannelModel
from vehicle_sim.world.models import NO_MODELS, Models


class Conditions(NamedTuple):
    """One block of slots. Arrays have shape [BLOCK_SLOTS, seats] unless noted."""

    movement: Movement
    entered: Bools
    """The first slot of a trip."""
    rsu_mbps: Floats
    base_station_mbps: Floats
    rsu_pool: Ints
    """Vehicles in one pool share a link and a server: a site, or on an unshared road a seat. Or NONE."""
    base_station_pool: Ints
    pool_ghz: Floats
    """[BLOCK_SLOTS, RSU pools]: each server's capacity."""
    capacity_ghz: Floats
    """That of the vehicle's own pool."""
    arrival_rates: Floats
    """The true rates a slot. No policy sees them."""
    arrivals: Ints
    new_tasks: Ints
    """The arrivals, and the tasks that a trip starts with."""
    tasks: Floats
    """[seats, tasks, 3]: each seat's new tasks, in order."""


class Road:
    """`blocks` gives the same conditions every time, so every policy meets the same world."""

    sized = True
    """Whether experience takes its tasks' gigacycles as stated, and not as a guess."""

    def __init__(
        self,
        scenario: Scenario,
        seed: int,
        mobility: Mobility | None = None,
        slots: int | None = None,
        earlier: Sequence[Drive] = (),
        models: Models = NO_MODELS,
    ) -> None:
        self.scenario = scenario
        self.seed = seed
        self.mobility: Mobility = mobility or Ring(scenario)
        self.seats = self.mobility.seats
        self._limit, self.earlier, self.models = slots, earlier, models
        limits = (slots and scenario.in_steps(slots), self.mobility.slots)
        self.slots = min(filter(None, limits), default=scenario.in_steps(scenario.slots))
        """In steps of the simulator."""
        self.rated = not (self.mobility.measured and scenario.reports.rate == "signal")
        """Whether its twins are told their links' rates."""
        # Measured drives have sites of their own, so sharing by site leaves them independent.
        self.shared = scenario.road.shared or self.mobility.measured
        self.rsu_pools = len(self.mobility.rsus.ids) if self.shared else self.seats
        self.base_station_pools = len(self.mobility.base_stations.ids) if self.shared else self.seats
        self.classes = scenario.resolved_classes()
        bounds = np.cumsum([each.share for each in self.classes])
        in_order = np.searchsorted(bounds / bounds[-1], (np.arange(self.seats) + 0.5) / self.seats)
        self.class_of = self.rng("classes").permutation(in_order)
        self.profiles = np.array([each.profile.row() for each in self.classes]).T[:, self.class_of]
        self.continuous = np.array([each.profile.continuous for each in self.classes], dtype=float)[self.class_of]

    def reseeded(self, seed: int) -> "Road":
        return type(self)(self.scenario, seed, self.mobility, self._limit, self.earlier, self.models)

    def told(self, block: Conditions) -> History:
        """A block's links, capacity and arrivals as the twins hear of them: each [BLOCK_SLOTS, seats]."""
        reports, rsu_mbps, station_mbps = self.scenario.reports, block.rsu_mbps, block.base_station_mbps
        if not self.rated and (modem := block.movement.modem):
            profiles, covered = Profiles(*self.profiles), block.movement.rsu != NONE
            rsu_mbps = signal_mbps(modem.snr_db, profiles.rsu_bandwidth_mhz) * covered
            station_mbps = signal_mbps(modem.snr_db, profiles.base_station_bandwidth_mhz) * covered
        else:
            rsu_mbps = rsu_mbps * reports.rsu_rate_factor
        return History(rsu_mbps, station_mbps, block.capacity_ghz * reports.capacity_factor, block.arrivals)  # type: ignore[arg-type]

    def blocks(self) -> Iterator[Conditions]:
        scenario, profiles = self.scenario, Profiles(*self.profiles)
        channel = ChannelModel(scenario.channel, scenario.slot_s, self.seats, self.rng("channel"))
        arrival_model = ArrivalModel(scenario, self.classes, self.class_of, self.rng("arrivals"))
        last_trip = np.full((1, self.seats), NONE)
        for movement, pool_ghz in zip(self.mobility.blocks(self.rng("mobility")), self._capacities(), strict=False):
            present = movement.trip != NONE
            entered = present & (movement.trip != np.concatenate([last_trip, movement.trip[:-1]]))
            last_trip = movement.trip[-1:]
            if movement.uplink_mbps is None:
                rsu_mbps, station_mbps = channel.rates_mbps(movement, entered, self.mobility, profiles)
            else:
                rsu_mbps = station_mbps = movement.uplink_mbps
            rsu_pool = self._pools(movement.rsu, present)
            arrival_rates = arrival_model.rates_per_slot(BLOCK_SLOTS)
            arrivals = arrival_model.counts(arrival_rates) * present
            new_tasks = arrivals + entered * scenario.arrivals.initial_tasks
            yield Conditions(
                movement=movement,
                entered=entered,
                rsu_mbps=rsu_mbps,
                base_station_mbps=station_mbps,
                rsu_pool=rsu_pool,
                base_station_pool=self._pools(movement.base_station, present),
                pool_ghz=pool_ghz[:, :-1],
                capacity_ghz=np.take_along_axis(pool_ghz, rsu_pool, axis=1),
                arrival_rates=arrival_rates,
                arrivals=arrivals,
                new_tasks=new_tasks,
                tasks=arrival_model.tasks(int(new_tasks.sum(axis=0).max())),
            )

    def _pools(self, site: Ints, present: Bools) -> Ints:
        return np.where(present & (site != NONE), site if self.shared else np.arange(self.seats), NONE)

    def _capacities(self) -> Iterator[Floats]:
        """Blocks of shape [BLOCK_SLOTS, pools + 1]. The last column is 0, for the index NONE."""
        rng, (low, high) = self.rng("edge"), self.scenario.edge.capacity_ghz
        period = self.scenario.in_slots(self.scenario.edge.redraw_every_s)
        held = np.zeros((1, self.rsu_pools + 1), dtype=np.float32)
        for first in count(0, BLOCK_SLOTS):
            draw = np.cumsum(np.arange(first, first + BLOCK_SLOTS) % period == 0)
            fresh = low + (high - low) * rng.random((draw[-1], self.rsu_pools + 1), dtype=np.float32)
            fresh[:, NONE] = 0
            block = np.concatenate([held, fresh])[draw]
            held = block[-1:]
            yield block

    def rng(self, stream: str) -> np.random.Generator:
        """A stream for each part, so that changing one setting leaves the other parts' draws alone."""
        return np.random.default_rng([self.seed, *stream.encode()])
