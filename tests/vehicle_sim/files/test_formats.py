"""Files shaped like the public data of this field, with invented values. Every vehicle moves at 10 m/s."""

import json
import re

import numpy as np
import pytest

from offloading import InputError
from tests.samples import ROOT
from tests.vehicle_sim.files.samples import NOON_S, date, gpx, lat, lines, log, lon
from vehicle_sim import Hints, load_experiment
from vehicle_sim.study.inspection import describe

NS2_STARTS = "".join(f"$node_({car}) set X_ {300 * car}\n$node_({car}) set Y_ 900\n" for car in (1, 2))
DEGREES = lines("time,id,lon,lat", lambda s, car: f"{s},{car},{lon(car)},{lat(s)}")
TRACES = {
    "own clocks": (
        "time,id,x,y\n" + "".join(f"{s},{car},{300 * car},{10 * s}\n" for car in (2, 3, 5) for s in range(0, 61, car)),
        (3, 60, 180),
    ),
    "dropouts": (
        lines("time,id,x,y", lambda s, car: f"{s},{car},{300 * car},{10 * s}" * (s % 7 != car + 1), range(21)),
        (2, 20, 40),
    ),
    "a changing rate": (log("time,x,y", lambda s: f"{s},300,{10 * s}", [*range(20), 200, 400, 600]), (1, 600, 600)),
    "Unix milliseconds": (
        lines("time,id,x,y,speed", lambda s, car: f"{1000 * NOON_S + 100 * s},{car},{300 * car},{s},10"),
        (2, 1, 2),
    ),
    "plain milliseconds": (lines("time,id,x,y,speed", lambda s, car: f"{100 * s},{car},{300 * car},{s},36"), (2, 1, 2)),
    "dates": (
        lines("id,time,lon,lat", lambda s, car: f"{car},{date(s)},{lon(car)},{lat(s)}", range(0, 61, 10)),
        (2, 60, 120),
    ),
    "day and time apart": (
        lines(
            "Taxi;Date;Time;Latitude;Longitude",
            lambda s, car: f"{car};{date(s + 43_195, '%m/%d/%Y;%H:%M:%S')};{lat(s)};{lon(car)}",
        ),
        (2, 10, 20),
    ),
    "a clock past midnight": (
        lines(
            "id,time,x,y",
            lambda s, car: f"{car},{date(s + 43_195, '%H:%M:%S')},{300 * car},{10 * s}",
            range(10, -1, -1),
        ),
        (2, 10, 20),
    ),
    "T-Drive": (
        lines("", lambda s, car: f"{car},{date(s + 7 * car)},{lon(car)},{lat(s)}", range(0, 601, 200)),
        (2, 607, 1200),
    ),
    "Rome": (
        lines(
            "",
            lambda s, car: f"{car};{date(s + car / 2, '%Y-%m-%d %H:%M:%S.%f')}+01;POINT({lat(s)} {lon(car)})",
            range(0, 36, 7),
        ),
        (2, 35.5, 70),
    ),
    "WKT": (lines("id,time,geometry", lambda s, car: f"{car},{s},POINT ({lon(car)} {lat(s)})"), (2, 10, 20)),
    "San Francisco": (log("", lambda s: f"{lat(s)} {lon()} {s % 2} {NOON_S + s}", range(300, -1, -60)), (1, 300, 300)),
    "Cologne": (lines("", lambda s, car: f"{s} 10{car} {20.5 * car} {10 * s + 0.25} 10.0"), (2, 10, 20)),
    "NGSIM": (
        lines(
            "Vehicle_ID,Frame_ID,Global_Time,Local_X,Local_Y,Global_X,Global_Y,v_Vel",
            lambda s, car: f"{car},{s},{1000 * NOON_S + 100 * s},6,{s / 0.3048},{6e6 + car},{2e6 + s / 0.3048},32.81",
        ),
        (2, 1, 2),
    ),
    "feet, by the speeds": (
        lines("time,id,x,y,speed_mps", lambda s, car: f"{s},{car},900,{s / 0.03048},10"),
        (2, 10, 20),
    ),
    "highD": (
        lines(
            "frame,id,x,y,xVelocity,yVelocity", lambda s, car: f"{s},{car},{0.4 * s:.2f},{4 * car},10,0", range(1, 27)
        ),
        (2, 1, 2),
    ),
    "GPX": (gpx(1, 2), (2, 10, 20)),
    "ns-2 from SUMO": (
        NS2_STARTS
        + lines("", lambda s, car: f'$ns_ at {s}.0 "$node_({car}) setdest {300 * car} {900 + 10 * s} 10.00"'),
        (2, 10, 20),
    ),
    "ns-2": (
        NS2_STARTS
        + lines("", lambda s, car: f'$ns_ at {s} "$node_({car}) setdest {300 * car} {8900 - s} 10"', [0, 700]),
        (2, 730, 1460),
    ),
}


@pytest.mark.parametrize("name", TRACES)
def test_a_trace_gives_its_vehicles_and_all_of_their_time(read, name):
    content, (vehicles, duration_s, vehicle_seconds) = TRACES[name]
    facts = describe(read.trace(content))
    assert [facts[key] for key in ("vehicles", "trips", "most_at_once")] == [vehicles] * 3
    assert (facts["duration_s"], facts["vehicle_seconds"], facts["share_used"]) == (duration_s, vehicle_seconds, 1)
    assert (facts["mean_speed_mps"], facts["rows"]) == (pytest.approx(10, abs=0.02), {})
    is_guessed = name in ("T-Drive", "Rome", "San Francisco", "Cologne", "plain milliseconds", "feet, by the speeds")
    assert len(read.notes) == (is_guessed or name == "day and time apart")


def test_an_ns2_node_waits_drives_stops_and_may_be_put_elsewhere(read):
    commands = [(2, "setdest 300 930 10"), (8, "set X_ 5000"), (8, "set Y_ 0"), (9, "setdest 5000 10 10")]
    starts = "$node_(1) set X_ 300\n$node_(1) set Y_ 900\n"
    block = next(
        read.trace(starts + "".join(f'$ns_ at {s} "$node_(1) {what}"\n' for s, what in commands)).mobility.blocks(None)
    )
    assert block.y_m[::5, 0] == pytest.approx([900, 900, 900, 910, 920, 930, 930, 930, 0, 0])
    assert list(block.trip[[39, 40], 0]) == [0, 1]


@pytest.mark.slow
def test_parquet_reads_as_the_same_table_in_text(read):
    import pyarrow.csv
    import pyarrow.parquet

    text = read.write("trace.csv", TRACES["dates"][0])
    pyarrow.parquet.write_table(pyarrow.csv.read_csv(text), stored := read.folder / "trace.parquet")
    as_text, as_parquet = (describe(read.trace(path)) for path in (text, stored))
    assert as_parquet == as_text | {"format": "trace: 4 columns, Parquet"}
    with pytest.raises(InputError, match="cut-off Parquet"):
        read.trace(stored.read_bytes()[:-9])


def test_a_folder_has_a_file_a_vehicle_and_one_reading_of_its_dates(read):
    for car, start_s in (("ada", 43_190), ("bo", 43_200)):
        rows = log(
            "time,lat,lon", lambda s, at=start_s: f"{date(at + s, '%m/%d/%Y %H:%M:%S')},{lat(s)},{lon()}", range(9)
        )
        read.write(f"cabs/{car}.txt", rows)
    read.write("cabs/empty.txt", "")
    experiment = read.trace(read.folder / "cabs")
    assert [experiment.mobility.vehicle_id(trip) for trip in (0, 1)] == ["ada", "bo"]
    assert describe(experiment)["times"] == "2023-06-07T23:59:50,2023-06-08T00:00:08"
    assert read.noted("skipped 1 file.*empty.txt")


@pytest.mark.parametrize(
    "window", ["60,120", "+60,+60", "12:01,12:02", "2023-06-07T12:01,+60", f"{NOON_S - 3540}..2023-06-07T11:02Z"]
)
def test_a_window_cuts_between_rows_and_is_in_the_files_own_zone(read, window):
    content = log("id,time,x,y", lambda s: f"a,{date(s)}+01:00,300,{10 * s}", range(0, 301, 50))
    trace = read.trace(content, window=window).mobility
    assert (trace.slots, next(trace.blocks(None)).y_m[0, 0]) == (300, pytest.approx(600))


def test_a_box_cuts_between_rows_and_a_return_is_a_new_trip(read):
    content = log("id,time,lat,lon", lambda s: f"a,{s},{lat(100 - abs(s - 100))},{lon()}", range(0, 201, 50))
    facts = describe(read.trace(content, bbox=f"7.5,{lat(10)},7.7,{lat(30)}"))
    assert (facts["trips"], facts["vehicle_seconds"], facts["share_used"]) == (2, pytest.approx(40, abs=1), 1)


def test_a_trace_that_is_mostly_gaps_gets_a_warning_whose_advice_works(read):
    content = log("id,time,x,y", lambda s: f"a,{s},300,{10 * s}", [*range(11), *range(90, 101)])
    facts = describe(read.trace(content))
    assert (facts["trips"], facts["share_used"], facts["rows"]) == (2, 0.2, {"gaps that start a new trip": 1})
    assert read.noted(r"only 20% of its vehicle-seconds are used \(20 of 100\).*--max-gap-s")
    assert describe(read.trace(content, max_gap_s=80))["share_used"] == 1


@pytest.mark.parametrize(
    ("row", "note"),
    [
        (lambda s: f"{s},300,{10 * s},70", "speeds are 7 times those from its positions"),
        (lambda s: f"{s},300,{80 * s},", "about 80 m/s, unlike road traffic"),
        (lambda s: f"{s},300,900,", "positions never vary"),
    ],
)
def test_an_implausible_trace_gets_a_note(read, row, note):
    read.trace(log("time,x,y,speed", row))
    assert read.noted(note)


@pytest.mark.parametrize(
    ("content", "question", "answer"),
    [
        (
            lines("time,id,x,y", lambda s, car: f"{1000 * s},{car},300,{10 * s}"),
            "time_ms=COLUMN",
            {"columns": "time_ms=1"},
        ),
        (lines("frame,id,x,y", lambda s, car: f"{25 * s},{car},300,{10 * s}"), "give --fps", {"fps": 25}),
        (lines("time,Kfz,x,y", lambda s, car: f"{s},{car},{300 + car},{10 * s}"), "id=COLUMN", {"columns": "id=Kfz"}),
        (
            lines("", lambda s, car: f"{10 * s} 300 {s} {car}"),
            "no header, and its first row is 1: 0, 2: 300",
            {"columns": "y_m=1,x_m=2,time=3,id=4"},
        ),
        (DEGREES, "nothing in --window 20,30; its times are 0,10", {"window": "0,30"}),
        (DEGREES, "no vehicle is within --bbox.*its extent is 7.60101,45,", {"bbox": "7,44,8,46"}),
    ],
    ids=range(6),
)
def test_an_ambiguous_trace_gets_a_question_whose_answer_works(read, content, question, answer):
    wrong = {key: {"window": "20,30", "bbox": "44,7,46,8"}[key] for key in answer.keys() & {"window", "bbox"}}
    with pytest.raises(InputError, match=question):
        read.trace(content, **wrong)
    assert describe(read.trace(content, **answer))["vehicle_seconds"] == 20


def iperf3(seconds, **test):
    intervals = [{"sum": {"start": s, "end": s + 1, "bits_per_second": 12e6}} for s in range(seconds)]
    return {"start": {"timestamp": {"timesecs": NOON_S}, "test_start": test}, "intervals": intervals}


STREAMED = [{"event": "start", "data": {}}, *({"event": "interval", "data": each} for each in iperf3(5)["intervals"])]
DRIVES = {
    "bit/s": (log("timestamp,datarate", lambda s: f"{date(s)},12000000"), (10, 12), "read as bit/s"),
    "bytes an interval": (
        log("", lambda s: f"{NOON_S + s} {1000 * s + 40} {lat(s)} {lon()} 250000 1000"),
        (10, 2),
        "bytes=5,interval_ms=6",
    ),
    "a counter of bytes": (log("time,tx_bytes", lambda s: f"{s},{250_000 * s}"), (9, 2), "before the first rate.*: 1$"),
    "-1 for no rate": (log("time,uplink_mbps", lambda s: f"{s},{-1 if s == 4 else 8}"), (10, 8), "rates held.*: 1$"),
    "rare rows": (log("time,uplink_mbps", lambda s: f"{date(s)},8", range(0, 561, 140)), (560, 8), None),
    "ns-3": (
        log("% time\tcellId\tIMSI\trsrp\tsinr", lambda s: f"{s}.2\t1\t1\t2e-13\t100"),
        (10, 66.582),
        "linear ratio",
    ),
    "a placeholder": (log("time,SNR", lambda s: f"{s},0.0"), (10, 10), "'SNR' never varies"),
    "an empty cell": (
        log("time(ms) cell sinr(db) rsrp(db)", lambda s: f"{1000 * s} {' 0 0' if s in (4, 5) else 'A1 20 -90'} "),
        (10, 66.582),
        "no cell.*: 2$",
    ),
    "Mahimahi": (log("", str, range(5, 3201, 5)), (3.2, 2.4), None),
    "iperf3": (json.dumps(iperf3(5), indent=1), (5, 12), None),
    "iperf3, streamed": ("\n".join(map(json.dumps, STREAMED)), (5, 12), None),
    "iperf3, in reverse": (json.dumps(iperf3(5, reverse=1)), (5, 12), "measures the downlink"),
}


@pytest.mark.parametrize("name", DRIVES)
def test_a_drive_log_gives_its_rate(read, name):
    content, (duration_s, mbps), note = DRIVES[name]
    experiment = read.drive(content)
    assert (describe(experiment)["duration_s"], describe(experiment)["share_used"]) == (duration_s, 1)
    assert experiment.mobility.slots >= round(duration_s / 0.2)
    assert experiment.mobility.drives[0].uplink_mbps == pytest.approx(mbps, rel=1e-4)
    assert read.noted(note) if note else not read.notes


def test_a_log_may_hold_several_vehicles(read):
    rows = lines(
        "time,vehicle_id,x_m,y_m,cell,uplink_mbps",
        lambda s, car: f"{s + car / 2},{car},{100 * car},{10 * s},{car},{5**car}",
    )
    drives = read.drive(rows).mobility.drives
    found = [(d.name, *map(set, (d.uplink_mbps, d.speed_mps, d.cell))) for d in drives]
    assert found == [("log-1", {5}, {10}, {0}), ("log-2", {25}, {10}, {0})]
    read.drive(
        rows.replace("vehicle_id", "Kfz").replace(",1,100,", ",1,-100,").replace("1.0,2", "1.1,2"), columns="id=none"
    )
    assert read.noted("several vehicles, say --columns id=COLUMN")


def test_an_id_that_numbers_the_rows_is_no_vehicle(read):
    assert len(read.drive(log("id,time,snr", lambda s: f"{s},{s},{s}")).mobility.drives) == 1


def test_a_cell_is_named_by_its_node_too(read):
    (drive,) = read.drive(log("time\tNode\tCellID\tSNR", lambda s: f"{s}\t{700 + s // 4}\t1\t{s}")).mobility.drives
    assert (drive.cell_ids, np.count_nonzero(np.diff(drive.cell))) == (["700-1", "701-1", "702-1"], 2)


def test_signals_sizes_and_the_network_are_kept_beside_the_rate(read):
    rows = log(
        "time,lat,lon,uplink_mbps,snr,rsrp,rsrq,size_mib",
        lambda s: f"{s},{lat(s)},{lon()},9,{s},{-90 if s else 2**31 - 1},x,2",
    )
    path = read.write("0607_acme_ul.csv", rows)
    hints = Hints("network=file:2", window="5,")
    experiment = load_experiment(
        "city", {"reports.rate": "signal"}, drives=[path], learn_from=[path], hints=hints, warn=read.notes.append
    )
    (drive,), (scored,) = experiment.earlier, experiment.mobility.drives
    assert (drive.network, set(drive.uplink_mbps), list(drive.snr_db), drive.lat[0]) == ("acme", {9}, [*range(11)], 45)
    assert (np.isnan(drive.rsrp_dbm).sum(), np.isnan(drive.rsrq_db).all(), drive.upload_mb[0]) == (1, True, 2.097152)
    assert (list(scored.snr_db), experiment.record()["learn_from"]) == ([*range(5, 11)], ["0607_acme_ul"])


def test_speeds_that_are_not_in_their_stated_unit_go_by_the_positions(read):
    (drive,) = read.drive(log("time,x,y,speed_mps,snr", lambda s: f"{s},0,{10 * s},36,{s}")).mobility.drives
    assert (set(drive.speed_mps), read.noted("said to be in m/s, but are read as km/h")) == ({10}, True)


@pytest.mark.parametrize(
    ("column", "value", "columns", "question", "answer", "mbps"),
    [
        ("sinr", 100, None, "snr_linear=COLUMN or --columns snr_db=COLUMN", "snr_linear=sinr", 66.582),
        ("throughput", 12_000, None, "has no unit", "uplink_kbps=throughput", 12),
        ("rate", 12e6, "uplink_mbps=rate", "if it is bit/s, say --columns uplink_bps", "uplink_bps=rate", 12),
    ],
)
def test_an_ambiguous_link_gets_a_question_whose_answer_works(read, column, value, columns, question, answer, mbps):
    content = log(f"time,{column}", lambda s: f"{s},{value}")
    with pytest.raises(InputError, match=question):
        read.drive(content, columns=columns)
    assert read.drive(content, columns=answer).mobility.drives[0].uplink_mbps == pytest.approx(mbps, rel=1e-4)


OPENCELLID = "LTE,222,1,10,5001,0,7.601,45.001,900,12,1,1,1,0\nLTE,222,1,11,5001,0,7.602,45,900,7,1,1,1,0\n"
FAR_CELL = "GSM,222,1,10,7,0,12.5,41.9,1000,1,1,1,1,0\n"
CELLS = (["LTE-222-1-10-5001", "LTE-222-1-11-5001"], 900)


@pytest.mark.parametrize(
    ("sites", "hints", "found"),
    [
        ("radio,mcc,net,area,cell,unit,lon,lat,range,samples,a,b,c,d\n" + OPENCELLID + FAR_CELL, {}, CELLS),
        (FAR_CELL + OPENCELLID, {}, CELLS),
        (
            f"SITE_ID,LATITUDE,LONGITUDE,NAME\n9001,45,7.6,{'Roof ' * 20}\n9002,45,7.61,Mast\n",
            {},
            (["9001", "9002"], np.inf),
        ),
        ("mast 45 7.6 700\n", {"columns": "sites.id=1,sites.lat=2,sites.lon=3,sites.radius_m=4"}, (["mast"], 700)),
        ("kind,id,lat,lon\nbs,Вышка,45,7.6\n".encode("cp1251"), {"encoding": "cp1251"}, (["Вышка"], np.inf)),
    ],
    ids=["OpenCellID", "a country's export", "EUA", "by --columns", "a code page"],
)
def test_sites_give_their_ids_and_reach(read, sites, hints, found):
    stations = read.trace(DEGREES, sites, **hints).mobility.base_stations
    assert (stations.ids, *set(stations.radius_m)) == found


def test_sites_in_a_guessed_code_page_get_a_note(read):
    read.trace(DEGREES, "kind,id,lat,lon\nbs,Вышка,45,7.6\n".encode("cp1251"))
    assert read.noted("sites.csv: .*Windows-1252.*--encoding")


def test_base_stations_that_reach_nobody_get_a_note(read):
    read.trace(DEGREES, "lat,lon,range\n45.05,7.6,900\n")
    assert read.noted("no base station reaches any vehicle")


def test_no_row_is_dropped_uncounted(read):
    assert describe(read.trace(DEGREES + f"3,9,{lon()},45\n"))["rows"]["vehicles with a single row set aside"] == 1
    with pytest.raises(InputError, match="line 24: '#REF!' in 'time'"):
        read.trace(DEGREES + f"#REF!,1,{lon()},45\n")


def test_a_far_stray_position_does_not_move_the_map(read):
    with_stray = next(read.trace(DEGREES + "4.5,1,-70,-33\n").mobility.blocks(None))
    np.testing.assert_array_equal(with_stray.x_m, next(read.trace(DEGREES).mobility.blocks(None)).x_m)


def test_swapped_sites_are_refused(read):
    with pytest.raises(InputError, match=r"5,4\d\d km from the trace; they fit if lat and lon are swapped"):
        read.trace(DEGREES, "kind,lat,lon\nbs,7.6,45\n")


def test_a_scenario_in_shift_jis_is_told_of_its_encoding(read):
    with pytest.raises(InputError, match="an encoding other than UTF-8"):
        load_experiment(read.write("mine.toml", 'name = "表示"'.encode("cp932")))


@pytest.mark.parametrize("name", [*TRACES, *DRIVES])
def test_inspect_tells_a_trace_from_a_drive_log(read, name):
    from vehicle_sim.files.kinds import kind_of

    path = read.write("folder/file.txt", (TRACES | DRIVES)[name][0])
    assert {kind_of(path, Hints()), kind_of(path.parent, Hints())} == {"trace" if name in TRACES else "drive"}


def test_no_reader_advises_a_flag_that_a_command_rejects():
    from roadtwin.commands import evaluate, inspect

    readers = [path for path in (ROOT / "vehicle_sim/files").rglob("*.py") if path.name != "scenario_file.py"]
    text = "".join(path.read_text(encoding="utf-8") for path in readers)
    advised = set(re.findall(r"(?<![\w!-])--[a-z][a-z-]+", text))
    assert "--window" in advised
    for command in (evaluate.command, inspect.command):
        assert advised <= {flag for parameter in command.params for flag in parameter.opts}
