"""What a twin would know of a simulated vehicle, read straight from the world instead of from reports."""

import numpy as np

from offloading.arrays import Bools, Floats, Ints
from offloading.classic.experience import give_up_after_s
from offloading.classic.situation import HISTORY_SLOTS, Identity, Load, Queue, Situation, Task, Timing, Vehicle
from offloading.model.actions import CLOUD, MEC
from offloading.model.geometry import time_left_in_cell_s
from vehicle_sim.mobility import NONE
from vehicle_sim.world.slots.simulator import AT_EDGE, IDLE, UPLOADING, World
from vehicle_sim.world.slots.tape import NOWHERE


def sense(world: World, seats: Ints, learned: bool = True) -> Situation:
    """The situation of some of `world.deciding()`. Call it before any of the slot's actions start.

    Without `learned` it is quicker, and the outcomes of these decisions teach nothing.
    """
    situation = world.learner.inform(reported(world, seats), seats) if learned else reported(world, seats)
    if (obeys := world.gives_up[seats]).any():
        for action in (MEC, CLOUD):
            world.patience_s[seats[obeys], action] = give_up_after_s(situation, np.full(len(seats), action))[obeys]
    return situation


def reported(world: World, seats: Ints) -> Situation:
    """The same from the reports alone. This changes nothing."""
    tape, queues, profile = world.tape, world.queues, world.profiles(seats)
    slot, length = tape.slot[seats], queues.length[seats]
    size_mb, gigacycles, deadline_s, arrival_slot = queues.peek(seats)
    next_size_mb, next_gigacycles = queues.peek(seats, 1)[:2] * (length > 1)
    speed_mps, heading_deg, rtt_s = (
        tape.now(field, seats).astype(np.float64) for field in (tape.speed_mps, tape.heading_deg, tape.rtt_s)
    )
    cell_x_m, cell_y_m, radius_m = tape.cells(seats)
    east_m, north_m = tape.now(tape.x_m, seats) - cell_x_m, tape.now(tape.y_m, seats) - cell_y_m
    time_left_s = time_left_in_cell_s(east_m, north_m, speed_mps, heading_deg, radius_m)
    told, none = world.gigacycles_factor[seats], np.zeros(len(seats))
    rsu, station = (tape.now(sites, seats).astype(np.int64) for sites in (tape.rsu, tape.base_station))
    alone = world.unshared[seats] * (world.trip[seats].astype(np.int64) << 32)
    return Situation(
        task=Task(size_mb, gigacycles * told, deadline_s, (slot - arrival_slot) * profile.slot_s),
        queue=Queue(length.astype(np.float64), queues.size_mb[seats], next_size_mb, next_gigacycles * told),
        vehicle=Vehicle(
            battery_j=world.battery_j[seats],
            speed_mps=speed_mps,
            time_left_in_cell_s=np.where(rsu == NONE, np.inf, time_left_s),
            rtt_s=rtt_s,
            known_slots=np.minimum(slot - world.entered_slot[seats] + 1.0, HISTORY_SLOTS),
        ),
        load=_load(world, seats),
        history=tape.history(seats),
        profile=profile,
        timing=Timing(world.continuous[seats], none, none),
        who=Identity(
            episode=tape.seed[seats],
            vehicle=world.trip[seats].astype(np.int64),
            rsu=rsu + alone * (rsu != NONE),
            base_station=station + alone * (station != NONE),
            time_s=slot * profile.slot_s,
        ),
    )


def _load(world: World, seats: Ints) -> Load:
    tape = world.tape
    rsu, station = tape.now(tape.rsu_pool), tape.now(tape.base_station_pool)
    uploading = world.phase == UPLOADING

    def count(pools: Ints, among: Bools | slice, at: Ints, own: int = 0) -> Floats:
        counts = np.bincount(pools[among], minlength=tape.pools)
        counts[NOWHERE] = own
        return counts[at[seats]] - float(own)

    everyone = slice(None)
    return Load(
        rsu_vehicles=count(rsu, everyone, rsu, own=1),
        rsu_waiting=count(rsu, (world.phase == IDLE) & (world.queues.length > 0), rsu, own=1),
        rsu_uploads=count(rsu, uploading & (world.action == MEC), rsu),
        rsu_jobs=count(world.pool, world.phase == AT_EDGE, rsu),
        base_station_vehicles=count(station, everyone, station, own=1),
        base_station_uploads=count(station, uploading & (world.action == CLOUD), station),
    )
