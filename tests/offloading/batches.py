"""Vehicles in real time, with no service: their batches of options, and their outcomes."""

from math import nan

import numpy as np

from offloading import CLOUD, LOCAL, MEC, Profile, load_policy
from offloading.classic.adapter import Background, Slots
from offloading.compiled import dtype_of, table, zeros
from offloading.decide import Batch, decide, foresee
from offloading.experience.memories import MEMORIES, Memory
from offloading.model.attempts import FINISHED, Outcome
from offloading.model.options import Link, Question, Server, Variant
from offloading.model.profile import Profiles, Weights
from offloading.policies.scoring import Scoring

QUICKEST = Profile(continuous=True, weights=Weights(delay=1, energy=0, rent=0))


def made(kind, /, **values):
    """A record with zeros in every other field."""
    return kind(**dict.fromkeys(kind.__struct_fields__, 0) | values)


def link(name=1, rate_mbps=40.0, **changes):
    unknown = dict.fromkeys(("snr_db", "rsrp_dbm", "east_m", "north_m", "radius_m"), nan)
    return made(
        Link, **unknown | {"name": name, "cell": name, "network": name, "rate_mbps": rate_mbps, "rated": True} | changes
    )


def server(name=1, ghz=50.0, action=MEC, **changes):
    return made(
        Server,
        **{"name": name, "action": action, "ghz": ghz, "stated": True, "rtt_s": nan, "via": b"\1" * 10} | changes,
    )


def variant(**changes):
    usual = {"quality": 1, "size_mb": 0.5, "gigacycles": 5, "sized": True, "in_car": True, "on_server": True}
    return made(Variant, **usual | changes)


class Car:
    """By default its task takes 0.5 s in the car, or 0.1 s to upload and 0.1 s on its one server."""

    def __init__(self, experience, name, links=None, servers=None, variants=None, profile=QUICKEST, **question):
        self.experience, self.name, self.profile, self.time_s = experience, name, profile, 0.0
        self.links, self.variants = links or [link()], variants or [variant()]
        self.servers = [server(0, profile.cpu_ghz, LOCAL, via=b""), *(servers or [server()])]
        self.memories, self.question = zeros(Memory, MEMORIES), question

    def batch(self, questions=1):
        usual = {"vehicle": self.name, "time_s": self.time_s, "battery_j": 1e6, "deadline_s": 4, "may_probe": True}
        usual |= dict.fromkeys(("x", "y", "speed_mps", "heading_deg"), nan)
        ends = {"end_link": 1 + len(self.links), "end_server": len(self.servers), "end_variant": len(self.variants)}
        question = made(Question, first_link=1, **usual | ends | self.question)
        return Batch(
            table(Question, [question] * questions),
            np.array([self.profile.row()] * questions, dtype=dtype_of(Profiles)),
            table(Link, [made(Link), *self.links]),
            table(Server, self.servers),
            table(Variant, self.variants),
            self.memories,
            sites=1 + max(each.site for each in (*self.links, *self.servers)),
        )

    def decides(self, policy="greedy", seed=0, questions=1):
        backgrounds = table(Background, [made(Background, length=1, known_slots=1)] * questions)
        scoring = Scoring(
            load_policy(policy) if isinstance(policy, str) else policy,
            questions,
            lambda: (backgrounds, zeros(Slots, questions)),
        )
        return decide(self.batch(questions), self.experience, scoring, np.random.default_rng(seed).random)

    def foresees(self, option=1):
        return foresee(self.batch(), self.experience).candidates["estimate"].view(np.recarray)[option]

    def does(self, option=1, status=FINISHED, latency_s=nan, upload_s=0.1, run_s=0.1):
        attempt = foresee(self.batch(), self.experience).candidates["attempt"][option : option + 1].copy()
        self.time_s += 1
        outcome = table(Outcome, [Outcome(self.name, 0, self.time_s, status, latency_s, upload_s, run_s)])
        self.experience.learn(self.experience.lessons_of(attempt, outcome, self.memories))


def random_car(experience, rng):
    """Some links, servers and variants of very different figures, with a few outcomes."""

    def about(value):
        return float(value * np.exp(rng.normal(0, 1)))

    links = [
        link(n, about(20), rated=rng.random() < 0.5, load=rng.integers(3), rtt_s=about(0.02))
        for n in range(1, rng.integers(2, 5))
    ]
    servers = [server(n, about(40), load=rng.integers(4)) for n in range(1, rng.integers(2, 5))]
    variants = [variant(size_mb=about(0.3), gigacycles=about(3))]
    variants += [variant(name=1, quality=0.5, size_mb=about(0.1), gigacycles=about(1))] * (rng.random() < 0.3)
    profile = QUICKEST if rng.random() < 0.5 else Profile(continuous=True)
    car = Car(experience, 1, links, [*servers, server(0, 100, CLOUD)], variants, profile, deadline_s=about(0.7))
    for _ in range(rng.integers(6)):
        car.does(rng.integers(1 + len(links) * len(servers)), rng.integers(3), upload_s=about(0.1), run_s=about(0.1))
    return car
