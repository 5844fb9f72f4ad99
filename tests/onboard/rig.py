"""Real workers and vehicles for these tests. All on loopback."""

import threading
from contextlib import contextmanager, suppress

import httpx
from prometheus_client.parser import text_string_to_metric_families

from onboard.car.notices import Notices
from onboard.car.reaching.servers import Servers
from onboard.car.running.dispatch import Dispatcher
from onboard.car.running.functions import Function, Wishes
from onboard.worker.app import create_app
from onboard.worker.functions import Served
from onboard.worker.server import server_of
from onboard.worker.settings import WorkerSettings
from roadtwin.worker_gate import gate
from tests.servers import ROADTWIN, Process, eventually, free_port
from twin_api.http.server import listen, url_of

HTTP = httpx.Client(trust_env=False, timeout=30)


@contextmanager
def worker_in_thread(functions, secret=None, port=0, codecs=(), **settings):
    """Yields its URL."""
    served = {name: each if isinstance(each, Served) else Served(each) for name, each in functions.items()}
    server = server_of(create_app(served, WorkerSettings(**settings), gate(secret), codecs))
    listener = listen("127.0.0.1", port, may_be_public=False)
    thread = threading.Thread(target=server.run, args=([listener],))
    thread.start()
    try:
        eventually(lambda: server.started)
        yield url_of(listener)
    finally:
        server.should_exit = server.force_exit = True
        thread.join()


class Listening(Process):
    """A command that is ready when `probe` answers on its port."""

    def __init__(self, command, port, probe, log, **options):
        self.url, self.probe = f"http://127.0.0.1:{port}", probe
        super().__init__(command, log, **options)

    def is_ready(self):
        with suppress(httpx.HTTPError):
            return HTTP.get(self.url + self.probe).is_success


def worker_process(folder, *arguments):
    port = free_port()
    command = [*ROADTWIN, "worker", "--port", port, *arguments]
    return Listening(command, port, "/v2/health/ready", folder / f"worker-{port}.log")


def metric(url, name, **labels):
    families = text_string_to_metric_families(HTTP.get(f"{url}/metrics").text)
    samples = [sample for family in families for sample in family.samples if sample.name == name]
    return sum(sample.value for sample in samples if labels.items() <= sample.labels.items())


class Told:
    """A vehicle's execution side with no twin: every call gets `advice`."""

    def __init__(self, url, advice, max_offloads=4, token=None, **options):
        self.advice, self.calls, notices = advice, [], Notices("car")
        self.servers = Servers({"edge": url}, None, token, notices, **options)
        self.dispatcher = Dispatcher(self, self.servers, max_offloads, notices)

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        self.servers.close()

    def advise(self, kind, size_mb):
        return self.advice

    def record(self, kind, advice, call):
        self.calls.append(call)

    def wrap(self, function, name, race=False, is_served=True, **wishes):
        function = Function(function, Wishes(30, race, name, **wishes))
        wrapped = self.dispatcher.wrap(function)
        eventually(lambda: not is_served or self.servers.reach(function.kind.model))
        return wrapped

    def last_attempts(self):
        return [(attempt.target, attempt.status) for attempt in self.calls[-1].attempts]
