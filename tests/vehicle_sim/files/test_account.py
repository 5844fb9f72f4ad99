"""Every row and vehicle is used or counted, and every simulated second is measured or said to be filled in."""

import numpy as np
import pytest

from offloading import InputError
from tests.vehicle_sim.files.samples import date, gpx, lat, lines, log, lon
from vehicle_sim.mobility import tracks
from vehicle_sim.study.inspection import describe

FILLED_IN = "vehicle-seconds filled in"


def untidy_rows(rng):
    """Six vehicles with gaps, jumps, repeats, lone rows and empty cells, in any order."""
    rows = [(0, s, 300, 10 * s) for s in range(100, 140)]
    for car in range(1, 6):
        steps_s = rng.choice([0, 0.05, 1, 1, 1, 20, 700, 5000], rng.choice([1, 2, 5, 40]))
        for s in np.cumsum(steps_s):
            x = rng.choice(["300", "300", "300", "300", "90000", ""])
            rows.append((car, "" if rng.random() < 0.05 else s, x, 10 * s))
    return [",".join(map(str, rows[index])) for index in rng.permutation(len(rows))]


@pytest.mark.parametrize("seed", range(12))
def test_the_rows_and_vehicles_of_a_trace_add_up(read, monkeypatch, seed):
    monkeypatch.setattr(tracks, "RUN_RECORDS", 8 if seed % 2 else 1000)
    rows = untidy_rows(np.random.default_rng(seed))
    hints = [{}, {"window": "110,900"}, {"bbox": "0,1050,1000,9000"}][seed % 3]
    facts = describe(read.trace("\n".join(["id,time_s,x_m,y_m", *rows]), columns="time_s=2", **hints))

    def counted(*beginnings):
        return sum(count for reason, count in facts["rows"].items() if reason.startswith(beginnings))

    assert facts["rows_used"] + counted("rows", "stray", "vehicles with a single row") == len(rows)
    assert facts["vehicles"] + counted("vehicles") == 6


def test_a_taxi_that_reports_every_ten_minutes_is_counted_with_a_remedy_that_works(read):
    content = log("id,time,x,y", lambda s: f"busy,{s},300,{10 * s}", range(50))
    content += log("", lambda s: f"rare,{s},900,{10 * s}", range(0, 2000, 601))
    assert describe(read.trace(content))["vehicles"] == 1
    assert read.noted(r"vehicles that report too rarely set aside \(--max-gap-s follows them\): 1")
    assert describe(read.trace(content, max_gap_s=700))["vehicles"] == 2


def sumo_table(first, lane="e1_0", edge="", walker="DEFAULT_PEDTYPE"):
    names = ("id", "x", "y", "type", "speed", "pos", "lane", "edge", "slope")
    header = ";".join(["timestep_time", *(f"{first}_{name}" for name in names)])
    car, person = f"car;{{}};900;DEFAULT_VEHTYPE;10;0;{lane};{edge};0", f"ann;{{}};910;{walker};1;0;;e1;0"
    rows = [f"{s};{car.format(300 + 10 * s)}" for s in range(21)] + [f"{s};{person.format(300 + s)}" for s in range(20)]
    return "\n".join([header, *(rows if first == "vehicle" else rows[::-1])])


@pytest.mark.parametrize(
    "content",
    [sumo_table("vehicle"), sumo_table("person", walker="child"), sumo_table("vehicle", lane="", edge="e1")],
    ids=["a vehicle first", "a person first", "mesoscopic"],
)
def test_sumos_persons_are_no_vehicles(read, content):
    facts = describe(read.trace(content))
    assert (facts["vehicles"], facts["mean_speed_mps"]) == (1, 10)
    assert facts["rows"] == {"persons and containers set aside": 20}


def test_a_log_in_bursts_says_how_much_is_held_and_shows_the_median_that_is_simulated(read):
    seconds = [60 * burst + s for burst in range(5) for s in range(10)]
    content = log(
        "timestamp_start,timestamp_end,average_speed,upload_mbps",
        lambda s: f"{date(s)},{date(s + 1)},72,{1 if s % 60 == 9 else 20}",
        seconds,
    )
    facts = describe(read.drive(content))
    assert (facts["vehicle_seconds"], facts["filled_in_s"], facts["rows"]) == (250, 200, {FILLED_IN: 200})
    assert (facts["uplink_mbps"], facts["speed_mps"]) == ("1 to 20, median 1", "20 to 20, median 20")
    assert (read.noted("only 50 of the 250 .*--max-gap-s"), read.noted("read as km/h")) == (True, True)
    facts = describe(read.drive(content, max_gap_s=3))
    assert (facts["vehicle_seconds"], facts["filled_in_s"], facts["uplink_mbps"]) == (50, 0, "1 to 20, median 20")


def test_a_line_across_missing_rows_is_filled_in(read):
    facts = describe(read.trace(log("time,x,y", lambda s: f"{s},300,{10 * s}", [*range(11), *range(50, 61)])))
    assert (facts["vehicle_seconds"], facts["rows"]) == (60, {FILLED_IN: 39})
    assert read.noted("only 21 of the 60 .*straight line")


def test_a_drive_counts_what_it_leaves_out_even_with_its_first_vehicle(read):
    content = "id,time,lat,lon,uplink_mbps\nbrief,0,45,7,1\n# a remark\n"
    content += log("", lambda s: f"car,{s},{lat(s) * (s != 7)},{lon()},{s + 1}")
    assert describe(read.drive(content, window="4,"))["rows"] == {
        "comments passed over": 1,
        "rows of vehicles with too few set aside": 1,
        "rows outside --window or --bbox": 4,
        "missing positions held from the row before": 1,
    }


def test_a_folder_counts_the_files_and_points_that_it_leaves_out(read):
    read.write("cabs/a.gpx", gpx(1).replace("<trk>", '<wpt lat="45" lon="7"/><trk>'))
    for name in ("b.xlsx", "README.md"):
        read.write(f"cabs/{name}", "")
    rows = describe(read.trace(read.folder / "cabs"))["rows"]
    assert rows == {"files of other kinds passed over": 1, "points outside a track set aside": 1}


def test_a_file_with_nothing_to_use_says_what_it_had(read):
    with pytest.raises(InputError, match="rows with no position set aside: 22"):
        read.trace(lines("id,time,x,y", lambda s, car: f"{car},{s},,"))
