"""The dashboard in headless Chromium, against a real service and fleet."""

import itertools
import re
import signal
import time

import pytest
from playwright.sync_api import expect

from offloading import CLOUD, Profile
from tests.samples import TOWN, always, report, task
from tests.servers import ROADTWIN, Replica, eventually
from tests.twin_api.pages import opened, pixels
from twin_api import Activity, BatchReport, Location, Outcome, Server, Task
from twin_api.streets import Streets

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def town(tmp_path_factory):
    folder = tmp_path_factory.mktemp("town")
    with Replica(folder, "--data-dir", folder / "data", "--trace", TOWN, command=(*ROADTWIN, "up")) as up:
        yield up
        up.stop(signal.SIGINT)


def test_a_live_fleet_shows_on_the_map_and_in_the_figures(browser, town):
    with opened(browser, town.url) as page:
        expect(page.locator("#count")).to_have_text(re.compile(r"\d\d+ vehicles"))
        expect(page.locator("#policy")).to_contain_text("a3c")
        expect(page.locator("#figures")).not_to_contain_text("\u2013")
        for doing in ("mec", "local", "cloud", "idle"):
            eventually(lambda doing=doing: pixels(page, doing) > 0)
        town.client.shadow(always(CLOUD, "far"))
        expect(page.locator("#policy")).to_have_text(re.compile(r"shadow far agrees on \d"))


def test_the_keyboard_zooms_and_selects_a_twin(browser, town):
    with opened(browser, town.url) as page:
        expect(page.locator("#count")).to_contain_text("vehicles")

        def scale():
            return float(page.locator("#map").get_attribute("data-scale") or 0)

        fitted = eventually(scale)
        for key in "+++":
            page.press("#map", key)
        eventually(lambda: scale() > 2 * fitted)
        page.press("#map", "0")
        eventually(lambda: scale() < 1.5 * fitted)
        page.press("#map", "p")
        expect(page.locator("#twin-title")).to_contain_text("Twin of car-")
        expect(page.locator("#tuple dt")).to_have_text(["Queue", "Compute", "Location", "Tasks", "Parameters"])
        expect(page.locator("#neighbours")).to_contain_text("rsu-")
        expect(page.locator("#decisions .chosen").first).to_be_visible()


def test_a_narrow_dark_screen_fits_and_the_theme_switches(browser, town):
    with opened(
        browser, f"{town.url}/#twin=car-60", viewport={"width": 360, "height": 700}, color_scheme="dark"
    ) as page:
        expect(page.locator("#count")).to_contain_text("vehicles")
        assert page.evaluate("document.documentElement.scrollWidth") <= 360
        expect(page.locator("body")).to_have_css("background-color", "rgb(13, 17, 23)")
        page.click("#theme")
        page.reload()
        expect(page.locator("body")).to_have_css("background-color", "rgb(242, 244, 247)")


def test_a_click_shows_a_twins_text_as_text_and_what_if_changes_nothing(browser, serve):
    twins, name = serve(stale_after_s=600), "<img src=x onerror=alert(1)> & #1"
    with opened(browser, twins.url) as page:
        expect(page.locator("#map-empty")).to_be_visible()
        seconds = iter(range(1, 10**6))
        telemetry = {"location": Location(125, 0), "extra": {"note": "<script>x</script>"}}
        eventually(lambda: twins.report(name, report(next(seconds), **telemetry)) and page.inner_text("#count"))
        twins.decide(name, task("<b>bold</b>"))
        eventually(lambda: pixels(page, "idle"))
        page.click("#map")
        expect(page.locator("#twin-title")).to_have_text(f"Twin of {name}")
        expect(page.locator("#tuple")).to_contain_text("<script>x</script>")
        expect(page.locator("#decisions")).to_contain_text("<b>bold</b>")
        assert page.locator("#twin img, #twin script, #decisions b").count() == 0

        revision = twins.twin(name).revision
        page.click("#what-if button")
        expect(page.locator("#trial")).to_contain_text("Run on MEC")
        for field, value in {"size_mb": "40", "gigacycles": "1", "energy": "0"}.items():
            page.fill(f"#what-if [name={field}]", value)
        page.press("#what-if [name=energy]", "Enter")
        expect(page.locator("#trial")).to_contain_text("Run on local")
        assert twins.twin(name).revision == revision

        page.fill("#find input", "nobody")
        page.press("#find input", "Enter")
        expect(page.locator("#twin-note")).to_have_text("There is no twin nobody.")


def test_degrees_and_metres_get_a_map_each_and_a_vehicle_with_no_position_is_listed(browser, twins):
    places = {"a": Location(0, 0), "b": Location(90, 60), "gps": Location(lat=51.5, lon=7.4), "robot": None}
    doing = {"gps": Activity("computing", "cloud")}
    twins.set_streets(Streets([[(0, 0), (90, 0), (90, 60)]]))
    with opened(browser, twins.url) as page:

        def shown(condition):
            for name, place in places.items():
                twins.report(name, report(time.time(), location=place, rsu=None, activity=doing.get(name)))
            return condition()

        eventually(lambda: shown(lambda: page.inner_text("#count") == "4 vehicles, 1 with no position"))
        expect(page.locator("#vehicles span")).to_have_text(list(places))
        expect(page.locator("#frame option")).to_have_text(["2 in metres", "1 in degrees"])
        eventually(lambda: shown(lambda: pixels(page, "idle") and pixels(page, "street", "backdrop")))
        assert pixels(page, "cloud") == 0

        page.click("#vehicles button[title=gps]")
        expect(page.locator("#tuple")).to_contain_text("51.50000°")
        eventually(lambda: shown(lambda: pixels(page, "cloud")))
        assert pixels(page, "idle") == pixels(page, "street", "backdrop") == 0

        page.select_option("#find select", "unplaced")
        expect(page.locator("#vehicles span")).to_have_text(["robot"])
        page.click("#vehicles button")
        expect(page.locator("#tuple")).to_contain_text("not reported")


def test_a_vehicle_that_stops_reporting_shows_as_silent_until_it_reports_again(browser, twins):
    twins.report("before", report())
    twins.set_profile("unborn", Profile())
    with opened(browser, "about:blank", origin=twins.url) as page:
        page.clock.install()
        page.goto(twins.url)
        expect(page.locator("#count")).to_have_text("1 vehicle, 1 silent")
        expect(page.locator("#status")).to_have_text("Live")
        page.route("**/twins?*", lambda route: route.abort())  # The service's clock is not put forward.
        page.clock.fast_forward(11_000)
        expect(page.locator("#vehicles small")).to_have_text([re.compile(r"silent \d+ s"), "no report yet"])
        eventually(lambda: pixels(page, "silent") and not pixels(page, "idle"))
        eventually(lambda: twins.report("before", report(time.time())) and pixels(page, "idle"))
        expect(page.locator("#count")).to_have_text("1 vehicle, 1 silent")


def test_outcomes_show_as_the_learned_map_the_plot_and_advice_that_was_not_followed(browser, twins):
    numbers = itertools.count(1)

    def drive(target):
        """Five tasks, of which those that go to the edge upload at 8 Mbit/s."""
        for number in itertools.islice(numbers, 5):
            twins.decide("car", task(f"t-{number}", size_mb=1), telemetry=report(number, base_station=None))
            timing = {"upload_s": 1, "run_s": 0.2, "latency_s": 1.2} if target == "mec" else {"latency_s": 0.5}
            twins.report("car", report(number + 0.5, outcomes=(Outcome(f"t-{number}", target=target, **timing),)))
        return True

    with opened(browser, twins.url) as page:
        eventually(lambda: drive("local") and "100% of tasks did not run" in page.inner_text("#status"))
        expect(page.locator("#figures")).to_contain_text("100% local")
        eventually(lambda: drive("local") and pixels(page, "local"))  # Though no report caught it computing.
        expect(page.locator("#foresight-reading")).to_contain_text(re.compile("^(0|<1)% median error"))
        assert pixels(page, "local", "foresight-plot") > 0

        drive("mec")
        page.reload()
        expect(page.locator("#learned")).to_contain_text("rsu-2")
        page.select_option("#layer", label="Learned uplink: RSU")
        (place,) = twins.experience().places
        around = f"{place.uplink_mbps / 2**0.5:.3g} {place.uplink_mbps * 2**0.5:.3g} Mbit/s"
        expect(page.locator("#layer-legend")).to_contain_text(around)
        assert page.evaluate(
            "backdrop.getContext('2d').getImageData(0, 0, backdrop.width, backdrop.height).data.some(Boolean)"
        )


def test_five_thousand_vehicles_are_drawn(browser, twins):
    with opened(browser, twins.url) as page:
        seconds = iter(range(1, 10**6))

        def shows_all():
            time_s = next(seconds)
            reports = [
                BatchReport(f"v{n}", report(time_s, location=Location(n % 70 * 30, n // 70 * 30), rsu=None))
                for n in range(5000)
            ]
            for first in range(0, 5000, 2000):
                twins.batch(reports[first : first + 2000])
            return page.inner_text("#count") == "5,000 vehicles"

        eventually(shows_all, 90)
        eventually(lambda: pixels(page, "idle") > 100)


def test_the_empty_maps_notice_lets_the_streets_be_dragged(browser, twins):
    twins.set_streets(Streets([[(0, 0), (900, 0), (900, 600)]]))
    with opened(browser, twins.url) as page:
        expect(page.locator("#map-empty")).to_be_visible()
        eventually(lambda: pixels(page, "street", "backdrop"))
        box = page.locator("#map").bounding_box()
        page.mouse.move(box["x"] + 20, box["y"] + 20)
        page.mouse.down()
        page.mouse.move(box["x"] + box["width"], box["y"] + box["height"])
        page.mouse.up()
        eventually(lambda: not pixels(page, "street", "backdrop"))
        page.click("#map-empty a")
        expect(page).to_have_url(f"{twins.url}/docs")


def test_no_figure_is_rounded_to_nothing_or_to_all_and_an_unknown_one_is_a_dash(browser, twins):
    cases = {
        "number": [(0, "0"), (0.04, "0.04"), (1.5, "1.5"), (12345.6, "12,346"), (1e-50, "1E-50"), (None, "\u2013")],
        "percent": [(0, "0%"), (0.002, "<1%"), (0.254, "25%"), (0.998, ">99%"), (1, "100%"), (None, "\u2013")],
        "duration": [(0.00004, "0.04 ms"), (0.0015, "1.5 ms"), (1.2, "1.2 s"), (150, "2.5 min"), (None, "\u2013")],
        "megabytes": [(0.0002, "0.2 kB"), (1.25, "1.25 MB")],
        "joules": [(40, "40 J"), (50_000, "50 kJ")],
    }
    with opened(browser, f"{twins.url}/healthz") as page:
        for name, pairs in cases.items():
            script = f"async (values) => {{ const {{ {name} }} = await import('/dashboard/format.js');"
            script += f"return values.map((value) => {name}(value)); }}"
            assert page.evaluate(script, [value for value, _ in pairs]) == [text for _, text in pairs]


def test_a_kinds_run_time_is_shown_for_the_server_that_it_was_learned_on(browser, twins):
    servers = {"quick": 0.1, "slow": 0.9}
    for number, (name, run_s) in enumerate(list(servers.items()) * 3):
        detect = Task(size_mb=0.1, kind="detect")
        outcome = Outcome(number, target="mec", server=name, run_s=run_s, latency_s=run_s + 0.01, task=detect)
        twins.report("car", report(number, servers=tuple(Server(each, "rsu") for each in servers), outcomes=(outcome,)))
    with opened(browser, twins.url) as page:
        expect(page.locator("#learned .run-time")).to_have_text(["100 mson quick", "900 mson slow"])


def test_the_api_page_works_offline(browser, twins):
    with opened(browser, f"{twins.url}/docs") as page:
        page.click("[data-path='/twin/{id}/decide']")
        page.click("button.execute")
        expect(page.locator(".live-responses-table")).to_contain_text('"mec"')
