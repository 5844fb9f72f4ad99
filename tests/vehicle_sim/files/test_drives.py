import csv
import gzip

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from offloading import InputError
from vehicle_sim import Hints, load_experiment
from vehicle_sim.files.output import write_csv
from vehicle_sim.world.slots.sensing import sense
from vehicle_sim.world.slots.simulator import World

HEADER = ["time", "lat", "lon", "speed_mps", "cell", "uplink_mbps", "rtt_ms"]
ROWS = [
    ["0", "51.49", "7.41", "10.5", "Süd", "12.5", "40"],
    ["1", "51.4901", "7.41", "11.25", "Süd", "20.125", "50"],
    ["3", "51.4903", "7.41", "12", "Nord", "8", "60"],
]


def text(rows=ROWS, header=HEADER, separator=",", end="\n"):
    return "".join(separator.join(row) + end for row in ([header] if header else []) + rows)


def with_times(*times):
    return text([[time, *row[1:]] for time, row in zip(times, ROWS, strict=True)], separator=";")


@pytest.fixture(scope="module")
def load(tmp_path_factory):
    path = tmp_path_factory.mktemp("logs") / "log.csv"

    def read(content, **hints):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return load_experiment(
            "city", {"arrivals.initial_tasks": 1}, drives=[path], hints=Hints(**hints), warn=lambda note: None
        )

    return read


def assert_is_the_clean_log(experiment):
    (drive,) = experiment.mobility.drives
    assert (list(drive.cell), list(drive.uplink_mbps), list(drive.speed_mps)) == (
        [0, 0, 1],
        [12.5, 20.125, 8],
        [10.5, 11.25, 12],
    )
    assert [*drive.time_s, *drive.rtt_s] == pytest.approx([0, 1, 3, 0.04, 0.05, 0.06], abs=1e-3)
    assert drive.y_m == pytest.approx([0, 11.1, 33.4], abs=0.1)


@given(
    separator=st.sampled_from([",", ";", "\t", " ", " , ", "|", "   "]),
    end=st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252", "mac-roman"]),
    title=st.sampled_from(["", "Drive test, 3 May\n", "# exported by the logger\n\n", "sep=;\n"]),
    spelling=st.sampled_from([str, str.upper, str.title]),
    decimal_comma=st.booleans(),
    trailing=st.booleans(),
    packed=st.booleans(),
)
def test_files_as_people_save_them_read_as_the_clean_one(
    load, separator, end, encoding, title, spelling, decimal_comma, trailing, packed
):
    quote = '"{}"'.format if "," in separator else str
    rows = [[quote(cell.replace(".", ",")) if decimal_comma and "." in cell else cell for cell in row] for row in ROWS]
    content = (title + text(rows, list(map(spelling, HEADER)), separator, separator * trailing + end)).encode(encoding)
    assert_is_the_clean_log(load(gzip.compress(content) if packed else content))


@pytest.mark.parametrize(
    "times",
    [
        ("1544432926", "1544432927", "1544432929"),
        ("1544432926000", "1544432927000", "1544432929000"),
        ("2019-12-14T10:16:30Z", "2019-12-14T11:16:31+01:00", "2019-12-14T10:16:33Z"),
        ("2019.12.14_10.16.30", "2019.12.14_10.16.31", "2019.12.14_10.16.33"),
        ("01/02/2024 23:59:58", "01/02/2024 23:59:59", "02/02/2024 00:00:01"),
        ("01/02/2024 11:59:58 PM", "01/02/2024 11:59:59 PM", "01/03/2024 12:00:01 AM"),
        ("0", "1000", "3000"),
        ("23:59:58", "23:59:59", "00:00:01"),
    ],
)
def test_time_may_be_unix_time_a_date_or_a_clock(load, times):
    assert_is_the_clean_log(load(with_times(*times)))


def test_columns_go_by_number_or_by_name(load):
    assert_is_the_clean_log(
        load(text(header=None), columns="time=1,lat=2,lon=3,speed_mps=4,cell=5,uplink_mbps=6,rtt_ms=7")
    )
    assert_is_the_clean_log(
        load(text(header=["Zeit", *HEADER[1:5], "Rate (UL)", "rtt"]), columns="time=zeit, uplink_mbps=Rate (UL)")
    )


@pytest.mark.parametrize(("role", "mbps"), [("uplink_mibps", 13.1072), ("uplink_kbps", 0.0125), ("snr_db", 42.314)])
def test_a_link_may_be_in_other_units(load, role, mbps):
    assert load(text(), columns=f"{role}=6").mobility.drives[0].uplink_mbps[0] == pytest.approx(mbps, rel=1e-4)


def test_untidy_rows_follow_the_stated_rules_and_are_counted(load):
    rows = [
        "0,0,0,-",
        "1,0,0,10",
        "3,20,0,30",
        "2,10,0,99",
        "2,10,0,20",
        ",0,0,5",
        "4,2000,0,nan",
        "500,2000,0,40",
        "501,20",
    ]
    experiment = load("time,x,y,uplink_mbps\n" + "\n".join(rows))
    (drive,) = experiment.mobility.drives
    assert (list(drive.time_s), list(drive.uplink_mbps), drive.speed_mps.max()) == (
        [0, 1, 2, 3, 499],
        [10, 20, 30, 30, 40],
        10,
    )
    assert list(drive.counts.values()) == [1] * 9
    assert experiment.mobility.slots == 25


def test_a_row_holds_until_the_next_and_a_new_cell_is_an_unannounced_handover(load):
    experiment = load(text())
    block = next(experiment.road(1).blocks())
    assert list(block.rsu_mbps[:20, 0]) == list(block.base_station_mbps[:20, 0]) == [12.5] * 5 + [20.125] * 10 + [8] * 5
    assert list(np.flatnonzero(block.movement.leaves_cell)) == [14]
    world = World([experiment.road(1)])
    assert np.isnan(sense(world, world.deciding()).vehicle.time_left_in_cell_s).all()


def test_a_folder_skips_other_kinds_of_file_with_a_warning(tmp_path):
    for name, content in {"a.csv": text(), "b/a.txt": text(), "other.csv": "p,q\n1,2\n", "LICENSE": "MIT"}.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(content, encoding="utf-8")
    with pytest.warns(UserWarning, match="skipped 1 file.*other.csv"):
        mobility = load_experiment(drives=[tmp_path]).mobility
    assert [mobility.vehicle_id(trip) for trip in range(mobility.seats)] == ["a-1", "a-2"]


@pytest.mark.parametrize(
    ("content", "hints", "message"),
    [
        (text(header=None), {}, "no time column; it has no header"),
        (text(header=[*HEADER[:5], "UL_bitrate", "rtt"]), {}, "with its unit"),
        (text(), {"columns": "tme=1"}, "did you mean 'time'"),
        (text(), {"columns": "time=9"}, "columns are 1 to 7"),
        (text(), {"columns": "time=Zeit"}, "no column 'Zeit'"),
        (text().replace("20.125", "fast"), {}, "line 3: 'fast' in 'uplink_mbps' is not a finite number"),
        (text().replace("20.125", "20,125"), {}, "line 3: 8 fields where 7"),
        (text().replace("20.125,", ""), {}, "line 3: 6 fields where 7"),
        (text().replace("20.125", "-3"), {}, "line 3: '-3' .* outside the range"),
        (text().replace("51.4901", "151"), {}, "line 3: '151' .* outside the range"),
        (
            "time;uplink_kbps\n0;1,234\n1;2,345\n",
            {},
            "line 2: '1,234' .* may be 1234 or 1.234; say which with --decimal",
        ),
        (with_times("0", "soon", "3"), {}, "line 3: 'soon'"),
        ("time,uplink_mbps\n0,5\n1000,6\n", {}, "time_ms=COLUMN for milliseconds"),
        (with_times("1/2/2024 10:16", "1/2/2024 10:16", "1/2/2024 10:17"), {}, "whole minutes only"),
        (text().encode("cp1252"), {"encoding": "utf-8"}, "line 2: not valid utf-8"),
        (text(ROWS[:1]), {}, "at least two rows"),
        (text(header=[*HEADER[:6], "TIME"]), {}, "two columns are called"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "",
)
def test_what_is_ambiguous_or_broken_gets_the_line_and_the_cause(load, content, hints, message):
    with pytest.raises(InputError, match=message):
        load(content, **hints)


@given(st.integers(0, len(text())), st.binary(max_size=6), st.integers(0, 6))
def test_damage_anywhere_is_read_or_refused_but_never_a_crash(load, place, noise, removed):
    content = text().encode()
    try:
        (drive,) = load(content[:place] + noise + content[place + removed :]).mobility.drives
    except InputError as error:
        assert "log.csv" in str(error)  # noqa: PT017
    else:
        assert np.isfinite([drive.time_s, drive.uplink_mbps, drive.x_m]).all()


def test_written_text_never_becomes_a_formula(tmp_path):
    write_csv(tmp_path / "out.csv", ["=a"], [["+1"], ["@b"], [" -c"], ["\t=d"], ["plain"], [-2.5]])
    with (tmp_path / "out.csv").open(newline="") as file:
        assert [row[0] for row in csv.reader(file)] == ["'=a", "'+1", "'@b", "' -c", "'\t=d", "plain", "-2.5"]


@pytest.mark.parametrize(("reading", "speed_mps"), [(10.5, 10.5), (37.8, 10.5), (500, 10)])
def test_a_speed_with_no_unit_is_checked_against_positions_that_move_in_steps(load, reading, speed_mps):
    rows = [f"{second},{second // 10 * 100},0,{reading},20" for second in range(31)]
    assert load("\n".join(["time,x,y,speed,snr", *rows])).mobility.drives[0].speed_mps == pytest.approx(speed_mps)
