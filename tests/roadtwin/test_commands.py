import csv
import json
from collections import Counter
from pathlib import Path

import click
import pytest

from offloading import CLOUD
from offloading.policies.catalogue import SLOT_BASELINES
from roadtwin.cli import main
from tests.samples import DRIVE, ROOT, SECRET, TOWN, always, report, task
from twin_api import Outcome

SHORT = ("--slots", 40, "--seeds", "1-2")


def test_every_flag_of_every_command_is_explained():
    commands = [main.get_command(None, name) for name in main.list_commands(None)]
    commands += [each for command in commands for each in getattr(command, "commands", {}).values()]
    assert all(command.help for command in commands)
    flags = [flag for command in commands for flag in command.params if isinstance(flag, click.Option)]
    assert [flag.name for flag in flags if not flag.help] == []


def test_evaluate_prints_the_baselines_and_a3c_and_the_bound_where_there_is_one(roadtwin):
    def rows(*flags):
        return [line.split()[0] for line in roadtwin("evaluate", *flags).partition("\n\n")[0].splitlines()[2:]]

    assert rows(*SHORT) == [*SLOT_BASELINES, "a3c"]
    assert rows("--scenario", "paper-static", "--set", "arrivals.initial_tasks=5", "--seeds", 1)[-1] == "hindsight"


def test_a_result_records_what_made_it(roadtwin, monkeypatch):
    monkeypatch.setenv("ROADTWIN_SCENARIO", "paper")
    Path("far.onnx").write_bytes(always(CLOUD))
    printed = json.loads(
        roadtwin(
            "evaluate",
            "--policy",
            "far.onnx",
            "--policy",
            "cloud",
            "--vehicles",
            7,
            "--slots",
            30,
            "--seeds",
            4,
            "--json",
        )
    )
    mine, cloud = printed["results"]
    assert (printed["scenario"], printed["seeds"], printed["settings"]["road"]["vehicles"]) == ("paper", [4], 7)
    assert (mine["score"], mine["ci95"], len(mine["policy_version"])) == (cloud["score"], None, 12)


@pytest.mark.slow
def test_a_sweep_writes_a_table_and_a_plot(roadtwin):
    roadtwin(
        "evaluate",
        *SHORT,
        "--policy",
        "mec",
        "--set",
        "name==cmd $x$",
        "--sweep",
        "edge.capacity_ghz=[5,10],[50,90]",
        "--out",
        "out/s",
    )
    with Path("out/s.csv").open(encoding="utf-8", newline="") as file:
        slow, fast = csv.DictReader(file)
    assert float(slow["score"]) > float(fast["score"])
    assert (slow["edge.capacity_ghz"], slow["scenario"], slow["seeds"]) == ("[5, 10]", "'=cmd $x$", "1 2")
    assert all(Path(f"out/s{ending}.png").read_bytes().startswith(b"\x89PNG") for ending in ("", "-latency"))
    assert r"\caption{=cmd \$x\$, " in Path("out/s.tex").read_text()


def read_rows(path):
    with Path(path).open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


@pytest.mark.slow
def test_out_gives_each_seeds_score_the_latencies_and_differences_from_the_chosen_baseline(roadtwin):
    printed = roadtwin("evaluate", *SHORT, "--policy", "greedy", "--against", "local", "--out", "r")
    assert printed.splitlines()[-1].split()[-2:] == ["2/2", "better"]
    greedy, local = read_rows("r.csv")
    scores = [float(row["score"]) for row in read_rows("r-seeds.csv")]
    assert float(greedy["difference"]) == pytest.approx((sum(scores[:2]) - sum(scores[2:])) / 2, rel=1e-4)
    assert (greedy["baseline"], local["difference"]) == ("local", "")
    latencies = {row["percentile"]: row["latency_s"] for row in read_rows("r-latency.csv") if row["policy"] == "greedy"}
    assert (latencies["95"], latencies["99"]) == (greedy["latency_p95_s"], greedy["latency_p99_s"])
    assert rf"greedy & $\mathbf{{{float(greedy['score']):.3f}}}" in Path("r.tex").read_text()


@pytest.mark.slow
def test_a_sweep_gives_the_same_numbers_and_records_on_several_cores(roadtwin):
    policies = ("--policy", "random", "--policy", f"{ROOT}/examples/memory.py:Allowance")
    flags = ("evaluate", *SHORT, *policies, "--sweep", "road.vehicles=5,9", "--json", "--out", "r")
    alone, spread = (roadtwin(*flags, "--workers", count, "--tasks", f"{count}.csv") for count in (1, 2))
    assert alone == spread
    assert Path("1.csv").read_bytes() == Path("2.csv").read_bytes()
    finished = Counter(
        (row["road.vehicles"], row["policy"]) for row in read_rows("2.csv") if row["status"] == "finished"
    )
    assert finished == {(row["road.vehicles"], row["policy"]): int(row["finished"]) for row in read_rows("r.csv")}


def test_two_files_of_one_name_are_told_apart(roadtwin):
    for path in ("a.onnx", "b.onnx"):
        Path(path).write_bytes(always(CLOUD))
    printed = roadtwin("evaluate", *SHORT, "--policy", "a.onnx", "--policy", "b.onnx", "--json")
    assert [result["policy"] for result in json.loads(printed)["results"]] == ["a.onnx", "b.onnx"]


def test_several_drive_logs_may_follow_one_flag(roadtwin):
    assert (
        json.loads(roadtwin("evaluate", *SHORT, "--policy", "a3c", "--json", "--drive", DRIVE, DRIVE))["drives"]
        == ["synthetic-drive"] * 2
    )


@pytest.mark.slow
@pytest.mark.parametrize(("path", "kind", "duration_s"), [(TOWN, "SUMO", 60), (DRIVE, "drive log", 299)])
def test_inspect_tells_a_trace_from_a_log_and_draws_it(roadtwin, path, kind, duration_s):
    facts = json.loads(roadtwin("inspect", path, "--json"))
    assert (facts["format"].startswith(kind), facts["duration_s"], facts["rows"]) == (True, duration_s, {})
    assert next(Path().glob("synthetic-*.inspect.png")).stat().st_size > 10_000


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("evaluate", "--seeds", "5-1"), "such as 1-10"),
        (("evaluate", "--scenario", "town"), "unknown scenario 'town'"),
        (("evaluate", "--set", "road.vehicles"), "key=value"),
        (("evaluate", "--set", "slots.x=1"), "no setting 'slots.x'"),
        (("evaluate", "--sweep", "road.vehicles=5,0"), "'road.vehicles' is 0"),
        (("evaluate", "--trace", "nothing.xml"), "cannot read nothing.xml"),
        (("evaluate", "--trace", TOWN, "--drive", DRIVE), "not both"),
        (("evaluate", "--trace", TOWN, "--vehicles", 3), "brings its own vehicles"),
        (("evaluate", "--tasks", "t.xlsx"), "must end in .csv"),
        (("evaluate", "--tasks", "r.csv", "--out", "r"), "would overwrite r.csv"),
        (("evaluate", "paper"), "unexpected argument"),
        (("serve", "--host", "0.0.0.0", "--port", 0), "--allow-open"),
        (("serve", "--secret", "short"), "at least 32 characters"),
        (("serve", "--port", 0, "--redis-url", "localhost"), "--redis-url"),
        (("serve", "--history-size", 0), "at least 1"),
        (("up", "--policy", "a3d"), "Did you mean 'a3c'"),
        (("fleet", "--url", "localhost:8000"), "http://"),
        (("token", "--secret", SECRET), "--twin ID"),
    ],
    ids=lambda value: value if isinstance(value, str) else value[0],
)
def test_a_mistake_gets_one_clear_message(roadtwin, arguments, message):
    assert message in roadtwin(*arguments, fails=True)


@pytest.mark.slow
def test_a_users_rule_scores_the_same_in_evaluate_and_through_a_fleet(roadtwin, serve):
    rule = f"{ROOT}/examples/rule.py:cautious"
    token = roadtwin("token", "--secret", SECRET, "--role", "operator").strip()
    twins = serve(rule, secret=SECRET, stale_after_s=600)
    assert "401" in roadtwin("fleet", "--url", twins.url, fails=True)
    live = json.loads(roadtwin("fleet", "--url", twins.url, "--token", token, "--lockstep", "--json", *SHORT))
    (simulated,) = json.loads(roadtwin("evaluate", "--policy", rule, "--json", *SHORT))["results"]
    assert live["results"][0]["seed_scores"] == pytest.approx(simulated["seed_scores"])
    assert (live["fleet"]["slots"], live["fleet"]["fallbacks"]) == (80, 0)


@pytest.mark.slow
def test_a_fleet_of_one_drives_on_its_vehicles_own_token(roadtwin, serve):
    token, url = roadtwin("token", "--secret", SECRET, "--twin", "car-0").strip(), serve(secret=SECRET).url
    flags = ("--lockstep", "--json", "--scenario", "paper", "--vehicles", 1, "--slots", 10, "--seeds", 1)
    log = json.loads(roadtwin("fleet", "--url", url, "--token", token, *flags))["fleet"]
    assert (log["decisions"] > 0, log["fallbacks"]) == (True, 0)


def test_export_and_import_restore_twins_whole(roadtwin, twins, valkey):
    first = twins.decide("a car", task(), telemetry=report(trip="t", extra={"note": "é\u2028"}))
    twins.report("a car", report(2, outcomes=(Outcome("t-1", cost=1.3),)))
    twins.report("other", report())
    assert "Exported 2" in roadtwin("twins", "export", "all.jsonl", "--url", twins.url)
    exported = Path("all.jsonl").read_bytes()
    valkey.client.flushall()

    Path("bad.jsonl").write_bytes(exported + b'{"format": 2}\n')
    last = exported.count(b"\n") + 1  # After the twins, and whatever was learned.
    assert f"bad.jsonl, line {last}" in roadtwin("twins", "import", "bad.jsonl", "--url", twins.url, fails=True)
    assert list(twins.twins()) == []
    assert "Imported 2" in roadtwin("twins", "import", "all.jsonl", "--url", twins.url)
    assert b"".join(twins.export_twins()) == exported
    assert twins.decide("a car", task()) == first

    twins.report("other", report(9))
    assert "skipped 2" in roadtwin("twins", "import", "all.jsonl", "--url", twins.url)
    assert twins.twin("other").parameters.time_s == 9
    roadtwin("twins", "import", "all.jsonl", "--url", twins.url, "--replace")
    assert twins.twin("other").parameters.time_s == 1
