"""Iterated best response in the offloading game (Chen, Jiao, Li and Fu, IEEE/ACM ToN 2016)."""

from dataclasses import dataclass, replace

import numpy as np

from offloading.arrays import Floats
from offloading.classic.peers import site_groups
from offloading.classic.pricing import sharing
from offloading.classic.situation import Situation
from offloading.model.actions import CLOUD, MEC, NO_ACTION


@dataclass(frozen=True)
class BestResponse:
    """The vehicles of one batch take turns to answer the others' choices, one for each RSU at a time.

    With no tolls this is the paper's selfish game. With them it is a stronger rival, so they are tuned too.
    It needs a central place to run: behind the service, a batch is whoever asks one replica at once.
    """

    edge_toll: float = 1.1
    """As in `priced`: for each busy slot and each vehicle held up."""
    link_toll: float = 1.0
    """This and the next two are for the time that the task would take on the link or the server with nobody else."""
    server_toll: float = 1.0
    cloud_toll: float = 1.8
    rsu_bystanders: float = 0.1
    base_station_bystanders: float = 0.04
    rounds: int = 8
    """It stops sooner at an equilibrium."""

    def __call__(self, situation: Situation) -> Floats:
        who, load, count = situation.who, situation.load, len(situation)
        rsu, station = site_groups(who.episode, who.rsu), site_groups(who.episode, who.base_station)
        here = np.bincount(rsu)[rsu] - 1
        absent = np.maximum(load.rsu_waiting - here, 0)
        actions, outlook = np.full(count, NO_ACTION), np.zeros((count, 3))
        waiting, has_rivals = np.arange(count), (here > 0) | (np.bincount(station)[station] > 1)
        for _ in range(self.rounds):
            to_edge, to_cloud = actions == MEC, actions == CLOUD
            undecided = np.bincount(rsu, actions == NO_ACTION)[rsu] - (actions == NO_ACTION)
            seen = load._replace(
                rsu_waiting=np.minimum(absent + undecided, load.rsu_waiting),
                rsu_uploads=load.rsu_uploads + np.bincount(rsu, to_edge)[rsu] - to_edge,
                base_station_uploads=load.base_station_uploads + np.bincount(station, to_cloud)[station] - to_cloud,
            )
            some = replace(situation, load=seen).of(waiting)
            outlook[waiting] = np.where(some.estimates.allowed, self._outlook(some), np.finfo(np.float32).max)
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
            moved = waiting[movers][has_rivals[waiting[movers]]]
            if not (waiting := np.flatnonzero(np.isin(station, station[moved]) | np.isin(rsu, rsu[moved]))).size:
                break
        return -outlook

    def _outlook(self, situation: Situation) -> Floats:
        load, phases, profile = situation.load, situation.phases, situation.profile
        at_rsu, at_station, jobs = sharing(load)
        near_rsu = self.rsu_bystanders * load.rsu_vehicles
        near_station = self.base_station_bystanders * load.base_station_vehicles
        on_air = phases.upload_s.T * (profile.delay_weight + profile.energy_weight * profile.transmit_power_w)
        at_edge = load.rsu_jobs + load.rsu_uploads + load.rsu_waiting + near_rsu

        def held_up(users: Floats, near: Floats) -> Floats:
            return np.asarray((users - 1 + near) / users / profile.slot_s)

        outlook = situation.estimates.outlook.copy()
        outlook[:, MEC] += self.edge_toll * profile.delay_weight * situation.estimates.busy_slots[:, MEC] * at_edge
        outlook[:, MEC] += self.link_toll * on_air[MEC] * held_up(at_rsu, near_rsu)
        outlook[:, MEC] += self.server_toll * profile.delay_weight * phases.run_s[:, MEC] * held_up(jobs, near_rsu)
        outlook[:, CLOUD] += self.cloud_toll * on_air[CLOUD] * held_up(at_station, near_station)
        return outlook
