"""Today's code decides and scores as the last release did."""

import httpx
import numpy as np
import pytest

from tests.compatibility import traffic
from tests.compatibility.samples import assert_holds, lines
from vehicle_sim import evaluate, load_experiment

pytestmark = pytest.mark.slow


def test_twins_with_a_slot_rule_give_the_recorded_answers(serve):
    recorded = lines("decisions-slots.jsonl.gz")
    with httpx.Client(base_url=serve(**traffic.STEADY).url, trust_env=False, timeout=30) as http:
        assert_holds(traffic.send(http, [each["request"] for each in recorded]), recorded)


def test_twins_in_continuous_time_answer_the_recorded_requests_with_every_field_that_they_did(serve):
    """Their figures are those of options now. What a task takes in the car, before any outcome, is as it was."""
    recorded = lines("decisions-continuous.jsonl.gz")
    with httpx.Client(base_url=serve(**traffic.STEADY).url, trust_env=False, timeout=30) as http:
        exchanges = traffic.send(http, [each["request"] for each in recorded])
    now, then = (
        [decision for each in some for decision in decisions_in(each["answer"])] for some in (exchanges, recorded)
    )
    assert [new.keys() >= old.keys() for new, old in zip(now, then, strict=True)] == [True] * 6 * 14
    assert [each["estimates"]["local"]["cost"] for each in now[:6]] == pytest.approx(
        [each["estimates"]["local"]["cost"] for each in then[:6]], rel=1e-4
    )


def decisions_in(answer):
    return [each["result"] for each in answer.get("decisions", ())] or [answer] * ("action" in answer)


@pytest.mark.parametrize("run", lines("scores.jsonl"), ids=lambda run: f"{run['scenario']}-{run['policy']}")
def test_a_recorded_run_gets_the_recorded_scores(run):
    """Another processor may round a near tie the other way, and one seed's traffic then takes another course."""
    experiment = load_experiment(run["scenario"], run["changes"], slots=run["slots"])
    errors = np.abs(np.divide(evaluate(run["policy"], experiment, run["seeds"]).seed_scores, run["scores"]) - 1)
    assert (np.median(errors) < 1e-5, errors.max() < 0.05) == (True, True), errors
