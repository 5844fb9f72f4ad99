"""All that happens on a road whatever is decided, a block of steps at a time: places, links and new tasks."""

import math
from collections.abc import Iterator
from functools import cache
from itertools import count
from typing import NamedTuple

import numpy as np

from offloading.arrays import Floats, Ints
from offloading.compiled import Records, table, zeros
from offloading.model.radio import shannon_mbps, snr_db
from vehicle_sim.mobility import BLOCK_SLOTS, NONE, Movement
from vehicle_sim.mobility.drives import Drives
from vehicle_sim.world.arrivals import DEADLINE_S, GIGACYCLES, SIZE_MB, ArrivalModel
from vehicle_sim.world.models import Links
from vehicle_sim.world.real_time.attaching import Attachment, Propagation, attach_to_cells, attach_to_helpers
from vehicle_sim.world.real_time.layout import RoadLayout
from vehicle_sim.world.real_time.tables import Arrival, Place, Reception
from vehicle_sim.world.road import Road

_LEAST_DB, _MOST_DB, _STEP_DB = -60.0, 240.0, 0.02
_CLOSEST_M = 3.0
"""Between two vehicles' antennas."""


class Block(NamedTuple):
    places: Records
    """[steps, seats]."""
    receptions: Records
    """[steps, seats x links]."""
    arrivals: Records
    """By time."""
    first_arrival: list[int]
    """Of each step, and then their number."""


@cache
def ergodic_bits_per_hz(gap_db: float, most: float) -> Floats:
    """By mean SNR: E[min(log2(1 + SNR |h|^2 / gap), most)] under Rayleigh fading, which a transfer averages over."""
    coarse_db, fading_db = np.arange(_LEAST_DB, _MOST_DB + 1), 10 * np.log10(-np.log1p(-(np.arange(400) + 0.5) / 400))
    means = np.minimum(shannon_mbps(coarse_db[:, None] + fading_db - gap_db, 1), most).mean(axis=1)
    fine_db = np.arange(_LEAST_DB, _MOST_DB + 1, _STEP_DB)
    return np.asarray(np.exp(np.interp(fine_db, coarse_db, np.log(means))), dtype=np.float32)


class StepConditions:
    """Each part has a random stream of its own, so every policy meets the same."""

    def __init__(self, road: Road, layout: RoadLayout) -> None:
        self._road, self._layout, self._links = road, layout, len(layout.link_names)
        self._rngs = [road.rng(f"channel {name}") for name in layout.link_names]
        self._own_rng, self._arrival_rng = road.rng("own channel"), road.rng("arrivals")
        self._arrival_model = ArrivalModel(road.scenario, road.classes, road.class_of, self._arrival_rng)
        self._attachments = zeros(Attachment, road.seats * self._links)
        self._attachments["trip"] = NONE
        self._last_trips, self._arrived = np.full((1, road.seats), NONE), 0

    def blocks(self) -> Iterator[Block]:
        road = self._road
        for first, movement in zip(count(0, BLOCK_SLOTS), road.mobility.blocks(road.rng("mobility"))):
            places, receptions = _places(movement), zeros(Reception, movement.trip.size * self._links)
            receptions["cell"], receptions["rsrp_dbm"] = NONE, math.nan
            by_link = receptions.reshape(BLOCK_SLOTS, road.seats, self._links)
            if isinstance(road.mobility, Drives):
                self._read_logs(road.mobility, first, movement, by_link)
            else:
                self._attach(places.ravel(), receptions, by_link)
            if road.models.channel:
                self._apply_own_model(first, places, by_link)
            yield Block(places, receptions.reshape(BLOCK_SLOTS, -1), *self._arrivals(first, movement.trip))

    def _attach(self, places: Records, receptions: Records, by_link: Records) -> None:
        road, layout, seats = self._road, self._layout, self._road.seats
        channel, direct, handover = road.scenario.channel, road.scenario.direct, road.scenario.handover
        timing = (handover.hysteresis_db, handover.trigger_s, road.scenario.slot_s)
        for link, network in enumerate(layout.networks):
            where = (link, self._links, network.first_cell, 0 if road.shared else network.sites)
            loss = (channel.loss_at_1km_db + network.margin_db, channel.loss_per_decade_db, network.offset_m)
            model = Propagation(*where, *loss, channel.shadowing_db, channel.shadowing_distance_m, *timing)
            cells = layout.cells[network.first_cell : network.first_cell + network.sites]
            normals, attachments = self._rngs[link].standard_normal(2 * len(places)), self._attachments[link * seats :]
            attach_to_cells(table(Propagation, [model])[0], cells, places, normals, attachments[:seats], receptions)
            self._set_rates(by_link[:, :, link], network.bandwidth_mhz, network.rtt_s)
        if direct.links:
            link = len(layout.networks)
            loss = (direct.loss_at_1km_db + direct.margin_db, direct.loss_per_decade_db, _CLOSEST_M)
            shadowing = (direct.shadowing_db, direct.shadowing_distance_m)
            model = Propagation(link, self._links, layout.first_direct_cell, 0, *loss, *shadowing, *timing)
            helpers = np.flatnonzero(np.array([each.helps for each in road.classes])[road.class_of])
            normals = self._rngs[link].standard_normal(direct.links * len(places))
            attachments = self._attachments[link * seats :]
            attach_to_helpers(
                table(Propagation, [model])[0], direct.range_m, helpers, places, normals, attachments, receptions
            )
            for each in range(link, self._links):
                self._set_rates(by_link[:, :, each], direct.bandwidth_mhz, 0.0)

    def _set_rates(self, receptions: Records, bandwidth_mhz: Floats | float, rtt_s: float) -> None:
        channel, profiles = self._road.scenario.channel, self._layout.profiles
        budget_db = snr_db(np.zeros(1), profiles["transmit_power_w"], profiles["noise_dbm"]).astype(np.float32)
        receptions["snr_db"] = ratio_db = np.clip(receptions["snr_db"] + budget_db, _LEAST_DB, _MOST_DB)
        bits_per_hz = ergodic_bits_per_hz(channel.shannon_gap_db, channel.max_bits_per_hz)
        receptions["rate_mbps"] = bandwidth_mhz * bits_per_hz.take(
            ((ratio_db - _LEAST_DB) / _STEP_DB + 0.5).astype(np.intp)
        )
        receptions["rtt_s"] = rtt_s

    def _read_logs(self, drives: Drives, first: int, movement: Movement, by_link: Records) -> None:
        """A vehicle's first log gives its trips. Another is a link while its last row is no older than a gap."""
        clocks_s = drives.clocks_s(first)
        by_link["distance_m"] = math.nan
        for seat, logs in enumerate(drives.links):
            for number, log in enumerate(logs):
                time_s, modem, out = clocks_s[:, seat] - log.began_s, log.modem(), by_link[:, seat, 1 + number]
                rows = np.maximum(np.searchsorted(log.time_s, time_s, side="right") - 1, 0)
                is_on = (movement.trip[:, seat] != NONE) & (
                    (np.abs(time_s - log.time_s[rows]) <= log.max_gap_s) | (not number)
                )
                out["cell"] = np.where(is_on, self._layout.first_cells[seat][number] + log.cell[rows], NONE)
                out["rate_mbps"], out["rtt_s"] = log.uplink_mbps[rows], log.rtt_s[rows]
                out["snr_db"], out["rsrp_dbm"] = modem.snr_db[rows], modem.rsrp_dbm[rows]

    def _apply_own_model(self, first: int, places: Records, by_link: Records) -> None:
        step, seat, link = attached = np.nonzero(by_link["cell"] != NONE)
        if len(step) and (model := self._road.models.channel):
            where, names = places[step, seat], np.array(self._layout.link_names)[link]
            course = (where[column] for column in ("x_m", "y_m", "speed_mps"))
            radio = (by_link[column][attached].astype(float) for column in ("distance_m", "snr_db", "rate_mbps"))
            time_s = (first + step) * self._road.scenario.slot_s
            by_link["rate_mbps"][attached] = model(
                Links._make([names, where["trip"], time_s, *course, *radio, self._own_rng])
            )

    def _arrivals(self, first: int, trips: Ints) -> tuple[Records, list[int]]:
        """Given their number in a step, Poisson arrivals are uniform within it. A trip's first tasks come at once."""
        scenario, model, present = self._road.scenario, self._arrival_model, trips != NONE
        entered = present & (trips != np.concatenate([self._last_trips, trips[:-1]]))
        self._last_trips, initial = trips[-1:], entered * scenario.arrivals.initial_tasks
        counts = (model.counts(model.rates_per_slot(BLOCK_SLOTS)) * present + initial).T
        seat, step = np.divmod(np.repeat(np.arange(counts.size), counts.ravel()), BLOCK_SLOTS)
        totals, rows = counts.sum(axis=1), np.arange(len(seat))
        of_seat = rows - (totals.cumsum() - totals)[seat]
        is_initial = of_seat - (counts.cumsum(axis=1) - counts)[seat, step] < initial[step, seat]
        tasks, kinds = model.tasks_and_kinds(int(totals.max()))
        within = np.where(is_initial, 0, self._arrival_rng.random(len(seat)))
        order = np.argsort(step + within, kind="stable")
        seat, step, of_seat = seat[order], step[order], of_seat[order]
        arrivals, drawn = zeros(Arrival, len(seat)), tasks[seat, of_seat]
        arrivals["number"], arrivals["seat"], arrivals["trip"] = self._arrived + rows, seat, trips[step, seat]
        arrivals["kind"] = self._layout.first_kind[seat] + kinds[seat, of_seat]
        arrivals["time_s"] = (first + step + within[order]) * scenario.slot_s
        arrivals["size_mb"], arrivals["gigacycles"] = drawn[:, SIZE_MB], drawn[:, GIGACYCLES]
        arrivals["deadline_s"] = drawn[:, DEADLINE_S]
        arrivals["wait_s"] = self._layout.kinds["wait_s"][arrivals["kind"]]
        self._arrived += len(seat)
        return arrivals, np.searchsorted(step, np.arange(BLOCK_SLOTS + 1)).tolist()


def _places(movement: Movement) -> Records:
    places, modem = zeros(Place, movement.trip.size).reshape(movement.trip.shape), movement.modem
    for column in ("trip", "x_m", "y_m", "speed_mps", "heading_deg"):
        places[column] = getattr(movement, column)
    places["lat"], places["lon"] = (modem.lat, modem.lon) if modem else (math.nan, math.nan)
    return places
