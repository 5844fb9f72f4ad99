"""The real SUMO, on a network that it generates here and that has a place on the globe."""

import json
import pickle
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import sumo

from offloading import InputError
from tests.samples import ROOT
from vehicle_sim import Hints, evaluate, load_experiment

pytestmark = pytest.mark.slow

SLOTS = 120
NODES = {"west": (7.600, 45.001), "middle": (7.603, 45.001), "east": (7.606, 45.0012), "south": (7.603, 44.999)}
CONFIGURATION = """<configuration>
<input><net-file value="town.net.xml"/><route-files value="{routes}"/></input>
<output><tripinfo-output value="trips.xml"/></output>{more}
</configuration>"""


def run(folder, program, *arguments):
    command = [Path(sumo.SUMO_HOME, "bin", program), "--xml-validation", "never", *arguments]
    subprocess.run(command, cwd=folder, check=True, capture_output=True)


@pytest.fixture(scope="module")
def town(tmp_path_factory):
    folder = tmp_path_factory.mktemp("town")
    nodes = "".join(f'<node id="{name}" x="{lon}" y="{lat}"/>' for name, (lon, lat) in NODES.items())
    ways = [("west", "middle"), ("south", "middle"), ("middle", "east")]
    edges = "".join(f'<edge id="{start}" from="{start}" to="{end}"/>' for start, end in ways)
    flows = "".join(
        f'<flow id="{start}" from="{start}" to="middle" end="30" period="3"/>' for start in ("west", "south")
    )
    for name, body in {"nodes": nodes, "edges": edges, "routes": flows}.items():
        (folder / f"{name}.xml").write_text(f"<{name}>{body}</{name}>")
    (folder / "town.sumocfg").write_text(CONFIGURATION.format(routes="routes.xml", more=""))
    run(folder, "netconvert", "-n", "nodes.xml", "-e", "edges.xml", "--proj.utm", "-o", "town.net.xml")
    for name, *more in [["fcd.xml"], ["fcd.parquet"], ["geo.xml", "--fcd-output.geo"]]:
        run(folder, "sumo", "-c", "town.sumocfg", "--fcd-output", name, *more)
    return folder


@pytest.fixture(scope="module")
def live(town):
    (town / "trips.xml").write_text("an earlier result")
    return load_experiment(trace=town / "town.sumocfg", slots=SLOTS)


@pytest.mark.parametrize("export", ["fcd.xml", "fcd.parquet"])
def test_a_live_run_scores_as_its_export_does_with_seeds_side_by_side_and_in_a_copy(town, live, export):
    exported = evaluate("greedy", load_experiment(trace=town / export, slots=SLOTS), [1, 2]).score
    assert evaluate("greedy", pickle.loads(pickle.dumps(live)), [1, 2]).score == pytest.approx(exported, rel=0.02)
    assert (live.mobility.vehicles, "libsumo" in sys.modules) == (20, False)


@pytest.mark.parametrize("depart_s", [0, 5], ids=["a person first", "a vehicle first"])
def test_sumos_tables_have_the_vehicles_of_its_xml_and_none_of_its_persons(town, depart_s):
    car = '<trip id="car" depart="2" from="west" to="middle"/>'
    person = f'<person id="ann" type="child" depart="{depart_s}"><walk from="west" to="middle"/></person>'
    demand = car + person if depart_s else person + car
    (town / "walk.xml").write_text(f'<routes><vType id="child" vClass="pedestrian"/>{demand}</routes>')
    found = []
    for name in ("walkers.xml", "walkers.csv", "walkers.parquet"):
        run(town, "sumo", "-n", "town.net.xml", "-r", "walk.xml", "--end", "20", "--fcd-output", name)
        moved = load_experiment(trace=town / name, warn=print).mobility
        found.append((moved.names, moved.slots, moved.counts["persons and containers set aside"]))
    assert found == [(["car"], 85, 20 - depart_s)] * 3


def test_a_live_run_leaves_the_users_results_alone(town, live):
    assert [path.read_text() for path in town.glob("*trips.xml")] == ["an earlier result"]


def test_a_window_stops_a_simulation_that_would_run_for_years(town):
    more = '<time><end value="1e8"/></time><remote-port value="1"/>'
    (town / "long.sumocfg").write_text(CONFIGURATION.format(routes="routes.xml", more=more))
    assert load_experiment(trace=town / "long.sumocfg", hints=Hints(window="5,15")).mobility.slots == 50


def test_sumos_own_error_is_passed_on(town):
    (town / "broken.sumocfg").write_text(CONFIGURATION.format(routes="lost.xml", more=""))
    with pytest.raises(InputError, match=r"SUMO could not run .*broken.sumocfg: .*lost.xml"):
        load_experiment(trace=town / "broken.sumocfg")


@pytest.mark.parametrize(("name", "net"), [("fcd.xml", None), ("geo.xml", None), ("fcd.parquet", "town.net.xml")])
def test_vehicles_drive_on_the_streets_in_metres_and_in_degrees(town, name, net):
    experiment = load_experiment(trace=town / name, net=net and town / net)
    along = np.concatenate([np.linspace(street[0], street[-1], 300) for street in experiment.streets])
    block = list(experiment.mobility.blocks(None))[3]
    cars = np.column_stack([block.x_m[0], block.y_m[0]])[block.trip[0] >= 0]
    off_m = np.linalg.norm(cars[:, None] - along, axis=2).min(axis=1)
    assert (len(experiment.streets), len(cars) > 10, np.median(off_m) < 1) == (3, True, True)


def test_the_network_places_sites_in_degrees_beside_a_trace_in_metres(town):
    (town / "sites.csv").write_text("kind,lon,lat\nrsu,{},{}\n".format(*NODES["middle"]))
    rsus = load_experiment(trace=town / "fcd.xml", sites=town / "sites.csv").mobility.rsus
    junction = re.search(r'<junction id="middle".*? x="(.*?)" y="(.*?)"', (town / "town.net.xml").read_text())
    assert (rsus.x_m[0], rsus.y_m[0]) == pytest.approx(tuple(map(float, junction.groups())), abs=0.05)


def test_inspect_draws_the_streets_under_a_drive_log(town, roadtwin):
    rows = "".join(f"{second},{7.6 + second / 1e4},45.001,{second}\n" for second in range(30))
    (town / "log.csv").write_text("time,lon,lat,snr\n" + rows)
    streets = load_experiment(drives=[town / "log.csv"], net=town / "town.net.xml").streets
    assert min(np.hypot(*street[0]) for street in streets) < 2
    assert json.loads(roadtwin("inspect", town / "log.csv", "--net", town / "town.net.xml", "--json"))["streets"] == 3
    assert Path("log.inspect.png").stat().st_size > 10_000


def test_the_example_loop_runs_its_tasks_where_the_twins_say(serve):
    twins = serve("cloud")
    command = [sys.executable, ROOT / "examples/sumo_traci.py", twins.url, "10"]
    said = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert re.search(r"^(\d+) tasks finished: \1 cloud$", said, re.MULTILINE)
    assert len(list(twins.twins())) > 3
