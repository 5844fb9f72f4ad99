import gzip
import pickle

import numpy as np
import pytest
import utm

from offloading import InputError
from vehicle_sim import Hints, evaluate, load_experiment
from vehicle_sim.mobility import NONE, Movement, synthetic

EASTWARD = [(second, "a", 1005 + 10 * second, 25, 10) for second in range(11)]


def xml(rows, header=""):
    steps = {}
    for time, name, x, y, speed in rows:
        steps.setdefault(time, []).append(
            f'<vehicle id="{name}" x="{x}" y="{y}" speed="{speed}" lane="e_0"/>' * bool(name)
        )
    body = "\n".join(f'<timestep time="{time}">{"".join(vehicles)}</timestep>' for time, vehicles in steps.items())
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{header}<fcd-export>\n{body}\n</fcd-export>\n'


def csv(rows):
    return "timestep_time;vehicle_id;vehicle_x;vehicle_y;vehicle_speed\n" + "".join(
        ";".join(map(str, row)) + "\n" for row in rows
    )


@pytest.fixture
def load(tmp_path):
    def read(content, sites=None, **hints):
        (tmp_path / "trace").write_bytes(content if isinstance(content, bytes) else content.encode())
        if sites:
            (tmp_path / "sites.csv").write_text(sites)
        sites = sites and tmp_path / "sites.csv"
        return load_experiment(trace=tmp_path / "trace", sites=sites, hints=Hints(**hints), warn=lambda note: None)

    return read


def movement(experiment):
    blocks = list(experiment.mobility.blocks(None))
    return Movement(
        *(np.concatenate(each)[: experiment.mobility.slots] for each in list(zip(*blocks, strict=True))[:8])
    )


@pytest.mark.parametrize(
    "content",
    [
        xml(EASTWARD),
        gzip.compress(xml(EASTWARD).encode()),
        xml(EASTWARD).replace("UTF-8", "UTF-16").encode("utf-16"),
        xml(EASTWARD).replace("</timestep>", '<person id="p" x="1" y="2"/></timestep>'),
        xml([(f"00:00:{row[0]:02}", *row[1:]) for row in EASTWARD]),
        xml(EASTWARD[::5]),
        xml([(tenth / 10, "a", 1005 + tenth, 25, 10) for tenth in range(101)]),
        xml([(-2, "", 0, 0, 0), (-1, "", 0, 0, 0), *EASTWARD]),
        csv(EASTWARD),
        csv(EASTWARD[::-1]),
        csv([*EASTWARD[:4], (4, "a", 9000, 25, 10), *EASTWARD[5:]]),
        gzip.compress(csv(EASTWARD).encode()),
        csv([(-1, "", "", "", ""), *EASTWARD]),
        csv([*EASTWARD[:4], (3, "a", 1035, 25, 10), *EASTWARD[4:]]),
    ],
    ids=range(14),
)
def test_every_form_of_a_trace_gives_the_same_movement(load, content):
    moved = movement(load(content))
    assert moved.x_m[:, 0] == pytest.approx(1005 + 2 * np.arange(50))
    assert (moved.speed_mps[:, 0], moved.heading_deg[:, 0]) == (pytest.approx(10), pytest.approx(90))


def test_a_vehicle_keeps_its_rsu_until_it_leaves_the_radius(load):
    experiment = load(xml(EASTWARD))
    moved, rsus = movement(experiment), experiment.mobility.rsus
    assert (list(rsus.x_m), set(rsus.radius_m)) == ([1025, 1075, 1125], {36})
    assert list(moved.x_m[moved.leaves_cell]) == [1061]


def test_a_vehicle_that_returns_or_jumps_makes_a_new_trip_and_seats_are_reused(load):
    away = [
        (second, "a" if second < 3 or second > 6 else "b", 1000 + 5000 * (second > 8), 0, 0) for second in range(11)
    ]
    experiment = load(xml(away))
    trips = [trip for trip in dict.fromkeys(movement(experiment).trip[:, 0]) if trip != NONE]
    assert [experiment.mobility.vehicle_id(trip) for trip in trips] == ["a", "b", "a", "a"]
    assert (experiment.mobility.seats, experiment.mobility.counts["jumps that start a new trip"]) == (1, 1)


@pytest.mark.slow
def test_a_trace_in_degrees_scores_as_it_does_in_metres(load):
    steps = list(synthetic.town_steps(np.random.default_rng(1), 20, 2, 120, 0.2))
    west, south = min(step.x.min() for step in steps), min(step.y.min() for step in steps)
    rows = [
        (s.time_s, f"v{v}", x - west, y - south, speed) for s in steps for v, x, y, speed in zip(*s[1:], strict=True)
    ]
    degrees = [(t, v, *utm.to_latlon(683_512 + x, 4_928_777 + y, 32, "T")[::-1], speed) for t, v, x, y, speed in rows]
    in_metres = evaluate("greedy", load(xml(rows)), [1, 2]).score
    for content in (xml(degrees, '<!-- <fcd-output value="x"/><fcd-output.geo value="true"/> -->'), csv(degrees)):
        assert evaluate("greedy", load(content), [1, 2]).score == pytest.approx(in_metres, rel=0.02)


@pytest.mark.parametrize(
    ("start", "end", "speed_mps"),
    [
        ((11.99995, 60), (12.00005, 60), 5.58),
        ((179.99995, -17), (-179.99995, -17), 10.65),
        ((32.5, -0.00005), (32.5, 0.00005), 11.06),
    ],
    ids=["a zone's edge", "the date line", "the equator"],
)
def test_degrees_have_no_seam_and_a_stray_position_bends_nothing(load, start, end, speed_mps):
    rows = [(0, "a", *start, ""), (0, "b", *start, ""), (0, "stray", 0, 0, ""), (1, "a", *end, "")]
    assert movement(load(csv(rows), coordinates="degrees")).speed_mps[0, 0] == pytest.approx(speed_mps, rel=0.002)


def test_swapped_degrees_near_a_pole_are_refused(load):
    with pytest.raises(InputError, match="are x and y swapped"):
        load("time,id,x,y\n0,a,22.5001,88.3\n1,a,22.5002,88.3\n", coordinates="degrees")


def test_sites_in_degrees_stand_where_the_trace_passes_them(load):
    trace = "time,id,lon,lat\n0,a,11.3001,44.5\n1,a,11.3002,44.5\n"
    experiment = load(trace, sites="kind,lat,lon\nrsu,44.5,11.3001\n")
    rsus, moved = experiment.mobility.rsus, movement(experiment)
    assert (rsus.x_m[0], rsus.y_m[0]) == pytest.approx((moved.x_m[0, 0], moved.y_m[0, 0]), abs=0.01)


def test_coordinates_that_could_be_either_need_the_flag(load):
    content = "time,id,x,y\n0,a,11.3001,44.5\n1,a,11.3002,44.5\n"
    with pytest.raises(InputError, match="--coordinates metres or --coordinates degrees"):
        load(content)
    assert movement(load(content, coordinates="degrees")).speed_mps[0, 0] == pytest.approx(7.95, abs=0.01)
    assert movement(load(content, coordinates="metres")).speed_mps[0, 0] == pytest.approx(1e-4)


def test_sites_come_from_a_file_and_leave_gaps(load):
    experiment = load(xml(EASTWARD), sites="Kind;ID;x;y;radius_m\nRSU;near;1010;25;10,5\nrsu;far;1100;25;\n")
    ids = [experiment.mobility.rsus.ids[rsu] if rsu != NONE else None for rsu in movement(experiment).rsu[:, 0]]
    assert ids == ["near"] * 8 + [None] * 22 + ["far"] * 20


@pytest.mark.parametrize(
    ("sites", "message"),
    [
        ("kind,x,y\ntower,1,2\n", "line 2: 'tower'"),
        ("kind,lat,lon\nrsu,44,11\n", "the trace is in metres"),
        (f"kind,id,x,y\nrsu,{'a' * 65},1,2\n", "line 2: .* over 64 characters"),
        ("kind,x,y\nrsu,-9000,2\n", "within reach"),
    ],
)
def test_wrong_sites_are_refused(load, sites, message):
    with pytest.raises(InputError, match=message):
        load(xml(EASTWARD), sites=sites)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        (xml(EASTWARD)[:-30], r"line 13: broken XML: the file ends"),
        (gzip.compress(xml(EASTWARD).encode())[:-20], "cut-off gzip"),
        (xml(EASTWARD).replace('x="1025"', 'x="far"'), r"line 5: x='far' is not a finite number"),
        (xml(EASTWARD).replace('x="1025"', ""), "line 5: <vehicle> has no 'x'"),
        ("<net/>", "a SUMO network, which goes with --net"),
        ("<routes/>", "the root is <routes>"),
        (xml(EASTWARD, '<!DOCTYPE a [<!ENTITY b "bb"><!ENTITY c "&b;&b;">]>'), "defines XML entities"),
        (gzip.compress(b"<fcd-export>" + b" " * 30_000_000), "unpacks to over"),
        (xml(EASTWARD[:1]), "no vehicle stays"),
        (csv(EASTWARD).replace("1025", "1e999"), "line 4: '1e999' in 'vehicle_x'"),
        ("a,b\n1,2\n", "no time column; its columns are a, b"),
        (b"PK\x03\x04", "zip archive"),
    ],
    ids=lambda value: value[:25] if isinstance(value, str) else "bytes",
)
def test_a_broken_trace_gets_the_line_and_the_cause(load, content, message):
    with pytest.raises(InputError, match=message):
        load(content)


def test_input_past_the_limit_is_refused(load, monkeypatch):
    monkeypatch.setenv("ROADTWIN_MAX_INPUT_MB", "1")
    with pytest.raises(InputError, match="over the limit of 1 MB; set ROADTWIN_MAX_INPUT_MB"):
        load(xml(EASTWARD) + " " * 10**6)


def test_a_copy_for_another_process_reads_the_same_trace(load):
    experiment = load(xml(EASTWARD))
    np.testing.assert_array_equal(movement(pickle.loads(pickle.dumps(experiment))).x_m, movement(experiment).x_m)
