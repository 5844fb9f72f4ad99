"""The twins of one real-time world, with no service between them and their vehicles."""

from functools import partial
from typing import Any

import numpy as np

from offloading.arrays import Floats
from offloading.classic.adapter import BASE_STATION, RSU, Background, Slots
from offloading.compiled import Records, table, zeros
from offloading.decide import Batch, Table, decide, step_draws
from offloading.experience.fleet import Experience
from offloading.experience.memories import MEMORIES, Memory
from offloading.model.attempts import FINISHED, Attempt, Outcome
from offloading.model.load import MOST_UNDER_WAY
from offloading.model.options import Link, Question, Server, Variant
from offloading.policies.policy import Feedback, Policy
from offloading.policies.scoring import Scoring
from vehicle_sim.mobility import NONE
from vehicle_sim.real_time_settings import MOST_SERVERS
from vehicle_sim.world.real_time.asking import Sheets, ask, plan
from vehicle_sim.world.real_time.knowledge import Hearing, Knowledge, Site, Twin, UnderWay, forget, hear
from vehicle_sim.world.real_time.recall import recall
from vehicle_sim.world.real_time.reports import blank_mail
from vehicle_sim.world.real_time.tables import Plan
from vehicle_sim.world.real_time.world import RealTimeWorld


class SimulatedTwins:
    """In each step, `hear` the world's mail. Then `decide` its arrivals, or `ask`, choose and `plan`."""

    def __init__(self, world: RealTimeWorld) -> None:
        self._world, road, layout = world, world.road, world.layout
        how, source = road.scenario.decisions, road.scenario.learning.source
        hearing = Hearing(
            how.by != "vehicle", how.by == "twins" and how.carry_forward, how.carry_forward, source != "none"
        )
        self._known: Any = Knowledge(
            telling=world.post.telling,
            hearing=table(Hearing, [hearing]),
            twins=zeros(Twin, road.seats),
            last=blank_mail(road.seats, len(layout.link_names), 0),
            under_way=zeros(UnderWay, road.seats * MOST_UNDER_WAY),
            cells=zeros(Site, len(layout.cells)),
            servers=zeros(Site, len(layout.servers)),
        )
        self._memories, self._names = zeros(Memory, road.seats * MEMORIES), np.zeros(road.seats, dtype=np.int64)
        self._most_variants = int((layout.kinds["end_way"] - layout.kinds["first_way"]).max())
        self._shares_outcomes = source == "fleet" and how.by != "vehicle"
        self.experience = Experience()
        if self._shares_outcomes:
            recall(self.experience, road)

    def hear(self, policy: Policy | None = None) -> None:
        """A policy with memory is told the outcomes."""
        world, known = self._world, self._known
        if len(changed := world.changed):
            forget(world.state, known, changed)
            names = world.state.cars["name"][changed]
            strangers = changed[(names != self._names[changed]) & (names != 0)]
            self._memories.view(np.uint8).reshape(len(self._names), -1)[strangers] = 0
            self._names[strangers], known.twins["has_learned"][strangers] = world.state.cars["name"][strangers], False
        for mail in world.mail:
            attempts, outcomes = zeros(Attempt, len(mail.endings)), zeros(Outcome, len(mail.endings))
            if count := hear(world.state, known, mail, attempts, outcomes):
                lessons = self.experience.lessons_of(attempts[:count], outcomes[:count], self._memories)
                if self._shares_outcomes:
                    self.experience.learn(lessons)
            if policy and policy.has_memory and len(mail.endings):
                policy.observe(self._feedback(mail))

    def decide(self, arrivals: Records, policy: Policy) -> Records:
        batch, sheets = self.ask(arrivals)
        scoring = Scoring(policy, len(arrivals), partial(self._backgrounds, arrivals, batch))
        decided = decide(batch, self.experience, scoring, self.draw)
        if scoring.error:
            raise scoring.error
        return self.plan(arrivals, sheets, decided)

    def draw(self, count: int) -> Floats:
        return step_draws(self._world.road.seed, self._world.time_s, count)

    def ask(self, arrivals: Records) -> tuple[Batch, Sheets]:
        state, count = self._world.state, len(arrivals)
        links, servers = 1 + count * len(self._world.layout.link_names), count * (MOST_SERVERS + 2)
        tables = (zeros(Link, links), zeros(Server, servers), zeros(Variant, count * self._most_variants))
        questions = zeros(Question, count)
        sheets = Sheets(questions, *tables, np.zeros(links, dtype=np.int64), np.zeros(servers, dtype=np.int64))
        ask(state, self._known, arrivals, sheets)
        sites = 1 + len(state.cells) + len(state.servers) + len(state.modems)
        batch = Batch(questions, state.profiles.take(arrivals["seat"]), *tables, self._memories, sites)
        return self._with_routes(batch, arrivals) if self._world.waiting.is_possible else batch, sheets

    def plan(self, arrivals: Records, sheets: Sheets, decided: Table) -> Records:
        plans = zeros(Plan, len(arrivals))
        plan(self._world.state, self._known, arrivals, sheets, decided.tables, plans)
        return plans

    def _with_routes(self, batch: Batch, arrivals: Records) -> Batch:
        routes, end = [batch.waypoints], 0
        for row in np.flatnonzero(arrivals["wait_s"]).tolist():
            report, question = self._known.last.reports[arrivals["seat"][row]], batch.questions[row]
            routes.append(self._world.waiting.route(*report[["seat", "trip", "time_s"]].tolist()))
            question["first_point"], question["end_point"] = end, (end := end + len(routes[-1]))
            question["route_age_s"] = question["age_s"]
        return batch._replace(waypoints=np.concatenate(routes))

    def _feedback(self, mail: Any) -> Feedback:
        reports, ended = mail.reports, mail.endings
        vehicle = np.repeat(self._names[reports["seat"]], reports["end_ending"] - reports["first_ending"])
        figures = (ended[name] for name in ("latency_s", "energy_j", "rent", "cost"))
        return Feedback(np.zeros_like(vehicle), vehicle, ended["action"], ended["status"] == FINISHED, *figures)

    def _backgrounds(self, arrivals: Records, batch: Batch) -> tuple[Records, Records]:
        """For a policy of three actions. Its history is the last report's throughout, with no arrivals."""
        reports, count = self._known.last.reports.take(arrivals["seat"]), len(arrivals)
        backgrounds, slots = zeros(Background, count), zeros(Slots, count)
        backgrounds["length"], backgrounds["size_mb"] = np.maximum(reports["queue_length"], 1), reports["queue_mb"]
        backgrounds["known_slots"], backgrounds["rsu"], backgrounds["base_station"] = 1, NONE, NONE
        questions, newest = batch.questions, np.zeros((count, 1, 4), dtype=np.float32)
        for column, (name, link_name) in enumerate((("rsu", RSU), ("base_station", BASE_STATION))):
            for place in range(2):
                links = batch.links.take(questions["first_link"] + place, mode="clip")
                found = (links["name"] == link_name) & (questions["first_link"] + place < questions["end_link"])
                backgrounds[name][found], newest[found, 0, column] = links["cell"][found], links["rate_mbps"][found]
        newest[:, 0, 2] = batch.servers["ghz"][questions["first_server"] + 1]
        slots["values"] = newest
        return backgrounds, slots
