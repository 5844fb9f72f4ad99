"""The demo's twin service and its two workers."""

import os
import shlex
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

import httpx

from offloading import InputError
from roadtwin import keeper
from twin_api.http.server import listen

_FUNCTION = "onboard.demo:read_signs"
_LOOPBACK = "127.0.0.1"
_START_WITHIN_S = 120.0
_STOP_WITHIN_S = 20.0


class Urls(NamedTuple):
    twins: str
    edge: str
    cloud: str


class Child:
    """A roadtwin command that listens on a port. One that is `kept` ends even if the demo is killed outright."""

    def __init__(self, arguments: list[str], port: int, probe: str, log: Path, kept: bool, secret: str | None) -> None:
        with listen(_LOOPBACK, port, may_be_public=False) as listener:  # Or another program would answer the probe.
            port = listener.getsockname()[1]
        self.url, self._probe, self._log, self._kept = f"http://{_LOOPBACK}:{port}", probe, log, kept
        self._arguments = [*arguments, "--host", _LOOPBACK, "--port", str(port)]
        self._environment = os.environ | ({"ROADTWIN_SECRET": secret} if secret else {})
        self.command_line = shlex.join(["roadtwin", *self._arguments])
        self.start()

    def start(self) -> None:
        command = [sys.executable, "-m", "roadtwin", *self._arguments]
        with self._log.open("a") as log:
            self.process = subprocess.Popen(
                [sys.executable, "-I", keeper.__file__, *command] if self._kept else command,
                stdin=subprocess.PIPE,
                stdout=log,
                stderr=log,
                env=self._environment,
                start_new_session=self._kept,  # So that the vehicles can sign off after a Ctrl-C.
            )

    def is_running(self) -> bool:
        return self.process.poll() is None

    def wait_until_ready(self) -> None:
        give_up_at = time.monotonic() + _START_WITHIN_S
        with httpx.Client(trust_env=False) as http:
            while self.is_running() and time.monotonic() < give_up_at:
                with suppress(httpx.HTTPError):
                    if http.get(self.url + self._probe).is_success:
                        return
                time.sleep(0.1)
        last_lines = "\n".join(self._log.read_text(errors="replace").splitlines()[-3:])
        raise InputError(f"`{self.command_line}` did not start:\n{last_lines}")

    def stop(self) -> None:
        if not self._kept:
            self.process.terminate()
        try:
            self.process.communicate(timeout=_STOP_WITHIN_S)
        except subprocess.TimeoutExpired:
            self.process.kill()
            self.process.wait()


@contextmanager
def own_servers(port: int, secret: str | None) -> Iterator[tuple[Urls, Child]]:
    """Yields their URLs, and the edge worker for the user to stop and start. Nothing is kept afterwards."""
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="roadtwin-demo-")))

        def start(name: str, arguments: list[str], port: int, probe: str) -> Child:
            child = Child(arguments, port, probe, folder / f"{name}.log", kept=name != "edge", secret=secret)
            stack.callback(child.stop)
            return child

        twins = start("twins", ["up", "--no-fleet", "--data-dir", str(folder / "twins")], port, "/readyz")
        edge, cloud = (start(name, ["worker", _FUNCTION], 0, "/v2/health/ready") for name in ("edge", "cloud"))
        for child in (twins, edge, cloud):
            child.wait_until_ready()
        yield Urls(twins.url, edge.url, cloud.url), edge
