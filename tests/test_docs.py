"""The README's commands, the docs' Python and the examples run as they are written."""

import json
import os
import re
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from tests.onboard.rig import worker_in_thread
from tests.onboard.stores import put_server
from tests.samples import ROOT
from tests.servers import ROADTWIN, Process, Replica, eventually, free_port
from twin_api import TwinClient
from twin_api.problems import PROBLEMS

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
SMALLER = {"ROADTWIN_SLOTS": "40", "ROADTWIN_DECISIONS": "2000", "ROADTWIN_QUICK": "1"}
"""The same commands, with less to do."""


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL)


def run(*command, folder, **variables):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    environment = os.environ | {"PATH": path, "no_proxy": "*"} | variables
    done = subprocess.run(
        list(map(str, command)), cwd=folder, env=environment, capture_output=True, text=True, check=False
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.fixture
def clone(tmp_path):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    return tmp_path


def test_the_readmes_first_screen_leads_to_a_decision(clone, program):
    start, curl = blocks(PAGES[0], "sh")[:2]
    assert re.findall(r"^make \w+", start, re.MULTILINE) == ["make up", "make test"]
    port = free_port()
    variables = os.environ | {"ROADTWIN_PORT": str(port), "ROADTWIN_DATA_DIR": str(clone / "data"), "MAKEFLAGS": ""}
    variables.pop("ARGS", None)  # Those of `make test`.
    with Process([program("make"), "up"], clone / "log", cwd=ROOT, env=variables) as up:
        eventually(TwinClient(f"http://127.0.0.1:{port}").is_ready, 180)
        program("curl")
        decision = json.loads(run("bash", "-ec", curl.replace(":8000", f":{port}"), folder=clone))
        assert (decision["target"], decision["degraded"]) == ("mec", None)
        lines = run(sys.executable, "examples/vehicle.py", f"http://127.0.0.1:{port}", folder=clone).splitlines()
        assert [line.split()[-1] for line in lines] == ["mec", "mec", "mec", "cloud"]
        os.killpg(up.process.pid, signal.SIGINT)
        up.process.wait(30)


def test_the_readmes_other_commands_run(clone):
    commands = [
        line for block in blocks(PAGES[0], "sh")[2:] for line in block.splitlines() if line.startswith("roadtwin ")
    ]
    assert len(commands) >= 5
    run("bash", "-ec", "\n".join(commands), folder=clone, **SMALLER)
    assert (clone / "report/index.html").exists()


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name)
def test_a_pages_python_runs(page, clone, twins):
    code = "\n".join(blocks(page, "python")).replace("http://127.0.0.1:8000", twins.url)
    with worker_in_thread({}) as edge, put_server() as store:
        code = code.replace("http://127.0.0.1:8001", edge).replace("http://127.0.0.1:9000", store.url)
        assert run(sys.executable, "-c", code, folder=clone)


def test_the_worked_decision_is_what_the_service_answers(twins, capsys):
    (code,), (shown,) = (blocks(ROOT / "docs/decisions.md", language) for language in ("python", "text"))
    exec(code.replace("http://127.0.0.1:8000", twins.url), {})
    assert capsys.readouterr().out == shown


def test_ppo_is_trained_exported_and_served_to_a_live_fleet(clone, roadtwin, valkey):
    run(sys.executable, "examples/ppo.py", "ppo.onnx", "--steps", 10_000, folder=clone)
    flags = ("--scenario", "paper", "--slots", 60, "--seeds", 1, "--json")
    with Replica(
        clone, "--policy", "ppo.onnx", "--redis-url", valkey.url, command=(*ROADTWIN, "serve"), cwd=clone
    ) as replica:
        (live,) = json.loads(roadtwin("fleet", "--url", replica.url, "--lockstep", *flags))["results"]
    simulated, mec = json.loads(roadtwin("evaluate", "--policy", "ppo.onnx", "--policy", "mec", *flags))["results"]
    assert (live["policy"], live["score"]) == ("ppo", pytest.approx(simulated["score"], rel=0.02))
    assert live["score"] < mec["score"]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_and_paths_lead_somewhere(page):
    text = page.read_text(encoding="utf-8")
    links = [page.parent / link for link in re.findall(r"\]\((?!http)([^)#]+)", text)]
    paths = [
        ROOT / path
        for path in re.findall(
            r"`((?:offloading|onboard|vehicle_sim|twin_api|trainer|services|examples|tests)/[\w/.-]*)", text
        )
    ]
    assert [path for path in links + paths if not path.exists()] == []
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#([^)]+)", text):
        headings = re.findall(r"^#+ (.*)", (page.parent / target if target else page).read_text("utf-8"), re.MULTILINE)
        assert anchor in [re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings]


def test_the_api_page_lists_every_route_and_code(http):
    text = (ROOT / "docs/api.md").read_text(encoding="utf-8")
    assert [name for name in (*PROBLEMS, *http.get("/openapi.json").json()["paths"]) if f"{name}`" not in text] == []
