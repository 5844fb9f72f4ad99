"""The heuristics over options. `python -m benchmarks.real_time.tuning` finds their constants."""

from dataclasses import dataclass

import numpy as np

from offloading.arrays import Bools, Floats
from offloading.decide import Options
from offloading.experience.subjects import mixed
from offloading.model.actions import LOCAL, MEC
from offloading.policies.option_rules import OptionRule


class Greedy(OptionRule):
    """Scores all alike, which leaves the lowest expected cost under the true load."""

    takes_turns = False

    def score(self, options: Options) -> Floats:
        return np.zeros(len(options))


@dataclass
class Priced(OptionRule):
    """The expected cost, plus a toll for each second on a link or processor and each task that is held up there.

    Tolls are in units of the vehicle's own price of delay. Those held up are the tasks that are there now, a share of
    those that usually are, and a share of the vehicles about.
    """

    takes_turns = False

    link_toll: float = 1.4
    server_toll: float = 1.1
    car_toll: float = 0.06
    usual_share: float = 0.1
    neighbour_share: float = 0.0057
    next_tasks: float = 0.25
    """The vehicle's own that will want its link or processor meanwhile."""
    late_factor: float = 4.3
    risk_factor: float = 0.069
    """With the last, corrections to the expected cost: on its price of lateness, and for each unit of risk."""

    def score(self, options: Options) -> Floats:
        return -self.cost(options)

    def cost(self, options: Options) -> Floats:
        estimates, upload, run, profiles = options.estimates, options.upload, options.run, options.profiles
        in_car = options.action == LOCAL
        on_link = estimates.uploads + self.usual_share * upload.usual_others + self.next_tasks
        on_link += self.neighbour_share * options.links.neighbours
        on_server = estimates.jobs + self.usual_share * run.usual_others + self.next_tasks * in_car
        on_server += self.neighbour_share * options.servers.neighbours
        run_toll = np.where(in_car, self.car_toll, self.server_toll * (options.action == MEC))
        held_s = self.link_toll * upload.alone_s * on_link + run_toll * run.alone_s * on_server
        more = profiles.delay_weight * held_s + (self.late_factor - 1) * profiles.late_penalty * estimates.late_s
        return np.asarray(
            estimates.expected_cost * (1 + self.risk_factor * estimates.failure_risk) + more / profiles.slot_s
        )


@dataclass
class BestResponse(Priced):
    """Each task in turn answers the true choices before it, with tolls (Chen, Jiao, Li and Fu, IEEE/ACM ToN 2016)."""

    takes_turns = True


@dataclass
class Lyapunov(OptionRule):
    """Drift plus penalty (Neely, 2010): the expected cost, plus each queue's backlog x the work that is added to it.

    The queues are the car's, the link's and the server's. Backlogs count tasks, and work is in seconds.
    """

    takes_turns = False

    car_weight: float = 0.041
    link_weight: float = 2.8
    server_weight: float = 1.7
    """With the last two, the weights of those queues in the Lyapunov function, over V."""
    arrivals: float = 0.15
    """The backlog that is expected to come during the frame."""

    def score(self, options: Options) -> Floats:
        estimates, profiles = options.estimates, options.profiles
        run_weight = np.where(options.action == LOCAL, self.car_weight, self.server_weight * (options.action == MEC))
        drift = self.link_weight * (estimates.uploads + self.arrivals) * options.upload.alone_s
        drift += run_weight * (estimates.jobs + self.arrivals) * options.run.alone_s
        return np.asarray(-estimates.expected_cost - drift * profiles.delay_weight / profiles.slot_s)


@dataclass
class Ucb(OptionRule):
    """A lower confidence bound on each option's cost, after ALTO (Sun and others, IEEE TVT 2019).

    It takes the lowest cost x (1 - sqrt(beta x lightness x ln t / tries)). The means and tries are the fleet's
    experience, and a task is light if it has much of its deadline to spare.
    """

    takes_turns = False

    beta: float = 0.038

    def score(self, options: Options) -> Floats:
        estimates, tries = options.estimates, 1 + options.estimates.samples
        lightness = np.maximum(1 - estimates.latency_s / options.questions.deadline_s, 0)
        rounds = np.bincount(options.question, tries)[options.question]
        bonus = np.sqrt(self.beta * lightness * np.log(rounds) / tries)
        return np.asarray(-estimates.expected_cost * np.maximum(1 - bonus, 1e-3))


@dataclass
class LeastLoaded(OptionRule):
    """Of the options that cost at most 1 + `slack` times the least, the one that shares with the fewest tasks."""

    takes_turns = False

    slack: float = 0.8
    link_weight: float = 2.4
    """Of an upload, beside a job."""

    def score(self, options: Options) -> Floats:
        estimates = options.estimates
        is_near = estimates.expected_cost <= (1 + self.slack) * _least(options, estimates.expected_cost)
        return np.where(is_near, -self.link_weight * estimates.uploads - estimates.jobs, -np.inf)


@dataclass
class BestOfTwo(Priced):
    """`priced`, among the car, the cloud and two edge servers drawn at random (Mitzenmacher, IEEE TPDS 2001)."""

    def score(self, options: Options) -> Floats:
        return np.where(_is_drawn(options), -self.cost(options), -np.inf)


def _is_drawn(options: Options) -> Bools:
    """The draw is a hash of the server, the vehicle and the time, so it is the same wherever the task is decided."""
    questions, is_edge = options.questions, options.action == MEC
    microseconds = np.rint(questions.time_s * 1e6).astype(np.int64)
    ticket = np.where(is_edge, mixed(mixed(options.servers.name, questions.vehicle), microseconds), np.inf)
    second = _least(options, np.where(ticket > _least(options, ticket), ticket, np.inf))
    return np.asarray(~is_edge | (ticket <= second))


def _least(options: Options, values: Floats) -> Floats:
    """Among each option's question."""
    least = np.full(len(options.batch.questions), np.inf)
    np.minimum.at(least, options.question, values)
    return least[options.question]
