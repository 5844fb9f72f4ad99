import signal
import time

import pytest

from offloading import InputError, RoadtwinError
from tests.servers import free_port
from vehicle_sim.pools import open_pool


@pytest.mark.slow
@pytest.mark.parametrize("workers", [1, 2])
def test_answers_come_in_order_and_a_jobs_error_is_raised_in_its_place(workers):
    with open_pool(workers=workers) as pool:
        answers = pool.map(int, ["3", "1", "2", "x"])
        assert [next(answers) for _ in range(3)] == [3, 1, 2]
        with pytest.raises(ValueError, match="'x'"):
            next(answers)


@pytest.mark.slow
def test_a_killed_worker_is_reported():
    with pytest.raises(RoadtwinError, match="was killed"), open_pool(workers=2) as pool:
        list(pool.map(signal.raise_signal, [signal.SIGKILL]))


@pytest.mark.slow
@pytest.mark.timeout(60)
def test_an_error_ends_the_running_jobs():
    with pytest.raises(TypeError), open_pool(workers=2) as pool:
        list(pool.map(time.sleep, ["not a number", 600, 600]))


@pytest.mark.parametrize("address", ["local", "", "127.0.0.1", "ray://127.0.0.1:10001", "127.0.0.1:port"])
def test_a_ray_address_needs_a_host_and_a_port(address):
    with pytest.raises(InputError, match="HOST:PORT"), open_pool(ray=address):
        pass


def test_a_cluster_that_is_not_there_is_reported_at_once():
    with pytest.raises(InputError, match="no Ray cluster answers"), open_pool(ray=f"127.0.0.1:{free_port()}"):
        pass
