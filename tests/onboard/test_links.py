"""Several modems: emulated ones, and real interfaces in network namespaces of the test's own."""

import os
import subprocess
import sys
import time

import pytest

from offloading import InputError
from onboard import Link, Vehicle
from onboard.emulator import Conditions, Emulator
from tests.onboard.rig import worker_in_thread
from tests.samples import ROOT
from tests.servers import eventually

pytestmark = pytest.mark.usefixtures("quick_pace")

NOBODY = "http://127.0.0.1:1"
OUTAGE = Conditions([0, 1e6], [0, 1], [0, 0])


def where(frame):
    time.sleep(0.2)
    return "car"


@pytest.mark.slow
def test_calls_take_the_quicker_link_and_all_goes_over_the_other_when_that_fails(twins):
    with (
        worker_in_thread({"where": lambda frame: "edge"}) as edge,
        Emulator(Conditions([0], [40], [0.002])) as quick,
        Emulator(Conditions([0], [4], [0.002])) as slow,
    ):
        links = {"quick": Link(network="5g"), "slow": Link(price_per_mb=0.5)}
        urls = [{"quick": quick.relay(url), "slow": slow.relay(url)} for url in (twins.url, edge)]
        with Vehicle("car", twins=urls[0], servers={"edge": urls[1]}, links=links) as car:
            car.set_signal("slow", cell=7, rsrp_dbm=-110)
            call = car.offloadable(where, deadline_s=1)

            def links_taken():
                return {call(bytes(40_000)) and car.recent_calls()[-1].link for _ in range(8)}

            eventually(lambda: links_taken() == {"quick"})
            told = {each.id: each for each in twins.twin("car").parameters.links}
            assert (told["quick"].network, told["slow"].cell, told["slow"].price_per_mb) == ("5g", "7", 0.5)
            assert "quick" in {entry.outcome.link for entry in twins.history("car") if entry.outcome}
            quick.conditions = OUTAGE
            eventually(lambda: links_taken() == {"slow"}, 60)
            car.set_position(x_m=5, y_m=5)
            eventually(lambda: twins.twin("car").location)


SERVERS = """
import sys, threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        print("twin" if "/twin" in self.path else "server", self.client_address[0], flush=True)
        self.send_error(500)
    def log_message(self, *_): ...

with ThreadingHTTPServer(("10.9.9.9", 8000), Handler) as server:
    threading.Thread(target=server.serve_forever, daemon=True).start()
    print("ready", flush=True)
    sys.stdin.read()
"""

CAR = """
import subprocess, sys
from onboard import Link, Vehicle

def ip(commands, *inside):
    subprocess.run([*inside, "ip", "-batch", "-"], input=commands.replace(";", "\\n"), text=True, check=True)

pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
waiting = "print(flush=True); input(); exec(__import__('sys').argv[1])"
far = subprocess.Popen(["unshare", "--net", sys.executable, "-c", waiting, sys.argv[1]], **pipes)
far.stdout.readline()
for n in (1, 2, 3):
    ip(f"link add modem{n} type veth peer name mast{n} netns {far.pid};addr add 10.0.{n}.2/24 dev modem{n};"
       f"link set modem{n} up;route add default via 10.0.{n}.1 metric {n}")
    ip(f"addr add 10.0.{n}.1/24 dev mast{n};link set mast{n} up", "nsenter", "-n", "-t", str(far.pid))
ip("addr add 10.9.9.9/32 dev lo;link set lo up", "nsenter", "-n", "-t", str(far.pid))
ip("rule add from 10.0.3.2 table 3;route add default via 10.0.3.1 table 3")
print(file=far.stdin, flush=True)
far.stdout.readline()
links = {"second": Link(interface="modem2"), "third": Link(address="10.0.3.2"), "absent": Link(interface="modem9")}
url, seen = "http://10.9.9.9:8000", set()
with Vehicle("car", twins=url, servers={"edge": url}, links=links):
    while len(seen) < 4:
        seen.add(far.stdout.readline())
far.communicate()
print(*sorted(seen), sep="")
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="needs network namespaces")
def test_each_link_leaves_by_its_own_interface_and_none_by_the_default_route(program):
    closed = [program("unshare"), "--net", "--map-root-user"]
    if not program("ip") or subprocess.run([*closed, "true"], check=False).returncode:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("this user may not make a network namespace")
    command = [*closed, sys.executable, "-c", CAR, SERVERS]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=False, timeout=100)
    assert done.stdout.split("\n")[:4] == [f"{what} 10.0.{n}.2" for what in ("server", "twin") for n in (2, 3)], (
        done.stderr
    )
    assert "cannot use modem9" in done.stderr


@pytest.mark.parametrize(
    ("mistake", "cause"),
    [
        (lambda: Link(address="wwan0"), "IP addresses"),
        (lambda: Link(price_per_mb=-1), "price_per_mb"),
        (lambda: Vehicle("car", twins=NOBODY, links={"lte": "wwan0"}), "maps 1 to 8 names to links"),
        (lambda: Vehicle("car", twins=NOBODY, links={"rsu": Link()}), "as a link's name"),
        (lambda: Vehicle("car", twins=NOBODY, cloud={"wifi": NOBODY}, links={"lte": Link()}), "names the link 'wifi'"),
    ],
)
def test_a_mistake_is_named_at_once(mistake, cause):
    with pytest.raises(InputError, match=cause):
        mistake()


def test_a_signal_needs_its_links_name_where_there_are_several():
    with (
        Vehicle("car", twins=NOBODY, links={"a": Link(), "b": Link()}) as car,
        pytest.raises(InputError, match=r"\(a, b\)"),
    ):
        car.set_signal(snr_db=3)
