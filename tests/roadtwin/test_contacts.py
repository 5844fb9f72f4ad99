"""roadtwin contacts only what its user names. The commands run under strace, in a network namespace with no way out."""

import os
import re
import subprocess
import sys

import pytest

from tests.samples import ROOT

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(sys.platform != "linux", reason="needs network namespaces and strace"),
]

PORT = 8000
SESSION = f"""
ip link set lo up
roadtwin() {{ "$PYTHON" -m roadtwin "$@"; }}
"$PYTHON" -m roadtwin up --port {PORT} --set road.vehicles=3 &
trap "kill $!; wait $!" EXIT
roadtwin evaluate --policy a3c --slots 20 --seeds 1
roadtwin train --decisions 500 --workers 1 --no-score --out mine.onnx
curl -fs --retry 60 --retry-all-errors --retry-delay 1 -X PUT --data-binary @mine.onnx 127.0.0.1:{PORT}/policy/shadow
roadtwin twins export twins.jsonl --url http://127.0.0.1:{PORT}
"""


def test_a_session_contacts_only_its_own_service_and_leaves_no_device_id(program, tmp_path):
    closed = [program("unshare"), "--net", "--map-root-user"]
    if subprocess.run([*closed, "true"], check=False).returncode:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("this user may not make a network namespace")
    for name in ("ip", "curl"):
        program(name)
    home, calls = tmp_path / "home", tmp_path / "calls"
    home.mkdir()
    # Without this process's variables, which may hold a proxy or have switched the telemetry off already.
    environment = {"PATH": os.environ["PATH"], "HOME": str(home), "PYTHON": sys.executable, "PYTHONPATH": str(ROOT)}
    environment |= {name: value for name, value in os.environ.items() if name.startswith("NUMBA_")}
    watched = [program("strace"), "-f", "--seccomp-bpf", "-o", calls, "-e", "trace=connect,sendto,sendmsg,sendmmsg"]
    done = subprocess.run(
        [*closed, *watched, "bash", "-ec", SESSION], cwd=tmp_path, env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr
    contacted = set(re.findall(r'sin6?_port=htons\((\d+)\)[^}"]*"([^"]+)"', calls.read_text()))
    assert contacted == {(str(PORT), "127.0.0.1")}
    assert [path for path in home.rglob("*") if path.is_file() and "matplotlib" not in path.parts] == []
