"""Which cell or helper each link is attached to, step by step, and its signal there."""

import math

from offloading.compiled import Record, Rows, jitable, kernel
from vehicle_sim.mobility import NONE
from vehicle_sim.world.real_time.tables import Cell, Place, Reception

_FARTHEST_M = 1e6
"""Stands for an endless radius."""


class Propagation(Record):
    """Of one network. Loss in dB = loss_at_1km_db + loss_per_decade_db x log10(km) + shadowing."""

    link: int
    links: int
    first_cell: int
    cells_a_vehicle: int
    """0 where vehicles share them."""
    loss_at_1km_db: float
    """With the margin."""
    loss_per_decade_db: float
    offset_m: float
    shadowing_db: float
    shadowing_distance_m: float
    hysteresis_db: float
    trigger_s: float
    step_s: float


class Attachment(Record):
    """Of one link. Its rival is the nearest cell but its own; for a direct link, it is the helper's trip."""

    trip: int
    x_m: float
    y_m: float
    cell: int
    rival: int
    shadowing_db: float
    rival_shadowing_db: float
    behind_s: float
    """How long the rival has been clearly stronger."""
    nearest: int
    second_nearest: int
    slack_m: float
    """How far the vehicle can move before those two may be others."""


@kernel
def attach_to_cells(
    model: Propagation,
    cells: Rows[Cell],
    places: Rows[Place],
    normals: Rows[float],
    attachments: Rows[Attachment],
    out: Rows[Reception],
) -> None:
    """The A3 event of 3GPP TS 36.331: a link changes cell once its rival has been clearly stronger for a while.

    It changes at once when it leaves its cell's radius. `snr_db` is left as the gain, without the budget.
    """
    seats = len(attachments)
    for row in range(len(places)):
        place, link, reception = places[row], attachments[row % seats], out[row * model.links + model.link]
        memory = _move(model, place, link)
        if place.trip == NONE:
            continue
        if link.slack_m < 0:
            _find_nearest(cells, link)
        rival = link.second_nearest if link.nearest == link.cell else link.nearest
        link.shadowing_db = _shadowed(model, link.shadowing_db, memory, normals[2 * row])
        kept = memory if rival == link.rival else 0.0
        link.rival = rival
        link.rival_shadowing_db = _shadowed(model, link.rival_shadowing_db, kept, normals[2 * row + 1])
        distance_m, rival_m = _distance_m(model, cells, link.cell, place), _distance_m(model, cells, rival, place)
        loss_db = _loss_db(model, distance_m) + link.shadowing_db
        rival_db = _loss_db(model, rival_m) + link.rival_shadowing_db
        link.behind_s = link.behind_s + model.step_s if rival_db + model.hysteresis_db < loss_db else 0.0
        if link.behind_s > model.trigger_s or loss_db == math.inf:
            link.cell, link.rival, link.behind_s = rival if rival_db < math.inf else NONE, link.cell, 0.0
            link.shadowing_db, link.rival_shadowing_db = link.rival_shadowing_db, link.shadowing_db
            distance_m, loss_db = rival_m, rival_db
        if link.cell != NONE:
            reception.cell = model.first_cell + row % seats * model.cells_a_vehicle + link.cell
            reception.snr_db, reception.distance_m = -loss_db, distance_m


@kernel
def attach_to_helpers(
    model: Propagation,
    range_m: float,
    helpers: Rows[int],
    places: Rows[Place],
    normals: Rows[float],
    attachments: Rows[Attachment],
    out: Rows[Reception],
) -> None:
    """Each direct link keeps its helper while that is in range, and then takes the nearest that the others have not."""
    count = model.links - model.link
    seats = len(attachments) // count
    for row in range(len(places)):
        place, seat = places[row], row % seats
        for number in range(count):
            link, reception = attachments[seat * count + number], out[row * model.links + model.link + number]
            memory = _move(model, place, link)
            if place.trip == NONE:
                continue
            if link.cell != NONE:
                helper = places[row - seat + link.cell]
                link.cell = link.cell if helper.trip == link.rival and _apart_m(place, helper) <= range_m else NONE
            if link.cell == NONE:
                nearest, nearest_m, memory = NONE, range_m, 0.0
                for at in range(len(helpers)):
                    helper = places[row - seat + helpers[at]]
                    if abs(helper.x_m - place.x_m) <= nearest_m and helper.trip != NONE and helpers[at] != seat:
                        is_free = _apart_m(place, helper) <= nearest_m
                        for other in range(count):
                            is_free = is_free and attachments[seat * count + other].cell != helpers[at]
                        if is_free:
                            nearest, nearest_m, link.rival = helpers[at], _apart_m(place, helper), helper.trip
                link.cell = nearest
            if link.cell != NONE:
                link.shadowing_db = _shadowed(model, link.shadowing_db, memory, normals[row * count + number])
                distance_m = max(_apart_m(place, places[row - seat + link.cell]), model.offset_m)
                reception.cell, reception.distance_m = model.first_cell + link.cell, distance_m
                reception.snr_db = -_loss_db(model, distance_m) - link.shadowing_db


@jitable
def _move(model: Propagation, place: Place, link: Attachment) -> float:
    """Returns the correlation of the shadowing with the last step's."""
    moved_m = math.sqrt((place.x_m - link.x_m) ** 2 + (place.y_m - link.y_m) ** 2)
    if place.trip != link.trip:
        link.trip, link.cell, link.rival, link.slack_m, moved_m = place.trip, NONE, NONE, 0.0, math.inf
    link.x_m, link.y_m, link.slack_m = place.x_m, place.y_m, link.slack_m - moved_m
    return math.exp(-moved_m / model.shadowing_distance_m)


@jitable
def _shadowed(model: Propagation, before_db: float, memory: float, normal: float) -> float:
    return memory * before_db + math.sqrt(1 - memory**2) * model.shadowing_db * normal


@jitable
def _find_nearest(cells: Rows[Cell], link: Attachment) -> None:
    """By the way to a cell's edge, so that a wide cell is not hidden by small ones."""
    first_m = second_m = third_m = math.inf
    link.nearest = link.second_nearest = NONE
    for number in range(len(cells)):
        cell = cells[number]
        way_m = math.sqrt((cell.x_m - link.x_m) ** 2 + (cell.y_m - link.y_m) ** 2) - min(cell.radius_m, _FARTHEST_M)
        if way_m < first_m:
            first_m, second_m, third_m = way_m, first_m, second_m
            link.nearest, link.second_nearest = number, link.nearest
        elif way_m < second_m:
            second_m, third_m, link.second_nearest = way_m, second_m, number
        else:
            third_m = min(third_m, way_m)
    link.slack_m = min(second_m - first_m, third_m - second_m, _FARTHEST_M) / 2 if len(cells) > 1 else _FARTHEST_M


@jitable
def _distance_m(model: Propagation, cells: Rows[Cell], number: int, place: Place) -> float:
    """To the antenna. Infinite out of its reach."""
    if number == NONE:
        return math.inf
    squared = (cells[number].x_m - place.x_m) ** 2 + (cells[number].y_m - place.y_m) ** 2
    return math.sqrt(squared + model.offset_m**2) if squared <= cells[number].radius_m ** 2 else math.inf


@jitable
def _loss_db(model: Propagation, distance_m: float) -> float:
    if distance_m == math.inf:
        return math.inf
    return model.loss_at_1km_db + model.loss_per_decade_db * (math.log10(distance_m) - 3)


@jitable
def _apart_m(one: Place, other: Place) -> float:
    return math.sqrt((one.x_m - other.x_m) ** 2 + (one.y_m - other.y_m) ** 2)
