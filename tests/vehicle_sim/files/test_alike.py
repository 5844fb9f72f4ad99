"""Traces, drives and sites bear the same untidy tables, and `inspect` takes all three."""

import json

import pytest
from click.testing import CliRunner

from offloading import InputError
from roadtwin.commands.inspect import command
from tests.vehicle_sim.files.samples import date, lat, lines, log, lon
from vehicle_sim.mobility.trace import Trace

HEADERS = {"trace": "time,lat,lon,speed", "drive": "time,lat,lon,uplink_mbps", "sites": "range,lat,lon,height"}
IN_METRES = log("time,x,y", lambda s: f"{s},{500 + 10 * s},800")


def inspect(read, content, *flags):
    result = CliRunner().invoke(command, [str(read.write("file", content)), "--json", *flags], catch_exceptions=False)
    read.notes.append(result.stderr)
    return json.loads(result.stdout)


@pytest.mark.parametrize("kind", HEADERS)
@pytest.mark.parametrize(
    ("above", "below", "counted"),
    [
        ("[s],[deg],[deg],", "", "rows of units"),
        ("s,deg,deg,m/s", "", "rows of units"),
        ("", "Total,,,110", "rows of totals set aside"),
        ("", "Average,45.0004,7.6,10", "rows of totals set aside"),
        ("", "\n,TOTAL:,110", "rows of totals set aside"),
        ("", "12,45.0", "cut-off last rows"),
    ],
)
def test_what_stands_around_the_rows_is_counted(read, kind, above, below, counted):
    content = log(f"{HEADERS[kind]}\n{above}".strip(), lambda s: f"{s + 1},{lat(s)},{lon()},{10 + s / 100}") + below
    facts = inspect(read, content, "--no-plot")
    assert facts["format"].startswith(kind)
    assert (facts.get("rows_used") or facts["base_stations"], facts["rows"]) == (11, {counted: 1})


def test_a_row_of_units_gives_its_units(read):
    content = log("time,speed,uplink\nms,km/h,kbit/s", lambda s: f"{1000 * s},36,{8000 + s}")
    facts = inspect(read, content, "--no-plot")
    assert (facts["duration_s"], facts["speed_mps"], facts["uplink_mbps"][:6]) == (10, "10 to 10, median 10", "8 to 8")


def test_a_vehicle_or_a_site_may_be_called_like_a_total(read):
    content = lines("id,time,x,y,note", lambda s, car: f"{car},{s},{100 * len(car)},{10 * s},", cars=("Max", "Berta"))
    moved = read.trace(content + "Total,,,5,", "id,x,y\nTotal,300,5\nShell,500,5\n").mobility
    assert (moved.names, moved.base_stations.ids) == (["Max", "Berta"], ["Total", "Shell"])


def test_sites_with_no_position_are_set_aside_and_repeated_ids_are_numbered(read):
    sites = "cell,x,y\n501,1,800\n7,,\n501,2,800\n501-2,3,800\n,4,800\n"
    assert read.trace(IN_METRES, sites).mobility.base_stations.ids == ["501", "501-3", "501-2", "base_station-0"]
    assert read.noted("rows with no position set aside: 1; sites with a repeated or empty id numbered: 2")
    with pytest.raises(InputError, match="no whole row with a position"):
        read.trace(IN_METRES, "id,x,y\n1,,\n")


def test_a_site_far_from_the_trace_needs_no_usable_id(read):
    sites = f"id,x,y\n{'far' * 30},900000,800\nnear,520,800\n"
    assert read.trace(IN_METRES, sites).mobility.base_stations.ids == ["near"]


def pois(*types):
    each = [f'<poi id="p{n}" x="{520 + n}" y="810" type="{kind}"/>' for n, kind in enumerate(types)]
    return f'<additional>{"".join(each)}<poi id="q" lane="e_0" pos="3"/><poly id="park" shape="0,0 1,1"/></additional>'


def test_sumos_pois_are_sites(read):
    assert read.trace(IN_METRES, pois("amenity.cafe", "")).mobility.base_stations.ids == ["p0", "p1"]
    assert read.noted("no position set aside: 1; elements other than <poi> set aside: 1")
    moved = read.trace(IN_METRES, pois("RSU", "base_station").replace("lane=", 'type="rsu" lane=')).mobility
    assert (moved.rsus.ids, moved.base_stations.ids) == (["p0"], ["p1"])


def test_sites_in_metres_may_be_called_lat_and_lon_too(read):
    sites = "longitude,latitude\n520,810\n"
    with pytest.raises(InputError, match="--coordinates metres"):
        inspect(read, sites)
    assert list(read.trace(IN_METRES, sites, coordinates="metres").mobility.base_stations.x_m) == [520]


@pytest.mark.slow
def test_inspect_shows_and_draws_a_list_of_sites(read):
    content = ",lon,lat,range,cell\n1,10.001,45.001,900,501\n2,10.004,45.002,800,502\n3,9.996,45.003,700,501\n"
    facts = inspect(read, content, "--plot", str(plot := read.folder / "map.png"))
    assert (facts["base_stations"], facts["radius_m"]) == (3, "700 to 900, median 800")
    assert (facts["extent"], plot.read_bytes()[1:4]) == ("9.996,45.001,10.004,45.003", b"PNG")
    assert read.noted("it is read as sites")


def test_a_drive_log_is_known_by_the_columns_that_the_user_names(read):
    content = log("time,throughput,latitude,longtitu", lambda s: f"{date(s)} CDT,15,{lat(s)},-95.00001")
    with pytest.raises(InputError, match="'throughput' is about 15, and has no unit"):
        inspect(read, content, "--columns", "lon=longtitu")


@pytest.mark.slow
def test_inspect_makes_no_more_of_a_longer_episode(read, monkeypatch):
    made, moved = [], Trace._moved
    monkeypatch.setattr(Trace, "_moved", lambda *arguments: made.append(1) or moved(*arguments))

    def blocks_made(rows):
        made.clear()
        content = lines(
            "id,time,lat,lon", lambda s, car: f"{car},{s},{lat(s // 590 % 2 * 24)},{lon()}", range(0, 590 * rows, 590)
        )
        assert inspect(read, content, "--no-plot")["duration_s"] == 590 * (rows - 1)
        return len(made)

    assert blocks_made(57) == blocks_made(570)
