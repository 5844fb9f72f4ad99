import itertools
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from offloading import CLOUD, LOCAL
from tests.samples import always, linear_model, report, task
from tests.servers import eventually
from twin_api import Problem


def test_shadow_promote_and_roll_back_on_every_replica_with_no_failed_request(serve, valkey):
    one, other = replicas = serve(history_size=1000), serve(history_size=1000)
    numbers, stop, decisions = itertools.count(), threading.Event(), []

    def keep_asking(index):
        while not stop.wait(0.01):
            number = next(numbers)
            decisions.append(replicas[index].decide(f"car-{index}", task(f"t-{number}"), telemetry=report(number)))

    with ThreadPoolExecutor(2) as pool:
        askers = [pool.submit(keep_asking, index) for index in range(2)]
        try:
            version = one.shadow(always(CLOUD, "far")).shadow.version
            shadow = eventually(lambda: (found := other.policy().shadow) and found.decisions > 5 and found)
            assert (shadow.name, shadow.agreement) == ("far", 0)
            assert shadow.estimated_cost > shadow.live_estimated_cost
            assert {decision.target for decision in decisions} == {"mec"}

            assert (other.promote().source, other.policy().shadow) == ("promoted", None)
            eventually(
                lambda: all(next(one.history(name)).decision.policy.version == version for name in ("car-0", "car-1"))
            )
            assert serve().policy().version == version
            one.roll_back()
            eventually(lambda: [each.policy().name for each in replicas] == ["a3c", "a3c"])
        finally:
            stop.set()
        for asker in askers:
            asker.result()
    assert {(each.policy.name, each.target, each.degraded) for each in decisions} == {
        ("a3c", "mec", None),
        ("far", "cloud", None),
    }
    assert not [field for field in valkey.client.hkeys("roadtwin:policy") if field.startswith(b"file:")]


def test_a_bad_file_leaves_both_policies_as_they_were(twins):
    twins.shadow(always(LOCAL))
    before = twins.policy()
    for body in (b"os:system", b"/etc/passwd.onnx", linear_model([0, 0, 1]), always(CLOUD)[:-99]):
        with pytest.raises(Problem, match="invalid_policy"):
            twins.shadow(body)
    assert twins.policy() == before


def test_promotions_unwind_in_order(twins):
    with pytest.raises(Problem, match="no_shadow"):
        twins.promote()
    for name in ("first", "second"):
        twins.shadow(always(CLOUD, name))
        twins.promote()
    assert [twins.roll_back().name for _ in range(2)] == ["first", "a3c"]
    with pytest.raises(Problem, match="nothing_to_roll_back"):
        twins.roll_back()


def test_a_replica_with_a_plain_rule_has_nothing_slow_left_to_import_at_its_first_upload():
    program = """
import sys
from offloading import load_policy
from twin_api.twins.service import Service, ServiceSettings
Service(ServiceSettings(), load_policy("greedy"))
assert {"onnx", "onnxruntime"} <= set(sys.modules)
"""
    assert subprocess.run([sys.executable, "-c", program]).returncode == 0
