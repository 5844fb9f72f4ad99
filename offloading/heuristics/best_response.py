"""Iterated best response in the offloading game (Chen, Jiao, Li and Fu, IEEE/ACM ToN 2016)."""

from dataclasses import dataclass, replace

import numpy as np

from offloading.actions import CLOUD, MEC, NO_ACTION
from offloading.arrays import Floats
from offloading.heuristics.priced import Priced
from offloading.peers import site_groups
from offloading.situation import Situation


@dataclass(frozen=True)
class BestResponse(Priced):
    """The vehicles of one batch take turns to answer the others' choices, one for each RSU at a time.

    With no tolls this is the paper's selfish game. With them it is a stronger rival, so they are tuned too.
    It needs a central place to run: behind the service, a batch is whoever asks one replica at once.
    """

    edge_toll: float = 1.25
    cloud_toll: float = 0.8
    rsu_bystanders: float = 0.08
    base_station_bystanders: float = 0.125
    rounds: int = 8
    """It stops sooner at an equilibrium."""

    def __call__(self, situation: Situation) -> Floats:
        who, load, count = situation.who, situation.load, len(situation)
        rsu, station = site_groups(who.episode, who.rsu), site_groups(who.episode, who.base_station)
        here = np.bincount(rsu)[rsu] - 1
        absent = np.maximum(load.rsu_waiting - here, 0)
        actions, outlook = np.full(count, NO_ACTION), np.zeros((count, 3))
        waiting = np.arange(count)
        for _ in range(self.rounds):
            to_edge, to_cloud = actions == MEC, actions == CLOUD
            undecided = np.bincount(rsu, actions == NO_ACTION)[rsu] - (actions == NO_ACTION)
            seen = load._replace(
                rsu_waiting=np.minimum(absent + undecided, load.rsu_waiting),
                rsu_uploads=load.rsu_uploads + np.bincount(rsu, to_edge)[rsu] - to_edge,
                base_station_uploads=load.base_station_uploads + np.bincount(station, to_cloud)[station] - to_cloud,
            )
            some = replace(situation, load=seen).of(waiting)
            outlook[waiting] = np.where(some.estimates.allowed, self.outlook(some, some.load), np.finfo(np.float32).max)
            best = outlook[waiting].argmin(axis=1)
            # One that has not chosen yet stands to gain what it would lose by its second choice.
            held = np.where(
                actions[waiting] == NO_ACTION, np.median(outlook[waiting], axis=1), outlook[waiting, actions[waiting]]
            )
            gain = held - outlook[waiting, best]
            movers = np.flatnonzero(best != actions[waiting])
            if not movers.size:
                break
            # Of each RSU's vehicles that want to change, the one with the most to gain does.
            movers = movers[np.argsort(-gain[movers], kind="stable")]
            movers = movers[np.unique(rsu[waiting[movers]], return_index=True)[1]]
            actions[waiting[movers]] = best[movers]
            waiting = np.flatnonzero(np.isin(station, station[waiting[movers]]) | np.isin(rsu, rsu[waiting[movers]]))
        return -outlook
