"""Real servers for tests and benchmarks: Valkey or Redis, a cluster, and replicas of the service. All on loopback."""

import os
import shutil
import signal
import socket
import subprocess
import sys
import threading
import time
from contextlib import ExitStack, contextmanager, suppress

import redis

from offloading import load_policy
from roadtwin.embedded_valkey import PERSISTENCE, valkey_binary
from twin_api import TwinClient
from twin_api.http.server import Server, listen, url_of
from twin_api.replica.settings import ServiceSettings
from twin_api.twins.service import Service

ROADTWIN = [sys.executable, "-m", "roadtwin"]


def eventually(condition, patience_s=30):
    """The first true value of `condition()`."""
    give_up_at = time.monotonic() + patience_s
    while not (value := condition()):
        assert time.monotonic() < give_up_at, f"still false after {patience_s} s: {condition}"
        time.sleep(0.02)
    return value


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


class Process:
    """A child that can be killed and started again, and that never outlives its `with` block."""

    def __init__(self, command, log, **options):
        self.command, self.log, self.options = list(map(str, command)), log, options

    def __enter__(self):
        try:
            self.start()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *exception):
        with suppress(ProcessLookupError):
            os.killpg(self.process.pid, signal.SIGKILL)
        self.process.wait()

    def start(self):
        with self.log.open("a") as log:
            self.process = subprocess.Popen(
                self.command, stdout=log, stderr=log, start_new_session=True, **self.options
            )
        eventually(lambda: self.process.poll() is not None or self.is_ready(), 120)
        assert self.process.poll() in (None, 0), self.log.read_text()

    def is_ready(self):
        return True

    def stop(self, number=signal.SIGKILL):
        self.process.send_signal(number)
        return self.process.wait(30)


class RedisServer(Process):
    """With the persistence settings of `roadtwin up`."""

    def __init__(self, folder, *options, binary=None):
        folder.mkdir(parents=True, exist_ok=True)
        self.port = free_port()
        self.url = f"redis://127.0.0.1:{self.port}"
        self.client = redis.Redis.from_url(self.url, socket_timeout=10)
        command = [binary or valkey_binary(), "--bind", "127.0.0.1", "--port", self.port, "--dir", folder]
        super().__init__([*command, *PERSISTENCE, *options], folder / "log")

    def is_ready(self):
        with suppress(redis.RedisError):
            return self.client.dbsize() >= 0

    def restore(self, commands):
        """Run a stored sample's commands, whose bytes are given as Latin-1."""
        for command in commands:
            self.client.execute_command(*(part.encode("latin-1") for part in command))


@contextmanager
def redis_cluster(folder, binary=None, options=(), standbys=False):
    """Three primaries. With `standbys`, three more nodes follow in the list, each replicating one of them."""
    with ExitStack() as stack:
        buses = [free_port() for _ in range(6 if standbys else 3)]
        options = ("--cluster-enabled", "yes", "--repl-diskless-sync-delay", 0, *options)
        nodes = [
            stack.enter_context(RedisServer(folder / str(bus), *options, "--cluster-port", bus, binary=binary))
            for bus in buses
        ]
        for index, node in enumerate(nodes[:3]):
            node.client.execute_command("CLUSTER ADDSLOTSRANGE", index * 5462, min(index * 5462 + 5461, 16383))
            node.client.execute_command("CLUSTER SET-CONFIG-EPOCH", index + 1)
        for node in nodes[1:]:
            node.client.execute_command("CLUSTER MEET", "127.0.0.1", nodes[0].port, buses[0])
        eventually(lambda: all(node.client.cluster("info")["cluster_state"] == "ok" for node in nodes))
        for primary, standby in zip(nodes, nodes[3:], strict=False):
            standby.client.execute_command("CLUSTER REPLICATE", primary.client.execute_command("CLUSTER MYID"))
        eventually(lambda: all(node.client.info("replication")["master_link_status"] == "up" for node in nodes[3:]))
        eventually(lambda: all(standbys_known_to(node) == len(nodes) - 3 for node in nodes))
        yield nodes


def standbys_known_to(node):
    """A standby's election is void until the primaries have heard what it is."""
    return sum("slave" in each["flags"] for each in node.client.cluster("nodes").values())


class Replica(Process):
    """`roadtwin serve`, or another command that listens on --port, in a process of its own."""

    def __init__(self, folder, *arguments, command=(*ROADTWIN, "serve"), **options):
        port = free_port()
        self.url = f"http://127.0.0.1:{port}"
        self.client = TwinClient(self.url, timeout_s=20)
        super().__init__([*command, "--port", port, *arguments], folder / f"replica-{port}.log", **options)

    def is_ready(self):
        return self.client.is_ready()


@contextmanager
def service_in_thread(redis_url, policy="a3c", **settings):
    """A replica on a real socket, quick to start. Yields its URL."""
    policy = load_policy(policy) if isinstance(policy, str) else policy
    server = Server(
        Service(
            ServiceSettings(redis_url=redis_url, **{"redis_timeout_s": 10, "exploration_seed": 1000} | settings), policy
        )
    )
    listener = listen("127.0.0.1", 0, may_be_public=False)
    thread = threading.Thread(target=server.run, args=([listener],))
    thread.start()
    try:
        eventually(lambda: server.started or not thread.is_alive())
        yield url_of(listener)
    finally:
        server.should_exit = True
        thread.join()


def find_program(*names):
    return next(filter(None, map(shutil.which, names)), None)
