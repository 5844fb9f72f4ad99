"""A vehicle follows its twin's plan, and allows for what only it knows."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import pytest

from onboard import Vehicle
from onboard.car.advising.ledger import Ledger
from onboard.car.calls import Attempt, Call, Kind, Model, Way
from onboard.wire.signatures import PATIENCE_HEADER, WAIT_HEADER
from tests.onboard.rig import HTTP, metric, worker_in_thread
from tests.samples import task
from tests.servers import eventually
from twin_api import Attempt as Reported
from twin_api import BatchDecide, BatchReport, Decision, Link, Server, Telemetry
from twin_api.answers import Plan, PlannedOption

pytestmark = pytest.mark.usefixtures("quick_pace")

KIND = Kind(Model("detect"), 1)


class Car:
    """A ledger on a clock that stands still. The car takes 0.3 s, and one server is behind two links."""

    def __init__(self):
        self.now, ways = 100.0, [Way("mec", "edge", link) for link in "ab"]
        self.routes = [SimpleNamespace(way=way, rtt_s=0.0, wait_s=0.0, heard_at=0.0) for way in ways]
        self.ledger = Ledger(["a", "b"], lambda model: self.routes, lambda: self.now)
        self.call(self.ledger.advise(KIND, 1))

    def plan(self, a_s=0.05, b_s=0.2, preferred=1, is_firm=False, probe=False, spread=0.05):
        options = [PlannedOption("local", None, None, None, 0, 0.3, 0.05, 0, 0)]
        options += [
            PlannedOption("mec", "edge", link, None, each, 0.05, spread, 0, 0)
            for link, each in (("a", a_s), ("b", b_s))
        ]
        link, plan = "b" if probe else options[preferred].link, Plan(10, options, preferred, is_firm, 5, 25, True)
        decision = Decision("t", 1, "mec", [], None, None, 1, None, "edge", probe=probe, link=link, plan=plan)
        self.ledger.accept(self.ledger.size_classes()[0], 1, decision, self.now)
        self.now += 0.01

    def call(self, advice, status="finished", upload_s=0.05):
        offload = Attempt("mec", "edge", status, upload_s + 0.05, upload_s, 0.05, link=advice.link)
        in_car = Attempt("local", None, "finished", 0.3, run_s=0.3)
        attempts = (in_car,) if advice.target == "local" else (offload,) if status == "finished" else (offload, in_car)
        self.ledger.record(KIND, advice, Call("detect", 1, 1, 0, attempts))

    def link(self, **ending):
        self.call(advice := self.ledger.advise(KIND, 1), **ending)
        return advice.link


@pytest.fixture
def car():
    return Car()


def test_the_policys_choice_holds_until_the_vehicles_own_results_outweigh_it(car):
    car.plan(a_s=0.1, b_s=0.15, preferred=2)
    assert [car.link(upload_s=each) for each in (0.15, 0.15, 0.25, 0.1)] == ["b", "b", "b", "a"]


def test_a_firm_plan_is_left_only_for_a_while_after_a_failure(car):
    car.plan(preferred=2, is_firm=True)
    assert [car.link(upload_s=0.9), car.link(status="failed"), car.link()] == ["b", "b", None]
    car.now += 3
    assert car.link() == "b"


def test_a_failure_and_a_slow_upload_are_forgotten_in_time(car):
    car.plan()
    assert [car.link(status="failed"), car.link(upload_s=0.6), car.link()] == ["a", "b", None]
    car.now += 9
    assert car.link() == "a"


def test_calls_under_way_and_a_servers_queue_send_the_next_call_elsewhere(car):
    car.plan(a_s=0.12, b_s=0.14)
    under_way = [car.ledger.advise(KIND, 1) for _ in range(6)]
    assert {each.link for each in under_way} == {"a", "b", None}
    for advice in under_way:
        car.ledger.record(KIND, advice, None)
    car.routes[1].wait_s, car.routes[1].heard_at = 0.5, car.now
    assert car.link() is None


def test_a_probe_is_followed_once_and_a_plan_holds_for_like_sizes_alone(car):
    car.plan(probe=True)
    advised = [car.ledger.advise(KIND, size_mb) for size_mb in (1, 1.2, 20)]
    assert [(each.link, each.task_id) for each in advised] == [("b", "t"), ("a", None), (None, None)]
    assert advised[0].backups[0].link == "a"


def test_a_second_link_is_raced_only_in_doubt_and_for_few_calls(car):
    def races(**plan):
        for _ in range(100):
            car.plan(**plan)
            car.ledger.record(KIND, advice := car.ledger.advise(KIND, 1), None)
            yield sum(each.target != "local" for each in advice.backups)

    assert sum(races(b_s=0.06)) == 0
    assert 10 < sum(races(b_s=0.06, spread=0.5)) <= 17


def test_what_waits_for_the_twin_is_a_bounded_sample_of_each_ending(car):
    car.plan(is_firm=True)
    car.link(status="failed")
    for _ in range(200):
        car.now += 1
        car.link()
    told = car.ledger.take_unsent(8)
    assert ([each.call.attempts[0].status for each in told].count("failed"), len(told), told[-1].ended_at) == (
        1,
        8,
        car.now,
    )
    assert (car.ledger.take_unsent(8), car.ledger.size_classes() != []) == ([], True)
    car.now += 61
    assert car.ledger.size_classes() == []


def test_a_measured_rate_is_reported_until_it_is_old(car):
    car.plan()
    car.link(upload_s=0.25)
    assert [each.uplink_mbps for _, each in car.ledger.readings.links] == [32, None]
    car.now += 6
    assert [each.uplink_mbps for _, each in car.ledger.readings.links] == [None, None]


def test_a_plan_has_other_vehicles_load_and_none_of_its_own(twins):
    def report(*attempts):
        return Telemetry(
            1, links=(Link("lte", 48, cloud=False),), servers=(Server("edge", "lte", 50),), attempts=attempts
        )

    busy = Reported("computing", "mec", "edge", elapsed_s=30)
    reports = [BatchReport("other", report(busy)), BatchReport("car", report(busy, busy))]
    answers = twins.batch(reports, [BatchDecide(task(number), plan=True, id="car") for number in range(3)]).decisions
    for each in answers:
        in_car, on_edge = each.result.plan.options
        assert (in_car.run_s, on_edge.upload_s, on_edge.run_s) == pytest.approx((0.5, 0.2, 0.2), rel=0.02)
    assert twins.decide("car", task("plain")).plan is None


def slow(frame):
    time.sleep(0.05)
    return "car"


@pytest.mark.slow
def test_with_no_twin_at_all_it_finds_the_edge_by_itself():
    with (
        worker_in_thread({"slow": lambda frame: "edge"}) as edge,
        Vehicle("car", twins="http://127.0.0.1:1", servers={"edge": edge}) as car,
    ):
        call = car.offloadable(slow)
        eventually(lambda: [call(b"") for _ in range(10)] == ["edge"] * 10)


@pytest.mark.slow
def test_it_reports_its_uploads_and_jobs_as_they_are(serve):
    twins, release = serve("mec"), threading.Event()

    def states():
        return [(each.state, each.target, each.server) for each in twins.twin("car").parameters.attempts or ()]

    with (
        worker_in_thread({"held": lambda is_held: not is_held or release.wait(30)}) as edge,
        Vehicle("car", twins=twins.url, servers={"edge": edge}) as car,
        ThreadPoolExecutor() as pool,
    ):
        held = car.offloadable(lambda is_held: time.sleep(1), name="held", deadline_s=30)
        eventually(lambda: held(False))
        waiting = pool.submit(held, True)
        eventually(lambda: states() == [("computing", "mec", "edge")])
        release.set()
        waiting.result()
        eventually(lambda: states() == [])


def test_a_worker_says_how_busy_it_is_and_refuses_what_it_could_not_finish_in_time():
    release, body, runs = threading.Event(), {"inputs": []}, []
    with worker_in_thread({"held": lambda: release.wait(30 if runs else 0.2)}) as url, ThreadPoolExecutor() as pool:
        infer = f"{url}/v2/models/held/infer"
        runs.append(HTTP.post(infer, json=body))
        assert runs[0].headers[WAIT_HEADER] == "0"
        queued = [pool.submit(HTTP.post, infer, json=body) for _ in range(3)]
        eventually(lambda: metric(url, "roadtwin_worker_waiting") == 2)
        run_s = runs[0].json()["parameters"]["run_s"]
        assert float(HTTP.get(f"{url}/v2/health/live").headers[WAIT_HEADER]) == pytest.approx(2.5 * run_s, rel=0.01)
        assert HTTP.post(infer, json=body, headers={PATIENCE_HEADER: "0.3"}).status_code == 503
        release.set()
        assert [each.result().status_code for each in queued] == [200] * 3
