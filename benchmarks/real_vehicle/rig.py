"""The servers of a wall-clock benchmark, and a vehicle that follows a rival's rule in place of a twin."""

import logging
import tempfile
from contextlib import ExitStack, contextmanager
from pathlib import Path

from benchmarks.real_vehicle import task
from onboard.car.notices import Notices
from onboard.car.reaching.servers import Servers
from onboard.car.running.dispatch import Dispatcher
from onboard.car.running.functions import Function, Wishes
from tests.onboard.rig import worker_process
from tests.servers import RedisServer, Replica


@contextmanager
def servers(*workers, service=()):
    """Yields a twin service, and the URL of a worker for each list of arguments."""
    logging.getLogger("roadtwin").setLevel(logging.ERROR)
    with ExitStack() as stack:
        scratch = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        store = stack.enter_context(RedisServer(scratch / "redis"))
        twins = stack.enter_context(Replica(scratch, "--redis-url", store.url, *service))
        yield twins, [stack.enter_context(worker_process(scratch, *each)).url for each in workers]


def serving(function, concurrency=64):
    return f"{task.NAME}={task.__file__}:{function.__name__}", "--concurrency", concurrency


@contextmanager
def following(rule, function, deadline_s, edges, links=None):
    """Yields the offloadable, and a function that gives its calls."""
    routes = Servers(edges, None, None, Notices("rival"), links=links)
    try:
        dispatcher = Dispatcher(rule, routes, 4, Notices("rival"))
        yield dispatcher.wrap(Function(function, Wishes(deadline_s, name=task.NAME))), dispatcher.calls.copy
    finally:
        routes.close()
