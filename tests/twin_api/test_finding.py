"""`GET /twins` with filters, and the indexes behind it."""

import time

import numpy as np
import pytest

from tests.samples import metric, refusal, report
from tests.servers import eventually
from twin_api import Activity, BatchReport, Location, Rsu, Server
from twin_api.store.finder import Circle

ACTIVITIES = (None, Activity("uploading", "mec"), Activity("computing", "mec", "edge"), Activity("offline"))


def scattered(rng, second, names):
    reports = {}
    for name in names:
        where = Location(lat=rng.uniform(51.4, 51.6), lon=(rng.uniform(179.8, 180.2) + 180) % 360 - 180)
        reports[name] = report(
            second,
            location=where if rng.random() < 0.9 else None,
            rsu=Rsu(f"rsu-{rng.integers(4)}", 100) if rng.random() < 0.8 else None,
            servers=(Server("listed", "base_station"),) * int(rng.integers(2)),
            activity=ACTIVITIES[rng.integers(len(ACTIVITIES))],
        )
    return reports


def ids(twins, **filters):
    return [each.id for each in twins.twins(**filters)]


@pytest.mark.slow
def test_filters_give_what_reading_every_twin_would_as_the_twins_move(twins, http):
    rng, names = np.random.default_rng(1000), sorted(f"car-{number}" for number in range(400))
    for second in range(3):
        last = scattered(rng, second, names)
        twins.batch([BatchReport(*item) for item in last.items()])

    def those(passes):
        found = [name for name, each in last.items() if passes(each)]
        assert 0 < len(found) < len(names)
        return found

    assert ids(twins, site="rsu-1") == those(lambda each: each.rsu and each.rsu.id == "rsu-1")
    assert ids(twins, site="listed", state="idle") == those(lambda each: each.servers and not each.activity)
    assert ids(twins, site="edge") == ids(twins, state="computing") == those(lambda e: e.activity == ACTIVITIES[2])
    for circle in (Circle(51.5, 179.9, 3000), Circle(51.5, -179.99, 5000), Circle(51, 180, 60_000)):
        assert ids(twins, near=circle) == those(lambda e: e.location and circle.holds(e.location.lat, e.location.lon))  # noqa: B023
    offline = those(lambda each: each.activity == ACTIVITIES[3])
    page = http.get("/twins", params={"state": "offline", "limit": 7, "after": offline[2]}).json()
    assert ([each["id"] for each in page["twins"]], page["next"]) == (offline[3:10], offline[9])


def test_a_circle_is_measured_on_the_globe():
    assert [Circle(60, 0, metres).holds(60, 0.01) for metres in (555, 557)] == [False, True]


def test_a_filter_reads_only_the_twins_that_may_pass_it(twins, valkey):
    twins.batch([BatchReport(f"car-{number}", report(site=f"rsu-{number % 100}")) for number in range(500)])
    valkey.client.config_resetstat()
    assert len(ids(twins, site="rsu-7")) == 5
    assert valkey.client.info("commandstats")["cmdstat_hmget"]["calls"] < 15


def test_each_twin_has_its_age_and_silent_ones_can_be_left_out(twins, http):
    twins.report("silent", report())
    http.put("/twin/unheard", json={})
    time.sleep(0.4)
    twins.report("fresh", report())
    fresh, silent, unheard = twins.twins()
    assert (silent.age_s - fresh.age_s >= 0.39, unheard.age_s, fresh.sites) == (True, None, ["rsu-2", "bs-0"])
    assert ids(twins, max_age_s=silent.age_s) == ["fresh"]
    assert [refusal(ids, twins, near=near) for near in ((91, 0, 1), (1, 2), (0, 0, "nan"))] == ["invalid_field"] * 3


@pytest.mark.slow
@pytest.mark.parametrize("lost", ["ids", "finder"])
def test_a_lost_index_costs_an_export_nothing_and_is_healed(twins, valkey, lost):
    names = sorted(f"car-{number}" for number in range(30))
    twins.batch([BatchReport(name, report()) for name in names])
    valkey.client.delete(*valkey.client.keys(f"*:{lost}"))
    assert b"".join(twins.export_twins()).count(b"\n") == len(names)
    assert lost == "ids" or ids(twins, site="rsu-2") == names
    eventually(lambda: metric(twins, "roadtwin_relisted_total") == len(names))
    assert ids(twins) == ids(twins, site="rsu-2", state="idle") == names
