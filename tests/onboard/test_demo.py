import re
import signal
import subprocess

import pytest

from tests.onboard.rig import HTTP
from tests.servers import ROADTWIN, Process, eventually, free_port


@pytest.mark.slow
def test_the_demo_reads_signs_and_its_tasks_leave_the_edge_and_come_back(tmp_path):
    port, log = free_port(), tmp_path / "log"
    (tmp_path / "drive.csv").write_text("time,x,y,uplink_mbps,rtt_ms\n0,5,5,100,10\n60,5,5,100,10\n")
    command = [*ROADTWIN, "demo", "--port", port, "--vehicles", 2, "--slowdown", 10, "--drive", tmp_path / "drive.csv"]

    def rows(after):
        """Calls in the car, at the edge and in the cloud; then those that read their sign, and all."""
        found = re.findall(r"^ *\d+ s +(\d+) +(\d+) +(\d+) .* (\d+) of (\d+)$", log.read_text().split(after)[-1], re.M)
        return [list(map(int, row)) for row in found] if after in log.read_text() else []

    with Process(command, log, stdin=subprocess.PIPE, bufsize=0) as demo:
        eventually(lambda: any(edge > calls / 2 for _, edge, *_, calls in rows("Ctrl-C")), 120)
        demo.process.stdin.write(b"\n")
        eventually(lambda: any(calls and not edge for _, edge, *_, calls in rows("is stopped")))
        demo.process.stdin.write(b"\n")
        eventually(lambda: any(edge for _, edge, *_ in rows("is starting")), 120)
        assert [twin["id"] for twin in HTTP.get(f"http://127.0.0.1:{port}/twins").json()["twins"]] == [
            "demo-1",
            "demo-2",
        ]
        assert HTTP.post(f"http://127.0.0.1:{port}/twin/demo-1/forecast").json()["along"] == "route"
        eventually(lambda: "demo-2 sent a log over modem-" in log.read_text(), 90)
        assert demo.stop(signal.SIGINT) == 0
    assert all(right == calls for *_, right, calls in rows("Ctrl-C"))


def test_it_takes_all_of_the_servers_or_none(roadtwin):
    assert "or none" in roadtwin("demo", "--edge", "http://127.0.0.1:1", fails=True)
