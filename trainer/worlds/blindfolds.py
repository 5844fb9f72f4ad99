"""Take away what a twin adds, one part at a time, for ablations."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from offloading.classic.situation import History, Load, Situation
from trainer.settings import Blindfold


def blindfolded(situation: Situation, without: Collection[Blindfold]) -> Situation:
    """The situation as a twin would see it without those parts. The estimates lose them too."""
    if not without:
        return situation
    vehicle, load, history = situation.vehicle, situation.load, situation.history
    if "exchange" in without:
        load = Load(*np.zeros((len(Load._fields), len(situation))))  # With no neighbours, no rivals either.
    if "position" in without:
        vehicle = vehicle._replace(time_left_in_cell_s=np.full(len(situation), np.nan))
    if "forecasts" in without:
        # The history of a trip that begins now: this slot's links and capacity, and no arrivals.
        rsu, station, capacity = (np.broadcast_to(series[:, -1:], series.shape) for series in history[:3])
        history = History(rsu, station, capacity, np.zeros_like(history.arrivals))
        vehicle = vehicle._replace(known_slots=np.ones(len(situation)))
    return replace(situation, vehicle=vehicle, load=load, history=history)
