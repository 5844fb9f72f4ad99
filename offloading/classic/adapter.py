"""Between options and three actions, so that a policy of either kind runs in both kinds of time.

A policy of three actions chooses among the car, the best edge option and the best cloud option.
"""

import math
from functools import cached_property
from typing import Annotated, Any

import numpy as np

from offloading.arrays import Floats, Ints
from offloading.classic.facts import HISTORY_SLOTS, History, Identity, Learned, Load, Queue, Task, Timing, Vehicle
from offloading.classic.forecasts import Series, read_history
from offloading.classic.pricing import Case, Prices, phase_slots, price_vehicle
from offloading.classic.situation import Situation
from offloading.compiled import Record, Records, Rows, dtype_of, jitable, kernel, zeros
from offloading.decide import Batch, Options, Table
from offloading.decide.batch import Candidate, Tables
from offloading.decide.estimating import under_load
from offloading.model.actions import CLOUD, LOCAL, MEC
from offloading.model.geometry import distance_left_in_cell_m
from offloading.model.names import code
from offloading.model.options import NO_OPTION, Link, Question, Server, Variant
from offloading.model.profile import Profiles

RSU, BASE_STATION = code("rsu"), code("base_station")
"""The names of the two links that have a history."""

_AT_REST_MPS = 1e-6
_LEAST = 1e-30
_PARTS = {"task": Task, "queue": Queue, "vehicle": Vehicle, "load": Load, "history": History, "profile": Profiles}
_PHASES = ("upload_s", "run_s", "service_s", "spread", "latency_p90_s", "failure_risk")


class Background(Record):
    """What a `Situation` says of a vehicle, and its question does not."""

    length: float
    """With the next three, as in `Queue`."""
    size_mb: float
    next_size_mb: float
    next_gigacycles: float
    waited_s: float
    known_slots: float
    rsu: int
    base_station: int


class Slots(Record):
    """A vehicle's history as a twin keeps it: for each slot, one value of each of the fields of `History`."""

    values: Annotated[Floats, ("<f4", (HISTORY_SLOTS, len(History._fields)))]


class _Adapted(Situation):
    """A situation whose tables come first. Its parts are views of them, made only if a policy asks."""

    allows_for_peers = True

    def __len__(self) -> int:
        return len(self._series) if "_series" in vars(self) else super().__len__()  # A `replace` has all its parts.

    def __getattr__(self, name: str) -> Any:
        if name not in _PARTS:
            raise AttributeError(name)
        part = vars(self)[name] = _columns(_PARTS[name], self._series if name == "history" else self.tables[0][name])
        return part

    @cached_property
    def timing(self) -> Timing:
        return _columns(Timing, self.tables[0]["timing"])  # type: ignore[no-any-return]

    @cached_property
    def who(self) -> Identity:
        questions, sites = self._batch.questions, self._backgrounds
        episodes = np.zeros(len(self), dtype=np.int64)
        return Identity(episodes, questions["vehicle"], sites["rsu"], sites["base_station"], questions["time_s"])

    @cached_property
    def learned(self) -> Learned:
        learned = {name: self.tables[0][name] for name in Learned._fields if name not in ("hope", "sized")}
        sized = self._batch.variants["sized"][self._batch.questions["first_variant"]] * 1.0
        return Learned(**learned, hope=np.ones((len(self), 3)), sized=sized)


def situation_of(table: Table, backgrounds: Records, slots: Records) -> Situation:
    """One vehicle for each question. Its learned factors are set so that its estimates are those of the options."""
    series, cases, prices = zeros(Series, len(slots)), zeros(Case, len(slots)), zeros(Prices, len(slots))
    _adapt(table.tables, backgrounds, slots, series, cases, prices)
    situation = object.__new__(_Adapted)
    vars(situation).update(tables=(cases, prices), _series=series, _batch=table.batch, _backgrounds=backgrounds)
    return situation


def options_of(situation: Situation) -> tuple[Options, Ints]:
    """Each vehicle's allowed actions as options, and where they lie among all three of every vehicle's."""
    count, estimates, phases, load = len(situation), situation.estimates, situation.phases, situation.load
    task, history, who, learned = situation.task, situation.history, situation.who, situation.learned
    questions, variants = zeros(Question, count), zeros(Variant, count)
    links, servers, candidates = (zeros(kind, 3 * count).reshape(count, 3) for kind in (Link, Server, Candidate))
    _fill(questions, vehicle=who.vehicle, time_s=who.time_s, deadline_s=task.deadline_s, waited_s=phases.waited_s)
    _fill(questions, battery_j=situation.vehicle.battery_j, speed_mps=situation.vehicle.speed_mps)
    _fill(questions, x=math.nan, y=math.nan, heading_deg=math.nan)
    _fill(variants, quality=1, size_mb=task.size_mb, gigacycles=task.gigacycles, result_mb=situation.timing.result_mb)
    _fill(variants, sized=learned.sized if learned else True, in_car=True, on_server=True)
    _fill(
        links[:, MEC:], rated=True, **dict.fromkeys(("snr_db", "rsrp_dbm", "east_m", "north_m", "radius_m"), math.nan)
    )
    _fill(links[:, MEC], name=RSU, cell=who.rsu, to_rsu=True, rate_mbps=history.rsu_mbps[:, -1])
    _fill(links[:, MEC], rtt_s=situation.timing.edge_rtt_s, load=load.rsu_uploads, neighbours=load.rsu_vehicles)
    _fill(links[:, CLOUD], name=BASE_STATION, cell=who.base_station, to_cloud=True, rtt_s=situation.vehicle.rtt_s)
    _fill(links[:, CLOUD], rate_mbps=history.base_station_mbps[:, -1], load=load.base_station_uploads)
    _fill(links[:, CLOUD], neighbours=load.base_station_vehicles)
    speeds = (situation.profile.cpu_ghz, history.capacity_ghz[:, -1], situation.profile.cloud_ghz)
    _fill(servers, action=np.arange(3), ghz=np.array(speeds).T, stated=True, rtt_s=math.nan)
    _fill(servers[:, MEC], name=who.rsu, load=load.rsu_jobs + load.rsu_uploads, neighbours=load.rsu_vehicles)

    each, rows, out = np.arange(count)[:, None], np.arange(3 * count).reshape(count, 3), candidates["estimate"]
    _fill(candidates["option"], question=each, variant=each, link=rows, server=rows, action=np.arange(3))
    _fill(
        out, **{name: getattr(estimates, name) for name in ("latency_s", "cost", "energy_j", "rent", "handover_risk")}
    )
    _fill(out, **{name: getattr(phases, name) for name in _PHASES})
    _fill(out, expected_cost=estimates.outlook, late_s=estimates.late_slots * situation.profile.slot_s[:, None])
    _fill(out, uploads=links["load"], jobs=servers["load"], samples=learned.samples if learned else 0)
    _fill(candidates["upload"], alone_s=phases.upload_s / (1 + links["load"]), crowding=1, usual_others=links["load"])
    _fill(candidates["run"], alone_s=phases.run_s / (1 + servers["load"]), crowding=1, usual_others=servers["load"])
    _fill(candidates["reach"], speed_mps=math.nan, left_m=math.nan)
    waiting_s = phases.upload_s * links["load"] / (1 + links["load"])
    _fill(out, delay_to_others_s=waiting_s + phases.run_s * servers["load"] / (1 + servers["load"]))
    profiles = np.array(situation.profile, dtype=float).T.copy().view(dtype_of(Profiles))[:, 0]
    batch = Batch(questions, profiles, links.ravel(), servers.ravel(), variants, np.zeros(0), 1)
    allowed = np.flatnonzero(estimates.allowed)
    return Options(batch, candidates.ravel()[allowed]), allowed


def _columns(kind: Any, table: Records) -> Any:
    return kind._make(table[name] for name in kind._fields)


def _fill(table: Records, **columns: object) -> None:
    for name, values in columns.items():
        table[name] = values


@kernel
def _adapt(
    tables: Tables,
    backgrounds: Rows[Background],
    slots: Rows[Slots],
    series: Rows[Series],
    cases: Rows[Case],
    prices: Rows[Prices],
) -> None:
    candidates = tables.candidates
    for number in range(len(tables.questions)):
        case: Any = cases[number]
        best = tables.choices[number].best
        _state_vehicle(tables, number, backgrounds[number], case)
        _by_series(slots[number], series[number])
        _state_sites(tables, best[MEC], best[CLOUD], series[number], case)
        read_history(series[number], case.vehicle.known_slots, case.ahead, case.now)
        for action in range(3):
            case.upload_factor[action] = case.run_factor[action] = 1
            if best[action] != NO_OPTION:
                _fit(candidates[best[action]], case)
        price_vehicle(case, prices[number])
        for action in range(3):
            _correct(prices[number], action, best[action] != NO_OPTION, candidates[max(best[action], 0)], case.profile)


@jitable
def _state_vehicle(tables: Tables, number: int, background: Background, case: Any) -> None:
    question, task, queue, vehicle = tables.questions[number], case.task, case.queue, case.vehicle
    variant = tables.variants[question.first_variant]
    task.size_mb, task.gigacycles = variant.size_mb, variant.gigacycles
    task.deadline_s, task.waited_s = question.deadline_s, background.waited_s
    queue.length, queue.size_mb = background.length, max(background.size_mb, variant.size_mb)
    queue.next_size_mb, queue.next_gigacycles = background.next_size_mb, background.next_gigacycles
    vehicle.battery_j, vehicle.known_slots = question.battery_j, background.known_slots
    vehicle.speed_mps, vehicle.time_left_in_cell_s = question.speed_mps if question.speed_mps > 0 else 0.0, math.inf
    case.profile, case.timing.continuous, case.timing.result_mb = tables.profiles[number], 1, variant.result_mb
    case.work_factor = 1


@jitable
def _by_series(slots: Slots, series: Series) -> None:
    for slot in range(HISTORY_SLOTS):
        series.rsu_mbps[slot], series.base_station_mbps[slot] = slots.values[slot, 0], slots.values[slot, 1]
        series.capacity_ghz[slot], series.arrivals[slot] = slots.values[slot, 2], slots.values[slot, 3]


@jitable
def _state_sites(tables: Tables, edge: int, cloud: int, series: Series, case: Any) -> None:
    """The edge option's link takes the RSU's place. A load counts as far as it slows a task down."""
    load = case.load
    if edge == NO_OPTION:
        _hold(series.rsu_mbps, 0.0)
    else:
        candidate = tables.candidates[edge]
        link, server = tables.links[candidate.option.link], tables.servers[candidate.option.server]
        question = tables.questions[candidate.option.question]
        for slot in range(len(series.rsu_mbps) if link.name != RSU else 0):
            series.rsu_mbps[slot] = series.base_station_mbps[slot] if link.name == BASE_STATION else link.rate_mbps
        if link.name != RSU or server.name != link.cell:
            _hold(series.capacity_ghz, server.ghz)
        if link.to_rsu and not question.speed_mps < _AT_REST_MPS:
            left_m = distance_left_in_cell_m(link.east_m, link.north_m, question.heading_deg, link.radius_m)
            case.vehicle.time_left_in_cell_s = np.maximum(left_m / question.speed_mps - question.age_s, 0.0)
        load.rsu_uploads = under_load(candidate.upload, candidate.estimate.uploads) - 1
        load.rsu_jobs, load.rsu_vehicles = under_load(candidate.run, candidate.estimate.jobs) - 1, server.neighbours
        case.timing.edge_rtt_s = link.rtt_s if math.isnan(server.rtt_s) else server.rtt_s
    if cloud == NO_OPTION:
        _hold(series.base_station_mbps, 0.0)
    else:
        candidate = tables.candidates[cloud]
        link = tables.links[candidate.option.link]
        if link.name != BASE_STATION:
            _hold(series.base_station_mbps, link.rate_mbps)
        load.base_station_uploads = under_load(candidate.upload, candidate.estimate.uploads) - 1
        load.base_station_vehicles, case.vehicle.rtt_s = link.neighbours, link.rtt_s


@jitable
def _hold(slots: Any, value: float) -> None:
    for slot in range(len(slots)):
        slots[slot] = value


@jitable
def _fit(candidate: Candidate, case: Any) -> None:
    action, estimate, slot_s = candidate.option.action, candidate.estimate, case.profile.slot_s
    case.by_signal[action] = action != LOCAL  # The factor then holds for the whole upload.
    upload, run, _ = phase_slots(case, action)
    case.upload_factor[action] = estimate.upload_s / (upload * slot_s) if action != LOCAL else 1.0
    case.run_factor[action] = estimate.run_s / max(run * slot_s, _LEAST)
    case.upload_spread[action], case.run_spread[action] = candidate.upload.spread, candidate.run.spread
    case.loss_risk[action], case.samples[action] = candidate.upload.risk, estimate.samples
    case.failure_risk[action] = candidate.run.risk if action != LOCAL else 0.0
    if action == CLOUD and not candidate.attempt.sized:
        case.work_factor = case.run_factor[action]


@jitable
def _correct(prices: Prices, action: int, is_allowed: bool, candidate: Candidate, profile: Any) -> None:
    """Three actions know of no price for a link, and of no variant that cannot run somewhere."""
    prices.allowed[action] = is_allowed
    if is_allowed:
        more = profile.rent_weight * (candidate.estimate.rent - prices.rent[action])
        prices.cost[action] += more
        prices.outlook[action] += more
        prices.rent[action] = candidate.estimate.rent
