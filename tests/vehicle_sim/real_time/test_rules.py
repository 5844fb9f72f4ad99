"""What the real-time rules promise, on any road."""

import csv
import json
from collections import Counter

import numpy as np
import pytest

from offloading import InputError, scores_options
from offloading.policies.catalogue import BASELINES, OPTION_HEURISTICS
from tests.samples import DRIVE, ROOT, TOWN
from trainer.worlds.real_time_mix import random_real_time_world
from vehicle_sim import evaluate, load_experiment
from vehicle_sim.mobility import NONE
from vehicle_sim.world.real_time.asked import Episode

SMALL = {"road.vehicles": 40, "road.length_m": 600}
FATES = ("finished", "dropped", "left_behind", "queued")


def run(policy, experiment):
    records = []
    return evaluate(policy, experiment, [1], tasks=records.extend), records


def small(changes=(), slots=30, **more):
    return load_experiment("downtown", SMALL | dict(changes), slots=slots, **more)


def check_accounts(result, records):
    last = [each for each in records if each.status in FATES]
    assert sorted(each.task for each in last) == list(range(result.tasks["arrived"]))
    assert result.score == pytest.approx(sum(each.cost + each.penalty for each in records) / len(last))
    assert min(each.cost + each.penalty for each in last) > 0


@pytest.mark.parametrize("number", range(14))
def test_every_task_that_arrives_is_in_the_score_once_in_any_world(number):
    changes = random_real_time_world(np.random.default_rng(number), 1.25)
    changes |= {"slots": max(changes["slots"] // 10, 1), "tasks.drop_late": number % 3 == 0}
    policy = (*BASELINES, "a3c", "a3c-2", "a3c-1")[number]
    check_accounts(*run(policy, load_experiment("downtown", changes, warn=lambda _: None)))


def test_tasks_of_vehicles_that_leave_a_trace_are_charged():
    result, records = run("local", load_experiment("city", {"rules": "real-time", "arrivals.scale": 1}, trace=TOWN))
    check_accounts(result, records)
    assert result.tasks["left_behind"] > 0


def test_a_seed_gives_every_policy_the_same_tasks_and_one_policy_the_same_score():
    (first, ours), (again, _), (_, theirs) = (run(policy, small()) for policy in ("a3c", "a3c", "local"))
    assert first.score == again.score
    assert {(each.task, each.vehicle, each.size_mb) for each in ours} == {
        (each.task, each.vehicle, each.size_mb) for each in theirs
    }


def test_every_kind_of_option_is_taken():
    finished = [each for each in run("a3c", small(slots=100))[1] if each.status == "finished"]
    assert {each.link for each in finished} == {None, "rsu", "base_station", "second"}
    assert {each.variant for each in finished} == {None, "lighter", "thinned"}
    assert any(each.server not in (None, each.rsu) for each in finished)
    assert any(each.attempt == 1 for each in finished)


def test_vehicles_help_each_other_only_in_range():
    def helped(range_m):
        records = run("a3c", load_experiment("highway", {"direct.range_m": range_m}, slots=20))[1]
        return [each for each in records if each.status == "finished" and (each.link or "").startswith("direct")]

    near = helped(200)
    assert len(near) > 100 > 5 * len(helped(2))
    assert all(each.server != each.vehicle for each in near)


def test_a_lost_upload_costs_its_energy_and_only_an_rsus_link_is_lost_at_an_rsus_edge():
    slow = load_experiment("city", {"rules": "real-time", "road.vehicles": 10, "road.speed_mps": 25}, slots=100)
    assert Counter(each.status for each in run("cloud", slow)[1])["handover"] == 0
    records = run("mec", slow)[1]
    lost = {each.task for each in records if each.status == "handover"}
    spare_j = [
        each.energy_j - 0.8 * each.gigacycles for each in records if each.task in lost and each.action == "local"
    ]
    assert max(spare_j) > 0.1 > 1e-9 > -min(spare_j)


def test_hysteresis_spares_handovers():
    def changes_of_cell(handover):
        episode, cells = Episode(small({"handover": handover, "arrivals.scale": 1e-9}, 100).road(1)), []
        while not episode.world.done:
            cells.append(episode.world.state.receptions["cell"].copy())
            episode.advance()
        return (np.diff(cells, axis=0) != 0).sum()

    assert changes_of_cell({"hysteresis_db": 0, "trigger_s": 0}) > 1.5 * changes_of_cell({}) > 0


@pytest.mark.parametrize(("changes", "least_s", "most_s"), [({}, 1, 1.5), ({"reports.loss": 1}, 3, 6)])
def test_a_twin_knows_only_what_has_reached_it_and_how_old_that_is(changes, least_s, most_s):
    ages_s = []

    @scores_options
    def noting(options):
        ages_s.extend(options.questions.age_s[options.questions.asked_s > 3])
        return np.zeros(len(options))

    evaluate(noting, small({"reports.delay_s": 1, "reports.loss": 0} | changes), [1])
    assert least_s <= min(ages_s) < least_s + 0.1 < most_s - 0.1 < max(ages_s) <= most_s


def test_logs_that_were_measured_together_are_one_vehicles_links():
    apart, together = (
        run("a3c", load_experiment("downtown", {"road.logs_together": each}, drives=[DRIVE, DRIVE], slots=300))[1]
        for each in (False, True)
    )
    assert [len({each.vehicle for each in records}) for records in (apart, together)] == [2, 1]
    assert {each.link for each in together} == {None, "base_station", "modem-2"}


def test_looking_ahead_leaves_the_world_as_it_is_and_is_right_when_no_more_tasks_come():
    episode = Episode(small({"arrivals": {"scale": 0, "initial_tasks": 3}}).road(1))
    asked = episode.ask()
    asked.answer(-asked.rows[:, 0], explores=False)
    foreseen = asked.accounts()
    while not episode.world.done:
        episode.advance()
    log = episode.world.collect()
    last = dict(zip(log["arrival"]["number"], log["cost"], strict=True))
    assert foreseen["cost"].tolist() == [last[number] for number in range(120)]
    assert (foreseen["route"]["link"] != NONE).any()


@pytest.mark.slow
def test_a3c_and_the_tuned_heuristics_beat_greedy_and_the_fixed_rules():
    experiment = load_experiment("downtown", slots=60)
    scores = {name: evaluate(name, experiment, [1]).score for name in (*BASELINES, "a3c")}
    assert scores["a3c"] < 1.03 * min(scores[name] for name in OPTION_HEURISTICS)
    assert scores["priced"] < scores["greedy"] < min(scores[name] for name in ("local", "mec", "cloud", "random"))


def test_own_models_come_from_a_file_and_are_named_in_the_record(roadtwin):
    def found(*flags):
        return json.loads(
            roadtwin(
                "evaluate", "--scenario", "downtown", "--slots", 10, "--seeds", 1, "--policy", "a3c", "--json", *flags
            )
        )

    channel, cost = (f"{ROOT}/examples/models.py:{name}" for name in ("blockage", "hard_deadline"))
    plain, blocked, priced = found(), found("--channel", channel), found("--cost", cost)
    assert (blocked["channel"]["name"], priced["cost"]["name"], "cost" in plain) == (channel, cost, False)
    (plain,), (blocked,), (priced,) = (each["results"] for each in (plain, blocked, priced))
    assert blocked["latency_mean_s"] > plain["latency_mean_s"] == priced["latency_mean_s"]
    assert plain["missed_share"] <= priced["score"] <= plain["missed_share"] + 1 - plain["quality"]


@pytest.mark.parametrize(
    ("models", "message"),
    [
        ({"channel": lambda links: -links.rate_mbps}, "its values must be from 0"),
        ({"channel": lambda links: [1, 2]}, r"with shape \(2,\)"),
        ({"cost": lambda tasks: tasks.price}, "cost model <lambda> failed: AttributeError"),
        ({"cost": lambda tasks: np.nan}, "gave nan"),
        ({"cost": "nowhere.py:cost"}, "cannot load the cost model"),
        ({"channel": "models.py"}, "must name a function"),
    ],
)
def test_a_faulty_model_is_named_with_its_fault(models, message):
    with pytest.raises(InputError, match=message):
        evaluate("greedy", small(slots=3, **models), [1])


@pytest.mark.parametrize(
    ("name", "changes", "message"),
    [
        ("city", {"reports.delay_s": 1}, 'reports.delay_s can be set only with rules = "real-time"'),
        ("downtown", {"operators": [{"name": "rsu"}]}, "two links are named 'rsu'"),
        ("highway", {"road.shared": False}, "direct.links needs road.shared"),
        ("highway", {"edge.neighbours": 4, "direct.links": 4}, "9 servers"),
    ],
)
def test_settings_that_cannot_work_are_refused(name, changes, message):
    with pytest.raises(InputError, match=message):
        load_experiment(name, changes)


def studied(roadtwin, tmp_path, name, *flags):
    roadtwin("study", name, "--seeds", "1-2", "--workers", 1, *flags)
    assert (tmp_path / f"{name}.png").stat().st_size > 10_000
    return list(csv.DictReader((tmp_path / f"{name}.csv").read_text(encoding="utf-8-sig").splitlines()))


@pytest.mark.slow
def test_the_study_of_staleness_shows_what_carrying_forward_gains(roadtwin, tmp_path):
    rows = studied(
        roadtwin,
        tmp_path,
        "staleness",
        "--scenario",
        "downtown",
        "--set",
        "road.length_m=600",
        "--vehicles",
        60,
        "--slots",
        40,
    )
    scores = {(row["case"], row["delay_s"]): float(row["score"]) for row in rows}
    assert scores["carried forward", "0"] < scores["carried forward", "1"] < scores["carried forward", "4"]
    assert scores["carried forward", "1"] < min(scores["taken for the present", "1"], scores["no twin", ""])


@pytest.mark.slow
def test_the_study_of_choices_takes_away_those_that_each_world_has(roadtwin, tmp_path):
    shares = {
        (row["scenario"], row["case"]): float(row["share"])
        for row in studied(roadtwin, tmp_path, "choices", "--slots", 10)
    }
    assert min(shares["highway", "without other vehicles"], shares["downtown", "without variants"]) > 0.05
    assert ("downtown", "without other vehicles") not in shares
    assert "add --set rules=real-time" in roadtwin("study", "choices", "--scenario", "city", fails=True)
