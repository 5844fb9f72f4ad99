"""Two real Ray nodes, each in namespaces of its own, on a network that has no way out.

The second node cannot see the user's folder. Each node's processes all end with its first one.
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

HEAD, SECOND = "192.0.2.1", "192.0.2.2"
ADDRESS = f"{HEAD}:6379"
_OWN_PROCESSES = ["unshare", "--pid", "--fork", "--mount-proc", "--kill-child"]
_ISOLATED = [*_OWN_PROCESSES, "--map-root-user", "--net"]
_RAY_START = [sys.executable, "-m", "ray.scripts.scripts", "start", "--num-cpus=1", "--object-store-memory=200000000"]


def can_isolate():
    try:
        trial = subprocess.run([*_ISOLATED, "ip", "link", "add", "type", "veth"], capture_output=True, check=False)
    except FileNotFoundError:
        return False
    return trial.returncode == 0


class RayNodes:
    """`run` runs a command on the head node, in `user`."""

    def __init__(self, folder):
        self.user, self._folder, self._processes = folder / "user", folder, []
        (self.user / "tmp").mkdir(parents=True)
        (folder / "ray_bootstrap_config.yaml").write_text("{}")
        self._variables = os.environ | {
            "HOME": str(folder),
            "RAY_AUTH_TOKEN": secrets.token_hex(),
            "PYTHONPATH": str(ROOT),
            "RAY_TMPDIR": "/run",  # The paths of Ray's sockets must be short.
            "RAY_health_check_initial_delay_ms": "0",
            "RAY_health_check_period_ms": "500",
        }
        # Only the nodes get this. That the product's own process stays quiet is what is tested.
        self._quiet = ["env", "RAY_USAGE_STATS_ENABLED=0"]

    def __enter__(self):
        try:
            self._start()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        for process in self._processes:
            _kill(process)

    def start(self, *command, log="command.log"):
        """Begin a command on the head node."""
        enter = ["nsenter", f"--target={self._pid}", "--user", "--net", "--pid", "--mount", "--preserve-credentials"]
        return self._spawn([*enter, "env", f"--chdir={self.user}", f"TMPDIR={self.user / 'tmp'}", *command], log)

    def run(self, *command):
        return self.finish(self.start(*command))

    def finish(self, process):
        """The output of a command that must end well."""
        status, output = process.wait(), process.log.read_text()
        assert status == 0, output
        return output

    def kill_second(self):
        _kill(self._second)

    def packets_for_elsewhere(self):
        """How often either node has tried an address beyond the two nodes."""
        tables = [Path(f"/proc/{pid}/net/snmp").read_text().splitlines() for pid in (self._pid, _child(self._second))]
        return sum(
            int(dict(zip(names.split(), values.split(), strict=True))["OutNoRoutes"]) for names, values, *_ in tables
        )

    def _start(self):
        head = [*self._quiet, *_RAY_START, "--head", f"--node-ip-address={HEAD}", "--include-dashboard=false"]
        network = f"ip link add head type veth peer name second; ip addr add {HEAD}/24 dev head; ip link set head up"
        holder = self._spawn([*_ISOLATED, *_script(network, shlex.join([*head, "--block"]))], "head.log")
        self._wait_until_started(holder)
        self._pid = _child(holder)
        self._add_second()

    def _add_second(self):
        second = [*_RAY_START, f"--address={ADDRESS}", f"--node-ip-address={SECOND}", "--block"]
        self._second = self.start(
            *("env", "--chdir=/", "--unset=TMPDIR", "unshare", "--net", "--mount"),
            *_script(
                "nsenter --target=1 --net ip link set second netns $$",
                f"ip addr add {SECOND}/24 dev second; ip link set second up",
                f"mount -t tmpfs none {shlex.quote(str(self.user))}",
                f"exec {shlex.join([*_OWN_PROCESSES, *self._quiet, *second])}",
            ),
            log="second.log",
        )
        self._wait_until_started(self._second)

    def _wait_until_started(self, node):
        eventually(lambda: "Ray runtime started" in node.log.read_text() or node.poll() is not None, 180)
        assert node.poll() is None, node.log.read_text()

    def _spawn(self, command, log):
        with (path := self._folder / log).open("w") as file:
            process = subprocess.Popen(
                list(map(str, command)),
                stdout=file,
                stderr=file,
                env=self._variables | {"PYTHONUNBUFFERED": "1"},
                start_new_session=True,
            )
        process.log = path
        self._processes.append(process)
        return process


def _script(*lines):
    return ["sh", "-ec", "\n".join(["ip link set lo up", "mount -t tmpfs none /run", *lines])]


def _child(process):
    return int(Path(f"/proc/{process.pid}/task/{process.pid}/children").read_text())


def _kill(process):
    if process.poll() is None:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()
