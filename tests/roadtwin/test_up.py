import os
import signal
import subprocess
import sys
import zipfile

import httpx
import pytest
import redis

from tests.samples import ROOT, task
from tests.servers import ROADTWIN, Replica, eventually
from vehicle_sim.files.streets import read_network

pytestmark = pytest.mark.slow


def store_is_gone(data):
    try:
        return not redis.Redis.from_url((data / "redis-url").read_text().strip()).ping()
    except redis.ConnectionError:
        return True


def test_a_built_wheel_runs_up_elsewhere_with_no_torch_and_ctrl_c_stops_everything(tmp_path):
    subprocess.run(
        [sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", tmp_path, ROOT],
        check=True,
        capture_output=True,
    )
    site = tmp_path / "site"
    zipfile.ZipFile(next(tmp_path.glob("*.whl"))).extractall(site)
    (site / "torch.py").write_text("raise ImportError('serving must not need torch')")
    options = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(site)}}
    where = subprocess.run(
        [sys.executable, "-c", "import twin_api; print(twin_api.__file__)"], check=True, capture_output=True, **options
    )
    assert where.stdout.startswith(bytes(site))

    with Replica(tmp_path, "--policy", "a3c-paper", command=(*ROADTWIN, "up"), **options) as up:
        eventually(lambda: sum(twin.time_s is not None for twin in up.client.twins()) == 100)
        assert up.client.decide("car-7", task("mine")).policy.name == "a3c-paper"
        assert all(httpx.get(up.url + path, trust_env=False).is_success for path in ("/", "/dashboard/map.js", "/docs"))
        second = subprocess.run(
            [*ROADTWIN, "up", "--port", "0"], capture_output=True, text=True, timeout=60, check=False, **options
        )
        assert "another `roadtwin up` is using .roadtwin" in second.stderr
        os.killpg(up.process.pid, signal.SIGINT)
        assert up.process.wait(30) == 0
    assert store_is_gone(tmp_path / ".roadtwin")
    assert "100 vehicles drove" in up.log.read_text()
    assert "Traceback" not in up.log.read_text()


def test_a_port_in_use_and_damaged_data_are_named_and_the_data_is_kept(roadtwin, twins, tmp_path):
    assert "Address already in use" in roadtwin("up", "--port", httpx.URL(twins.url).port, fails=True)
    (tmp_path / "data").mkdir()
    (tmp_path / "data/appendonly.aof").write_text("not what Valkey writes")
    assert "Valkey did not start" in roadtwin("up", "--no-fleet", "--port", 0, "--data-dir", "data", fails=True)
    assert next((tmp_path / "data").rglob("appendonly.aof")).read_text() == "not what Valkey writes"


def test_up_serves_a_networks_streets_and_a_fleet_with_none_clears_them(tmp_path):
    def lines(up):
        return httpx.get(f"{up.url}/streets", trust_env=False).json()["lines"]

    up, net = (*ROADTWIN, "up", "--data-dir", tmp_path / "data"), ROOT / "examples/data/city.net.xml.gz"
    with Replica(tmp_path, "--no-fleet", "--net", net, command=up) as first:
        assert len(eventually(lambda: lines(first))) == len(read_network(net, None).streets)
        first.stop(signal.SIGINT)
    with Replica(tmp_path, "--vehicles", 1, command=up) as second:
        eventually(lambda: not lines(second))
        second.stop(signal.SIGINT)
