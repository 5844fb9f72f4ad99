"""What the Gymnasium environments step, by the scenario's rules."""

from typing import Any

from offloading.classic.observation import TWIN
from offloading.errors import InputError
from vehicle_sim.envs.decisions import Decisions
from vehicle_sim.envs.episodes import Episodes, Others, as_experiment
from vehicle_sim.envs.offers import Terms
from vehicle_sim.experiment import Experiment


def open_lanes(
    scenario: str | Experiment, count: int, others: Others, observation: str | None, terms: dict[str, Any]
) -> Episodes | Decisions:
    experiment = as_experiment(scenario)
    if not (in_real_time := terms_of(experiment, observation, terms)):
        return Episodes(experiment, count, others, observation or TWIN.version)
    if others != "greedy":
        raise InputError("in real time the learner decides for every vehicle, so there are no `others`")
    return Decisions(experiment, count, in_real_time)


def terms_of(experiment: Experiment, observation: str | None, terms: dict[str, Any]) -> Terms | None:
    """None in slots."""
    if experiment.scenario.real_time:
        return Terms(observation or Terms.observation, **terms)
    if terms:
        raise InputError(
            f"unexpected argument '{next(iter(terms))}' for {experiment.scenario.name}, which runs in slots"
        )
    return None
