"""Times are checked from below only: a busy machine can make the link slower, but nothing can make it quicker."""

import socket
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from urllib.parse import urlsplit

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from onboard.emulator import Conditions, Emulator


@pytest.fixture
def echo():
    """The URL of a server that sends back what it has received, at the end of the stream."""

    def serve(connection):
        with connection:
            connection.sendall(connection.makefile("rb").read())

    def accept():
        try:
            while True:
                threading.Thread(target=serve, args=(listener.accept()[0],), daemon=True).start()
        except OSError:
            return

    with socket.create_server(("127.0.0.1", 0)) as listener:
        threading.Thread(target=accept, daemon=True).start()
        yield f"http://127.0.0.1:{listener.getsockname()[1]}"
        listener.shutdown(socket.SHUT_RDWR)


def exchange(url, data):
    with socket.create_connection(("127.0.0.1", urlsplit(url).port), timeout=30) as connection:
        connection.sendall(data)
        connection.shutdown(socket.SHUT_WR)
        return connection.makefile("rb").read()


def test_bytes_wait_out_an_outage_and_the_log_starts_again():
    conditions = Conditions([10, 11, 12], [8, 0, 16], [0.1, 0.2, 0.3])
    assert conditions.sent_by_s(0.5, 250_000) == pytest.approx(0.75)
    assert conditions.sent_by_s(0.5, 1_500_000) == pytest.approx(2.5)
    assert conditions.sent_by_s(1.2, 0) == pytest.approx(2)
    assert conditions.sent_by_s(2.5, 1_500_000) == pytest.approx(3.5)
    assert conditions.rtt_s(4.5) == 0.2


@given(st.floats(0, 20), st.integers(0, 10**7), st.integers(0, 10**7))
def test_sending_in_two_parts_takes_as_long_as_in_one(start_s, first, second):
    conditions = Conditions([0, 0.7, 2, 2.1], [3.1, 0.2, 47, 11], [0] * 4)
    in_two = conditions.sent_by_s(conditions.sent_by_s(start_s, first), second)
    assert in_two == pytest.approx(conditions.sent_by_s(start_s, first + second))


def test_connections_share_the_rate_and_get_their_bytes_in_order(echo):
    payloads = [np.random.default_rng(seed).bytes(100_000) for seed in range(2)]
    with Emulator(Conditions([0], [16], [0.02])) as link, ThreadPoolExecutor() as pool:
        urls, began = [link.relay(echo, extra_rtt_s=0.02) for _ in payloads], time.monotonic()
        assert list(pool.map(exchange, urls, payloads)) == payloads
        # Both uploads, the last download, and a round trip each for the handshake and the data.
        assert time.monotonic() - began >= 0.1 + 0.05 + 2 * 0.04


def test_nothing_passes_in_an_outage(echo):
    with Emulator(Conditions([0, 100], [0, 100], [0, 0]), start_s=99.8) as link:
        assert exchange(link.relay(echo), b"late") == b"late"
        assert link.time_s() >= 100


def test_a_server_that_is_down_resets_the_connection():
    with socket.socket() as unheard, Emulator(Conditions([0], [10], [0])) as link:
        unheard.bind(("127.0.0.1", 0))
        with pytest.raises(OSError, match=r"reset|not connected|Broken pipe"):
            exchange(link.relay(f"http://127.0.0.1:{unheard.getsockname()[1]}"), b"x")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rate", "route", "cause"),
    [
        (5, "9001", "is not PORT=URL"),
        (5, "0=https://127.0.0.1", "must start with http://"),
        (0, "0=http://127.0.0.1:1", "0 all the way"),
    ],
)
def test_the_command_names_what_is_wrong(roadtwin, tmp_path, rate, route, cause):
    (tmp_path / "drive.csv").write_text(f"time,uplink_mbps\n0,{rate}\n5,{rate}\n")
    assert cause in roadtwin("link", "drive.csv", route, fails=True)
