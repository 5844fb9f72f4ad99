"""What a file leaves open is settled by its values, with a note, or else asked about."""

import math

import pytest

from offloading import InputError
from tests.vehicle_sim.files.samples import NOON_S, date, lat, lines, log, lon
from vehicle_sim import load_experiment
from vehicle_sim.study.inspection import describe

NOON_DAYS = 45084.5
"""As a spreadsheet counts."""


@pytest.fixture(params=["trace", "drive"])
def either(request, read):
    """Reads one table as a trace or as a drive. Gives its vehicles, duration and speed, and its first time."""

    def found(header, row, seconds=range(11), cars=(1,), **hints):
        content = lines(f"{header},uplink_mbps", lambda s, car: f"{row(s, car)},{s + 1}", seconds, cars)
        experiment = getattr(read, request.param)(content, **hints)
        facts, moved = describe(experiment), experiment.mobility
        speed_mps = facts["mean_speed_mps"] if request.param == "trace" else moved.drives[0].speed_mps.mean()
        found.began_s = moved.tracks.start_s if request.param == "trace" else moved.drives[0].began_s
        return facts["vehicles"], facts["duration_s"], round(speed_mps, 1)

    return found


@pytest.mark.parametrize(
    ("time", "began_s", "unit"),
    [
        (lambda s: 10**3 * s + 500, 0.5, "milliseconds"),
        (lambda s: 10**6 * s + 500_000, 0.5, "microseconds"),
        (lambda s: 10**6 * (s + 2000), 2000, "microseconds"),
        (lambda s: 10**9 * s, 0, "nanoseconds"),
        (lambda s: f"{NOON_DAYS + s / 86_400:.10f}", NOON_S, "a spreadsheet's days"),
        (lambda s: f"{0.5 + s / 86_400:.10f}", 43_200, "a spreadsheet's days"),
    ],
)
def test_the_speeds_show_the_unit_of_time(read, either, time, began_s, unit):
    assert either("time,lat,lon,speed_mps", lambda s, _: f"{time(s)},{lat(s)},{lon()},10") == (1, 10, 10)
    assert (either.began_s, read.noted(f"times are read as {unit}")) == (began_s, True)


def test_a_spreadsheets_days_need_no_speeds_and_no_positions(read, either):
    assert either("time,lat,lon", lambda s, _: f"{NOON_DAYS + s / 86_400:.10f},{lat(s)},{lon()}") == (1, 10, 10)
    content = log("timestamp,uplink_mbps", lambda s: f"{NOON_DAYS + s / 86_400:.10f},{s}", range(0, 39, 2))
    assert describe(read.drive(content))["duration_s"] == 38


def test_seconds_of_the_day_are_no_spreadsheets_days(read, either):
    assert either("time,x,y", lambda s, _: f"{45_084 + s / 100},900,{s / 10}", range(201)) == (1, 2, 10)
    assert not read.notes


def test_a_stray_position_does_not_turn_seconds_into_days(read, either):
    assert either("time,x,y", lambda s, _: f"{s},{9e5 if s == 5 else 900},{10 * s}") == (1, 10, 10)


def test_with_no_speeds_the_question_names_the_unit_that_fits(either):
    def row(s, _):
        return f"{10**6 * s},900,{10 * s}"

    with pytest.raises(InputError, match=r"Say --columns time_us=COLUMN for microseconds, or"):
        either("time,x,y", row)
    assert either("time,x,y", row, columns="time_us=1") == either("time (us),x,y", row) == (1, 10, 10)


@pytest.mark.parametrize("header", ["time,timestamp", "t,recorded_time"])
def test_the_time_is_the_column_that_orders_the_rows(read, either, header):
    def row(s, _):
        return f"{s % 10},{date(s)},900,{10 * s}"

    assert either(f"{header},x,y", row, range(30)) == (1, 29, 10)
    assert read.noted(f"read from '{header.split(',')[1]}', which orders the rows better")


def test_a_duration_or_a_constant_is_not_taken_for_the_time(read, either):
    found = either("start_time,time,lap_time,x,y", lambda s, _: f"{date(0)},{s - (s == 5)},{7 * s},900,{10 * s}")
    assert (found[1], read.noted("read from")) == (10, False)
    with pytest.raises(InputError, match=r"no time column.*--row-s"):
        either("upload_time,x,y", lambda s, _: f"{s * 7 % 5},900,{10 * s}")


def test_a_bad_cell_in_the_only_column_like_a_time_is_named(either):
    with pytest.raises(InputError, match="line 5: 'soon' in 'posix_time'"):
        either("posix_time,x,y", lambda s, _: f"{'soon' if s == 3 else s},900,{10 * s}")


def test_the_last_column_may_have_no_name(read):
    assert describe(read.trace(log("time,x,y,", lambda s: f"{s},900,{10 * s},{s}")))["rows_used"] == 11


def test_rows_with_no_time_are_counted_for_each_vehicle(read):
    facts = describe(read.trace(lines("id,x,y", lambda s, car: f"{car},{300 * car},{20 * s}"), row_s=2))
    assert (facts["vehicles"], facts["duration_s"], facts["mean_speed_mps"]) == (2, 20, 10)


@pytest.mark.parametrize(("row", "median"), [("{}.5,4,0,-90", 12.5), ("{}", 12)], ids=["a table", "one column"])
def test_a_log_with_no_time_column_is_told_of_a_flag_that_works(read, row, median):
    content = log("", lambda s: row.format(10 + s % 5), range(30))
    with pytest.raises(InputError, match="--row-s 1"):
        read.drive(content, columns="uplink_mbps=1")
    facts = describe(read.drive(content, columns="uplink_mbps=1", row_s=1))
    assert (facts["duration_s"], facts["uplink_mbps"].split()[-1]) == (30, str(median))


def test_a_date_that_could_be_either_gets_a_note_whose_advice_works(read, either):
    def row(s, _):
        return f"{date(s, '%m/%d/%Y %H:%M:%S')},900,{10 * s}"

    either("time,x,y", row)
    assert read.noted("06/07/2023 is read as 6 July, and --dates month-first")
    read.notes.clear()
    either("time,x,y", row, dates="month-first")
    assert (either.began_s, read.notes) == (NOON_S, [])
    with pytest.raises(InputError, match="--dates is day-first, but 06/17/2023 cannot be"):
        either("time,x,y", lambda s, car: row(s + 864_000, car), dates="day-first")


def test_degrees_times_ten_million_are_read_with_their_mark_for_no_fix(read, either):
    def row(s, _):
        return (
            f"{s},{900_000_001 if s == 0 else round(1e7 * float(lat(s)))},{1_800_000_001 if s == 0 else -837_000_001}"
        )

    assert either("time,lat,long", row, range(41))[2] == pytest.approx(10, abs=0.3)
    assert (read.noted(r"degrees times 10\^7"), read.noted("no position set aside: 1|positions held.*: 1")) == (
        True,
        True,
    )


@pytest.mark.parametrize(
    ("row", "answer"),
    [
        (lambda s, _: f"{s},800,{500 + 10 * s}", {"coordinates": "metres"}),
        (lambda s, _: f"{s},{round(1e6 * float(lat(s)))},7600010", {"columns": "lat_e6=2,lon_e6=3"}),
    ],
)
def test_latitudes_that_are_no_degrees_get_remedies_that_work(either, row, answer):
    with pytest.raises(InputError, match=r"--coordinates metres.*lat_e6"):
        either("time,latitude,longitude", row)
    assert either("time,latitude,longitude", row, **answer) == (1, 10, 10)


def test_a_misspelt_column_is_offered(either):
    with pytest.raises(InputError, match=r"add --columns lon=longtitu$"):
        either("time,latitude,longtitu", lambda s, _: f"{s},{lat(s)},{lon()}")


def test_a_uid_is_an_id_unless_it_numbers_the_rows(read, either):
    assert either("lat,lng,time,uid", lambda s, car: f"{lat(s)},{lon(car)},{s},00{car}", cars=(1, 2)) == (2, 10, 10)
    assert either("lat,lng,time,uid", lambda s, _: f"{lat(s)},{lon()},{s},row{s}") == (1, 10, 10)
    assert read.noted("'uid' differs in every row")


def five_columns(second, speed=10):
    return log(
        "",
        lambda s: f"{s}.5 {second(s)} {5000 + 10 * s * math.sin(0.5):.2f} {10 * s * math.cos(0.5):.2f} {speed}",
        range(40),
    )


def test_a_heading_is_not_colognes_id(read):
    facts = describe(read.trace(five_columns(lambda s: f"0.{5000 + s // 20}")))
    assert (facts["vehicles"], facts["duration_s"], facts["mean_speed_mps"]) == (1, 39, 10)
    assert read.noted("MobFogSim")


def test_a_layout_is_recognised_despite_a_missing_value(read):
    assert describe(read.trace(five_columns(lambda s: 7).replace("\n3.5", "\nnan")))["rows_used"] == 39


def test_a_layout_whose_speeds_do_not_fit_is_not_recognised(read):
    with pytest.raises(InputError, match="no time column"):
        read.trace(five_columns(lambda s: 7, speed=400))


def test_a_parked_taxi_with_many_rows_does_not_make_the_traffic_crawl(read):
    content = log("id,time,lon,lat", lambda s: f"1,{s},10.00001,{45 + s % 2 / 1e5:.5f}", range(0, 181, 5))
    content += lines("", lambda s, car: f"{car},{s},{lon(car)},{lat(s)}", range(0, 241, 60), (2, 3, 4))
    assert (describe(read.trace(content))["mean_speed_mps"], read.notes) == (pytest.approx(8.05, abs=0.05), [])


def test_a_drives_speed_with_no_unit_and_no_positions_is_not_dropped_unsaid(read):
    content = log("time,speed,uplink_mbps", lambda s: f"{s},22.37,{s}")
    assert (describe(read.drive(content))["speed_mps"], read.noted("left out.*speed_mph")) == ("0 to 0, median 0", True)
    assert describe(read.drive(content, columns="speed_mph=speed"))["speed_mps"] == "10 to 10, median 10"


@pytest.mark.parametrize(
    ("key", "message"), [("channel.model", "--channel FILE.py:NAME"), ("road.model", "the keys here are")]
)
def test_an_unknown_key_is_not_offered_an_unrelated_one(key, message):
    with pytest.raises(InputError, match=message):
        load_experiment("city", {key: "x"})


def test_an_episode_without_end_gets_a_note(read):
    load_experiment(slots=100_000_000_000, warn=read.notes.append)
    assert read.noted("231,481 days of driving")
