"""The experience of a world's fleets: the same code as the service's, fed straight from the world."""

import numpy as np

from offloading.arrays import Floats, Ints
from offloading.classic.experience import MAX_ROWS, MEMO, OWN, Context, Experience, Results, Uplink
from offloading.classic.situation import Situation
from vehicle_sim.world.slots.recall import recall
from vehicle_sim.world.slots.tape import Tape

_SITE_BITS = 24


class Learner:
    """Each road has an experience of its own. It learns from the attempts that it was consulted on."""

    def __init__(self, tape: Tape) -> None:
        self._tape = tape
        self.experience = Experience(MAX_ROWS * len(tape.roads))
        source = tape.by_seat(lambda road: road.scenario.learning.source)
        self._learns, self._seats = source != "none", np.arange(tape.seats)
        first_seats = np.array([span.start for span in tape.spans])[tape.road_of]
        self._scope = np.where(source == "own", self._seats, first_seats)
        self._rated, self._sized = tape.by_seat(lambda road: road.rated), tape.by_seat(lambda road: road.sized)
        # Vehicles that each have the road to themselves do not share its sites either.
        self._sites_of = np.where(tape.by_seat(lambda road: road.shared), 0, self._seats - first_seats) << _SITE_BITS
        self._memos, self._own = np.zeros(tape.seats, dtype=MEMO), np.zeros(tape.seats, dtype=OWN)
        self._decisions = np.zeros(tape.seats, dtype=np.int64)
        self._consulted = np.zeros(tape.seats, dtype=bool)
        self._unrecalled = set(range(len(tape.roads)))

    def inform(self, situation: Situation, seats: Ints) -> Situation:
        """The situation with what has been learned, for decisions that are about to be made."""
        if not (learns := self._learns[seats]).any():
            return situation
        while self._unrecalled:
            road = self._tape.roads[index := self._unrecalled.pop()]
            if road.scenario.learning.source == "fleet":
                recall(self.experience, road, scope=self._tape.spans[index].start)
        consultation = self.experience.consult(situation, self._context(seats))
        self.experience.decided(consultation)
        self._memos.put(seats, consultation.memos())
        self._consulted[seats] = learns
        self._decisions[seats] += 1
        return consultation.situation

    def learn(self, seats: Ints, results: Results) -> None:
        if (consulted := self._consulted[seats]).any():
            seats, results = seats[consulted], Results._make(each[consulted] for each in results)
            self._own.put(seats, self.experience.learn(self._memos.take(seats), results, self._own.take(seats)))
            self._consulted[seats] = False

    def new_trips(self, seats: Ints) -> None:
        self._own[seats], self._decisions[seats], self._consulted[seats] = np.zeros((), dtype=OWN), 0, False

    def restart(self, index: int) -> None:
        self.experience.table.forget(self._seats[self._tape.spans[index]])
        self._unrecalled.add(index)

    def _context(self, seats: Ints) -> Context:
        tape, rated, count = self._tape, self._rated[seats], len(seats)
        x, y = tape.now(tape.x_m, seats), tape.now(tape.y_m, seats)
        network: Ints = np.zeros(count, dtype=np.int64)
        unknown = np.full(count, np.nan)
        signals: tuple[Floats, Floats] = (unknown, unknown)
        in_degrees = np.zeros(count, dtype=bool)
        if modem := tape.modem(seats):
            network, signals, in_degrees = modem.network, (modem.snr_db, modem.rsrp_dbm), ~np.isnan(modem.lat)
            x, y = np.where(in_degrees, modem.lon, x), np.where(in_degrees, modem.lat, y)
        rsu, station = (self._sites_of[seats] + tape.now(sites, seats) + 1 for sites in (tape.rsu, tape.base_station))
        return Context(
            edge_link=Uplink(rsu, network, np.zeros(count, dtype=bool), rated, *signals),
            cloud_link=Uplink(station, network, np.ones(count, dtype=bool), rated, *signals),
            server=rsu,
            kind=np.zeros(count, dtype=np.int64),
            sized=self._sized[seats],
            x=x,
            y=y,
            in_degrees=in_degrees,
            decisions=self._decisions[seats],
            own=self._own.take(seats),
            scope=self._scope[seats],
        )
