"""Choosing a twin in the dashboard, and what its panel says."""

import re

import pytest
from playwright.sync_api import expect

from offloading import Profile
from onboard.vehicle import QUICKEST
from tests.samples import report, task
from tests.servers import eventually
from tests.twin_api import road
from tests.twin_api.pages import opened, pixels
from twin_api import BaseStation, BatchReport, Link, Location, Rsu, Server, Telemetry, Variant

pytestmark = pytest.mark.slow


def search(page, text):
    page.fill("#find input", text)
    page.press("#find input", "Enter")


def test_a_slow_answer_never_shows_under_the_next_twins_name(browser, serve):
    twins, held = serve(stale_after_s=600), []
    for name, ghz in (("first", 11), ("second", 22)):
        twins.set_profile(name, Profile(cpu_ghz=ghz))
        twins.report(name, report())
    with opened(browser, f"{twins.url}/#twin=first") as page:
        expect(page.locator("#tuple")).to_contain_text("11 GHz")
        for slow in ("first/what-if", "second"):
            page.route(f"**/twin/{slow}", lambda route: held.append(route), times=1)
        page.click("#what-if button")
        eventually(lambda: page.title() and held)  # Any call to the page lets its routes run.
        page.click("#vehicles button[title=second]")
        expect(page.locator("#twin-title")).to_have_text("Twin of second")
        assert "11 GHz" not in page.inner_text("#twin")

        eventually(lambda: page.title() and len(held) == 2)
        for route in held:
            route.continue_()
        expect(page.locator("#tuple")).to_contain_text("22 GHz")
        assert page.inner_text("#trial") == ""


def test_small_figures_keep_their_digits_and_what_was_not_reported_is_not_zero(browser, twins):
    twins.set_profile("robot", Profile(cpu_ghz=1.5, compute_power_w=0.4, slot_s=0.05))
    servers = (Server("depot", "base_station", 2.5), Server("kerb", "base_station"))
    twins.report("robot", Telemetry(1, base_station=BaseStation(None, 0.3), battery_j=40, servers=servers))
    twins.report("van", Telemetry(1, rsu=Rsu(None)))
    twins.report("tunnel", Telemetry(1))
    twins.set_profile("unborn", Profile())
    expected = {
        "robot": (
            *("1.5 GHz at 0.4 W", "battery 40 J", "last 2.5 s", "RSU not reported", "base station 0.3 → 0.3"),
            *("depot 2.5 GHz", "kerb of unknown speed", "Its base station has no name", "no task reported"),
        ),
        "van": ("RSU 10, assumed", "RSU's server 30 GHz, assumed", "base station not reported", "Its RSU has no name"),
        "tunnel": ("out of coverage",),
        "unborn": ("no report yet",),
    }
    with opened(browser, twins.url) as page:
        for name, phrases in expected.items():
            page.click(f"#vehicles button[title={name}]")
            expect(page.locator("#twin")).to_contain_text(phrases[0], use_inner_text=True)
            text = page.inner_text("#twin")
            assert [phrase for phrase in phrases if phrase not in text] == []
            assert ("out of coverage" in text) == (name == "tunnel")


def test_a_decision_shows_its_reason_and_a_what_if_every_option(browser, serve):
    twins = serve(stale_after_s=600)
    links = (Link("<i>lte</i>", 40, cell="north"), Link("wifi", snr_db=5, cloud=False))
    servers = (Server("depot", ("<i>lte</i>", "wifi"), 60), Server("kerb", "v2x"))
    frame = task(deadline_s=0.2, variants=(Variant("jpeg", 0.9, "server", size_mb=0.1),))
    twins.decide("van", frame, telemetry=Telemetry(1, links=links, servers=servers))
    with opened(browser, f"{twins.url}/#twin=van") as page:
        expect(page.locator("#decisions")).to_contain_text("depot over <i>lte</i> as jpeg: the lowest expected cost")
        assert ("wifi at 5 dB" in page.inner_text("#channel"), "north" in page.inner_text("#neighbours")) == (
            True,
            True,
        )
        expect(page.locator("#channel canvas")).to_be_hidden()
        page.click("#what-if button")
        expect(page.locator("#trial tr")).to_have_count(1 + 5)
        expect(page.locator("#trial .chosen")).to_contain_text("depot over <i>lte</i>")
        expect(page.locator("#trial tr").last).to_contain_text("no link leads there")


def test_enter_opens_the_whole_id_before_any_longer_one(browser, twins):
    twins.report("bus-12", report(location=None))
    twins.report("bus-1", report())
    twins.report("tram-34", report(location=None))
    with opened(browser, twins.url) as page:
        expect(page.locator("#vehicles li")).to_have_count(3)
        page.route("**/twins?limit=1000", lambda route: route.abort())
        twins.set_profile("tram-3", Profile())  # So it is stored, and not listed.
        page.select_option("#find select", "unplaced")  # So the filter hides bus-1.
        for typed, name in (("bus-1", "bus-1"), ("tram-3", "tram-3"), (" bus-12 ", "bus-12"), ("34 ", "tram-34")):
            search(page, typed)
            expect(page.locator("#twin-title")).to_have_text(f"Twin of {name}")
        expect(page.locator("#vehicles span")).to_have_text(["tram-34"])


def test_a_chosen_vehicle_is_brought_into_view_in_the_list_on_the_map_and_in_its_panel(browser, twins):
    reports = [BatchReport(f"v{n}", report(location=Location(n * 10, n * 10), rsu=None)) for n in range(250)]
    twins.batch([*reports, BatchReport("z", report(location=Location(9000, -9000), rsu=None))])
    with opened(browser, twins.url, viewport={"width": 360, "height": 640}) as page:
        expect(page.locator("#count")).to_contain_text("251")
        for key in "+" * 8:
            page.press("#map", key)
        eventually(lambda: not pixels(page, "idle") and not pixels(page, "silent"))
        page.press("#map", "p")
        expect(page.locator("#tuple")).to_contain_text("x 9,000 m")
        eventually(lambda: pixels(page, "idle") or pixels(page, "silent"))
        expect(page.locator("#map")).to_be_in_viewport(ratio=1)
        page.locator("#list-card").scroll_into_view_if_needed()
        expect(page.locator("#vehicles button[title=z]")).to_be_in_viewport()

        page.click("#vehicles button[title=v3]")
        expect(page.locator("#tuple")).to_contain_text("x 30 m")
        expect(page.locator("#tuple")).to_be_in_viewport(ratio=1)


def test_the_map_has_the_chosen_vehicles_route_and_where_it_will_send(browser, serve):
    twins = serve(stale_after_s=600)
    road.drive(twins, *"abcdef")
    twins.set_profile("car", QUICKEST)
    assert twins.decide("car", road.log(), telemetry=road.at(0, route=road.route(0))).start_after_s >= 60
    with opened(browser, f"{twins.url}/#twin=car") as page:
        expect(page.locator("#route-legend")).to_contain_text("will send 5 MB over lte in")
        slowest, fastest = map(float, re.findall(r"[\d.]+", page.inner_text("#route-legend"))[:2])
        assert (slowest < 4, fastest > 20, "put off" in page.inner_text("#decisions")) == (True, True, True)
        eventually(lambda: pixels(page, "good") > 20)
        page.click("#vehicles button[title=a]")
        expect(page.locator("#route-legend")).to_be_empty()
        eventually(lambda: pixels(page, "good") == 0)
