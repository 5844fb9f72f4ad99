"""The example policies do what they say."""

import subprocess
import sys
from collections import Counter

import pytest

from offloading import load_policy
from tests.samples import ROOT, task
from twin_api import Link, Telemetry, Variant
from vehicle_sim import evaluate, load_experiment

pytestmark = pytest.mark.slow

CROWDED = load_experiment(
    "city", {"road.vehicles": 40, "road.length_m": 200, "profile.cloud.price_per_gigacycle": 1}, slots=100
)


def records_of(policy, seeds=(1, 2)):
    records = []
    evaluate(policy, CROWDED, seeds, tasks=records.extend)
    return records


def test_the_allowance_is_kept_where_greedy_overspends_and_no_episode_feels_another():
    def most_rent(records):
        spent = Counter()
        for each in records:
            spent[each.seed, each.vehicle] += each.rent
        return max(spent.values())

    policy = load_policy(f"{ROOT}/examples/memory.py:Allowance")
    both = records_of(policy)
    assert 0 < most_rent(both) <= 0.5 * 20 < most_rent(records_of("greedy"))
    assert records_of(policy, [2]) == [each for each in both if each.seed == 2]


def test_the_central_policy_sends_no_server_more_than_its_places_at_once():
    def most_at_once(policy):
        sent = [each for each in records_of(policy) if each.action == "mec"]
        return max(Counter((each.seed, each.rsu, each.time_s) for each in sent).values())

    assert most_at_once(f"{ROOT}/examples/central.py:admission") <= 3 < most_at_once("mec")


@pytest.mark.parametrize(("size_mb", "variant"), [(3.6, None), (0.4, "small")])
def test_the_considerate_rule_gives_up_quality_only_for_a_large_saving(serve, size_mb, variant):
    twins, report = serve(f"{ROOT}/examples/options.py:considerate"), Telemetry(0, links=(Link("lte", 8),))
    upload = task(1, size_mb=4, deadline_s=60, upload_only=True, variants=(Variant("small", 0.5, size_mb=size_mb),))
    decision = twins.decide("car", upload, telemetry=report)
    assert (decision.variant, decision.degraded) == (variant, None)


def test_the_multi_agent_example_ends_better_than_it_began(tmp_path):
    command = [sys.executable, ROOT / "examples/multi_agent.py", tmp_path / "shared.onnx", "--episodes", "2"]
    last = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()[-1]
    before, after, greedy = (float(part.split()[1]) for part in last.split(", "))
    assert after < min(0.8 * before, 1.1 * greedy)
