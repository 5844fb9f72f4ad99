"""Following advice. Each function gives a different result on the worker, to show where it ran."""

import asyncio
import threading
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest

from onboard.car.calls import Advice
from onboard.emulator import Conditions, Emulator
from tests.onboard.rig import Told, metric, worker_in_thread
from tests.servers import eventually

TO_THE_EDGE = Advice("mec", "edge", give_up_after_s=30)


class OwnError(Exception):
    pass


async def stuck():
    await asyncio.Event().wait()


@pytest.fixture(scope="module")
def url():
    functions = {"where": lambda *args: "edge", "echo": lambda *values: values, "stuck": stuck, "fail": lambda: 1 / 0}
    with worker_in_thread(functions, concurrency=8) as url:
        yield url


@pytest.fixture
def car(url):
    with Told(url, TO_THE_EDGE, max_offloads=2) as car:
        yield car
    eventually(lambda: metric(url, "roadtwin_worker_running") == 0)


@pytest.fixture(params=["plain", "async"])
def wrap(request, car):
    """Makes a function offloadable in one of the two styles, and gives a plain way to call it."""

    def wrap_async(function, name, race=False):
        async def in_car(*args):
            return await asyncio.get_running_loop().run_in_executor(pool, function, *args)

        wrapped = car.wrap(in_car, name, race)
        return lambda *args: asyncio.run(wrapped(*args))

    with ThreadPoolExecutor() as pool:
        yield car.wrap if request.param == "plain" else wrap_async


def test_values_go_to_the_server_and_back_with_their_times(car, wrap):
    echo = wrap(lambda *values: None, "echo")
    frame, array, options = echo(b"\xff" * 10**6, np.eye(2), {"top": [1, None]})
    assert (frame, array.tolist(), options) == (b"\xff" * 10**6, [[1, 0], [0, 1]], {"top": [1, None]})
    (attempt,) = (call := car.calls[-1]).attempts
    assert (call.size_mb, call.result_mb) == pytest.approx((1, 1), rel=0.01)
    assert 0 < attempt.run_s < attempt.latency_s > attempt.upload_s > 0
    assert (echo(), echo("one")) == ((), ("one",))


def test_a_worker_gets_no_argument_under_another_name():
    def add(first, *others, scale=1):
        return (first + sum(others)) * scale

    with worker_in_thread({"add": add}) as url, Told(url, TO_THE_EDGE) as car:
        assert (car.wrap(add, "add")(2, 5), car.last_attempts()) == (7, [("mec", "finished")])


def test_it_gives_up_when_told_to_and_the_worker_drops_the_call(car, wrap):
    car.advice = TO_THE_EDGE._replace(give_up_after_s=0.05)
    assert wrap(lambda: "car", "stuck")() == "car"
    assert car.last_attempts() == [("mec", "abandoned"), ("local", "finished")]
    assert car.calls[-1].attempts[0].latency_s >= 0.049


def test_an_upload_that_is_given_up_leaves_the_link_at_once(url):
    """Sent to its end, it would take longer than `eventually` waits."""
    advice = TO_THE_EDGE._replace(give_up_after_s=0.2)
    with Emulator(Conditions([0], [0.2], [0])) as link, Told(link.relay(url), advice) as car:
        where = car.wrap(lambda *frame: "car", "where")
        left = partial(metric, url, "roadtwin_worker_calls_total", function="where", status="499")
        before = left()
        eventually(lambda: where(bytes(2 * 10**6)) == "car" and left() > before)


def test_a_backup_in_the_car_starts_when_it_is_due_and_the_offload_may_still_be_first(car, wrap):
    car.advice = TO_THE_EDGE._replace(give_up_after_s=0.001, backups=(Advice("local", start_after_s=0.001),))
    release = threading.Event()
    assert wrap(lambda *frame: release.wait(30), "where")(bytes(10**7)) == "edge"
    release.set()
    assert wrap(lambda: "car", "stuck")() == "car"


def test_a_probe_races_the_car(car, wrap):
    car.advice = TO_THE_EDGE._replace(give_up_after_s=1000, probe=True)
    assert wrap(lambda: "car", "stuck")() == "car"


def test_a_servers_error_is_never_the_callers(car, wrap):
    assert wrap(lambda: "car", "fail")() == "car"
    assert car.last_attempts() == [("mec", "failed"), ("local", "finished")]


@pytest.mark.parametrize("race", [False, True])
def test_a_functions_own_error_is_raised_and_blames_no_server(car, wrap, race):
    def fail():
        raise OwnError

    with pytest.raises(OwnError):
        wrap(fail, "fail", race)()
    assert car.calls == [None]


def test_a_race_ends_with_whichever_is_first(car, wrap):
    assert wrap(lambda: "car", "stuck", race=True)() == "car"
    assert car.last_attempts() == [("mec", "abandoned"), ("local", "finished")]
    release = threading.Event()
    assert wrap(lambda: release.wait(30), "where", race=True)() == "edge"
    release.set()


def test_losers_of_races_do_not_pile_up(car):
    release, caller = threading.Event(), threading.current_thread()
    where = car.wrap(lambda: "car" if threading.current_thread() is caller else release.wait(30), "where", race=True)
    assert [where() for _ in range(3)] == ["edge", "edge", "car"]
    release.set()


def test_an_argument_that_cannot_be_sent_stays_in_the_car_with_one_warning(car, caplog):
    where = car.wrap(lambda *anything: "car", "where")
    assert [where({1, 2}), where({3}), where([1, 2])] == ["car", "car", "edge"]
    assert caplog.text.count("type set") == 1


def test_calls_beyond_the_bound_run_in_the_car_and_closing_frees_the_rest(car, wrap, url):
    call = wrap(lambda: "car", "stuck")
    with ThreadPoolExecutor() as pool:
        waiting = [pool.submit(call) for _ in range(2)]
        eventually(lambda: metric(url, "roadtwin_worker_running") == 2)
        assert (call(), car.last_attempts()) == ("car", [("local", "finished")])
        car.servers.close()
        assert [each.result(10) for each in waiting] == ["car", "car"]
    assert call() == "car"


def test_cancelling_an_async_call_frees_the_server(car, url):
    call = car.wrap(stuck, "stuck")

    async def cancel_it():
        task = asyncio.create_task(call())
        await asyncio.to_thread(eventually, lambda: metric(url, "roadtwin_worker_running") == 1)
        task.cancel()
        await asyncio.wait([task])

    asyncio.run(cancel_it())
    eventually(lambda: metric(url, "roadtwin_worker_running") == 0)
    assert car.calls == [None]
