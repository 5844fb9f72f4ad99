"""Two real Ray nodes, in a network namespace that holds only loopback, with Ray's probes switched off.

Neither node can see the user's folder. Every process in the namespaces ends with the first one.
"""

import os
import secrets
import shlex
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

from tests.samples import ROOT
from tests.servers import eventually

ADDRESS = "127.0.0.1:6379"
_ISOLATED = ["unshare", "--map-root-user", "--net", "--pid", "--fork", "--mount-proc", "--kill-child"]


def can_isolate():
    try:
        trial = subprocess.run([*_ISOLATED, "ip", "link", "set", "lo", "up"], capture_output=True, check=False)
    except FileNotFoundError:
        return False
    return trial.returncode == 0


class RayNodes:
    """Commands run beside the head node, in `user`. Jobs on the second node find SECOND_NODE in their environment."""

    def __init__(self, folder):
        self.user, self._folder, self._processes, self._orders = folder / "user", folder, [], 0
        (self.user / "tmp").mkdir(parents=True)
        (folder / "ray_bootstrap_config.yaml").write_text("{}")  # Without it, the head asks cloud metadata addresses.
        self._variables = os.environ | {
            "HOME": str(folder),
            "PYTHONPATH": str(ROOT),
            "PYTHONUNBUFFERED": "1",
            "RAY_AUTH_MODE": "token",
            "RAY_AUTH_TOKEN": secrets.token_hex(),
            "RAY_TMPDIR": "/run",  # The paths of Ray's sockets must be short.
            "RAY_health_check_initial_delay_ms": "0",
            "RAY_health_check_period_ms": "500",
        }

    def __enter__(self):
        # Only the nodes are told to be quiet. The product must see to its own process.
        quiet = "RAY_USAGE_STATS_ENABLED=0 RAY_USAGE_STATS_REPORT_URL= RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER=0"
        hide = f"mount -t tmpfs none {shlex.quote(str(self.user))}"
        nodes = f"{hide}; {quiet} {shlex.quote(sys.executable)} -m tests.ray_nodes"
        setup = "ip link set lo up; mount -t tmpfs none /run"
        script = f"{setup}; unshare --mount sh -ec {shlex.quote(nodes)}; exit"
        self._cluster = self._spawn([*_ISOLATED, "sh", "-ec", script], "nodes.log")
        try:
            self.add_second()
        except BaseException:
            self.__exit__()
            raise
        self._pid = int(Path(f"/proc/{self._cluster.pid}/task/{self._cluster.pid}/children").read_text())
        return self

    def __exit__(self, *_):
        for process in self._processes:
            if process.poll() is None:
                with suppress(ProcessLookupError):
                    os.killpg(process.pid, signal.SIGKILL)
            process.communicate()

    def start(self, *command):
        enter = ["nsenter", f"--target={self._pid}", "--user", "--net", "--pid", "--mount", "--preserve-credentials"]
        at_home = ["env", f"--chdir={self.user}", f"TMPDIR={self.user / 'tmp'}"]
        return self._spawn([*enter, *at_home, *command], f"command-{len(self._processes)}.log")

    def finish(self, process):
        """The output of a command that must end well."""
        status, output = process.wait(), process.log.read_text()
        assert status == 0, output
        return output

    def run(self, *command):
        return self.finish(self.start(*command))

    def add_second(self):
        self._order("add")

    def kill_second(self):
        self._order("kill")

    def process_titles(self):
        titles = []
        for path in Path(f"/proc/{self._pid}/root/proc").glob("[0-9]*/cmdline"):
            with suppress(OSError):
                titles.append(path.read_text(errors="replace"))
        return titles

    def attempts_to_leave(self):
        """How often anything has tried an address other than loopback."""
        names, values = (line.split() for line in Path(f"/proc/{self._pid}/net/snmp").read_text().splitlines()[:2])
        return int(values[names.index("OutNoRoutes")])

    def _order(self, order):
        cluster, self._orders = self._cluster, self._orders + 1
        print(order, file=cluster.stdin, flush=True)
        eventually(lambda: cluster.log.read_text().count("order done") == self._orders or cluster.poll(), 180)
        assert cluster.poll() is None, cluster.log.read_text()

    def _spawn(self, command, log):
        with (path := self._folder / log).open("w") as file:
            streams = {"stdin": subprocess.PIPE, "stdout": file, "stderr": file, "text": True}
            process = subprocess.Popen(list(map(str, command)), **streams, env=self._variables, start_new_session=True)
        process.log = path
        self._processes.append(process)
        return process


def _run_nodes():
    from ray.cluster_utils import Cluster

    cluster = Cluster(initialize_head=True, head_node_args={"gcs_server_port": 6379, "include_dashboard": False})
    os.environ["SECOND_NODE"] = "1"
    for order in sys.stdin:
        if order.strip() == "add":
            second = cluster.add_node()
        else:
            cluster.remove_node(second, allow_graceful=False)
        print("order done")


if __name__ == "__main__":
    _run_nodes()
