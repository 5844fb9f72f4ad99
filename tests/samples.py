"""Small inputs that many tests share."""

from pathlib import Path

import httpx
import msgspec
import numpy as np
import onnx
import pytest
from onnx import TensorProto, helper, numpy_helper

from offloading import label_onnx, observe
from twin_api import BaseStation, Location, Problem, Rsu, Task, Telemetry

ROOT = Path(__file__).parent.parent
STORED = ROOT / "tests/stored"
TOWN = ROOT / "examples/data/synthetic-town.xml.gz"
DRIVE = ROOT / "examples/data/synthetic-drive.csv"
WAITING = {
    "rules": "real-time",
    "profile.slot_s": 1,
    "arrivals": {"rates_per_s": [0.05], "scale": 1},
    "tasks.size_mb": 5,
    "tasks.upload_only": True,
    "tasks.wait_s": 40,
    "tasks.deadline_s": 100,
    "reports.route_s": 60,
    "reports.route_timing_error": 0.2,
}
"""Changes to `city`, for uploads that may wait."""
SECRET = "a secret of at least thirty-two characters"


def report(time_s=1.0, x_m=112.0, site="rsu-2", **changes):
    """A vehicle at 10 m/s in a good cell that ends at x = 150 m."""
    values = {
        "location": Location(x_m, 0.0, speed_mps=10.0, heading_deg=90.0),
        "rsu": Rsu(site, 120.0, x_m=125.0, y_m=0.0, radius_m=25.0, capacity_ghz=30.0),
        "base_station": BaseStation("bs-0", 60.0),
    }
    return Telemetry(time_s, **values | changes)


def task(name="t-1", **changes):
    return Task(name, **{"size_mb": 1.2, "gigacycles": 5.0} | changes)


def plain(message):
    return msgspec.json.decode(msgspec.json.encode(message))


def linear_model(bias, inputs=observe.size, vehicles="vehicles", weights=None):
    """An unlabelled ONNX model. With no `weights`, its outputs are always `bias`."""
    weights = {"weights": np.zeros((inputs, len(bias))) if weights is None else weights, "bias": np.array(bias)}
    graph = helper.make_graph(
        [helper.make_node("Gemm", ["observation", "weights", "bias"], ["logits"])],
        "linear",
        [helper.make_tensor_value_info("observation", TensorProto.FLOAT, [vehicles, inputs])],
        [helper.make_tensor_value_info("logits", TensorProto.FLOAT, [vehicles, len(bias)])],
        [numpy_helper.from_array(values.astype(np.float32), name) for name, values in weights.items()],
    )
    return helper.make_model(graph, opset_imports=[helper.make_opsetid("", 17)], ir_version=8).SerializeToString()


def always(action, name=None):
    """A policy file that prefers one action."""
    return label_onnx(linear_model(9 * np.eye(3)[action]), name=name or f"always-{action}")


def with_metadata(model, text):
    parsed = onnx.load_model_from_string(model)
    helper.set_model_props(parsed, {"roadtwin": text})
    return parsed.SerializeToString()


def refusal(call, *arguments, **options):
    """The code of the problem that a client's call ends in."""
    with pytest.raises(Problem) as caught:
        call(*arguments, **options)
    return caught.value.document.code


def metric(client, name):
    """The value of one line of a replica's metrics, labels included."""
    lines = httpx.get(f"{client.url}/metrics", trust_env=False, timeout=30).text.splitlines()
    return sum(float(line.rpartition(" ")[2]) for line in lines if line.startswith(f"{name} "))
