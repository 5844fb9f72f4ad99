"""Against other people's programs, from the venvs of `make peers`: MLServer, Triton and its client, and KServe."""

import json
import os
import shutil
import subprocess
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pytest

from onboard import Jpeg
from onboard.car.calls import Advice
from tests.onboard.rig import Listening, Told, worker_in_thread
from tests.samples import ROOT
from tests.servers import free_port

pytestmark = [pytest.mark.slow, pytest.mark.peer]

MLSERVER_MODEL = """
from mlserver import MLModel
from mlserver.codecs import Base64Codec, NumpyCodec, StringCodec
from mlserver.types import InferenceResponse

class Model(MLModel):
    async def predict(self, request):
        given = {each.name: self.decode(each, NumpyCodec) for each in request.inputs}
        outputs = [
            Base64Codec.encode_output("reversed", [given["IMAGE"][0][::-1]]),
            NumpyCodec.encode_output("doubled", given["BOXES"] * 2),
            StringCodec.encode_output("shouted", [given["LABEL"][0].upper()]),
        ]
        return InferenceResponse(model_name=self.name, outputs=outputs)
"""

TRITON_CONFIG = """
backend: "python"
max_batch_size: 4
dynamic_batching {}
instance_group [{kind: KIND_CPU}]
input [
  {name: "JPEG", data_type: TYPE_STRING, dims: [1]},
  {name: "POSE", data_type: TYPE_FP32, dims: [3]},
  {name: "THRESHOLD", data_type: TYPE_FP32, dims: [1]}
]
output [
  {name: "scores", data_type: TYPE_FP32, dims: [-1]},
  {name: "boxes", data_type: TYPE_FP32, dims: [-1, 3]},
  {name: "labels", data_type: TYPE_STRING, dims: [-1]}
]
"""

TRITON_MODEL = """
import numpy as np
import triton_python_backend_utils as triton

class TritonPythonModel:
    def execute(self, requests):
        return [self.answer(*(triton.get_input_tensor_by_name(each, name).as_numpy()[0]
                              for name in ("JPEG", "POSE", "THRESHOLD"))) for each in requests]

    def answer(self, jpeg, pose, threshold):
        outputs = {
            "boxes": np.float32([[pose, 2 * pose]]),
            "labels": np.array([["straße".encode(), jpeg[0][:2].hex().encode()]], dtype=object),
            "scores": np.float32([[threshold[0], 1]]),
        }
        return triton.InferenceResponse([triton.Tensor(*each) for each in outputs.items()])
"""

KSERVE_SERVER = """
import sys
import numpy as np, uvicorn
from fastapi import FastAPI
from kserve import InferOutput, InferResponse, Model, ModelRepository
from kserve.protocol.dataplane import DataPlane
from kserve.protocol.model_repository_extension import ModelRepositoryExtension
from kserve.protocol.rest.v2_endpoints import register_v2_endpoints

class Detect(Model):
    async def predict(self, request, headers=None):
        jpeg, pose, threshold = (request.get_input_by_name(name).as_numpy() for name in ("jpeg", "pose", "threshold"))
        arrays = {
            "scores": ("FP32", np.float32([threshold[0], 1])),
            "boxes": ("FP32", np.float32([pose, 2 * pose])),
            "labels": ("BYTES", np.array(["straße".encode(), bytes(jpeg[:2]).hex().encode()], dtype=object)),
        }
        outputs = [InferOutput(name, list(array.shape), kind, array) for name, (kind, array) in arrays.items()]
        return InferResponse("1", self.name, outputs, use_binary_outputs=request.use_binary_outputs,
                             requested_outputs=request.request_outputs)

    async def get_input_types(self):
        declared = (("jpeg", "UINT8", -1), ("pose", "FP32", 3), ("threshold", "FP32", 1))
        return [{"name": name, "datatype": kind, "shape": [length]} for name, kind, length in declared]

# KServe's own routes, without its ModelServer, which listens on every interface.
models, model, app = ModelRepository(), Detect("detect"), FastAPI()
model.ready = True
models.update(model)
register_v2_endpoints(app, DataPlane(models), ModelRepositoryExtension(models))
uvicorn.run(app, host="127.0.0.1", port=int(sys.argv[1]))
"""

TRITON_CLIENT = """
import sys
import numpy as np
import tritonclient.http as triton
from tritonclient.utils import InferenceServerException

client = triton.InferenceServerClient(sys.argv[1])
assert client.is_server_live() and client.is_server_ready() and client.is_model_ready("scale", "1")
assert not client.is_model_ready("other")
assert "binary_tensor_data" in client.get_server_metadata()["extensions"]
assert [each["name"] for each in client.get_model_metadata("scale")["inputs"]] == ["boxes", "label"]
for binary in (True, False):
    boxes, label = triton.InferInput("boxes", [2, 2], "FP32"), triton.InferInput("label", [1], "BYTES")
    boxes.set_data_from_numpy(np.float32([[1, 2], [3, 4.5]]), binary_data=binary)
    label.set_data_from_numpy(np.array([b"sign"], dtype=object), binary_data=binary)
    asked = [triton.InferRequestedOutput(name, binary_data=binary) for name in ("output_1", "output_0")]
    result = client.infer("scale", [label, boxes], outputs=None if binary else asked)
    print(result.as_numpy("output_0").dtype, result.as_numpy("output_0").tolist(), result.as_numpy("output_1").tolist())
try:
    client.infer("scale", [boxes])
except InferenceServerException as error:
    print(error)
"""


@pytest.fixture
def peers_python():
    python = Path(os.environ.get("PEERS_PYTHON", ROOT / ".venv/peers/bin/python"))
    if not python.with_name("mlserver").exists():
        (pytest.fail if os.environ.get("CI") else pytest.skip)(
            "no venv of tests/onboard/peers.txt; `make peers` makes one"
        )
    return python


def test_a_vehicle_uses_an_unchanged_mlserver(peers_python, tmp_path):
    port = free_port()
    ports = {"http_port": port, "grpc_port": free_port(), "metrics_endpoint": None}
    inputs = [{"name": name, "datatype": "BYTES", "shape": [-1]} for name in ("IMAGE", "BOXES", "LABEL")]
    (tmp_path / "settings.json").write_text(json.dumps({"host": "127.0.0.1", "parallel_workers": 0, **ports}))
    model = {"name": "detect", "implementation": "model.Model", "inputs": inputs}
    (tmp_path / "model-settings.json").write_text(json.dumps(model))
    (tmp_path / "model.py").write_text(MLSERVER_MODEL)
    command = [peers_python.with_name("mlserver"), "start", tmp_path]
    with (
        Listening(command, port, "/v2/models/detect/ready", tmp_path / "log", cwd=tmp_path) as mlserver,
        Told(mlserver.url, Advice("mec", "edge")) as car,
    ):
        detect = car.wrap(lambda jpeg, boxes, label: "in the car", "detect")
        jpeg, boxes, label = detect(bytes(range(256)), np.float32([[1, 2.5]]), "straße")
    assert (jpeg, label) == (bytes(range(256))[::-1], "STRASSE")
    assert (boxes.dtype, boxes.tolist()) == (np.float32, [[2, 5]])
    assert car.calls[-1].attempts[0].run_s is None


def detect(jpeg, pose, threshold=0.5):
    return np.array([threshold, 1]), np.array([pose, 2 * pose]), ["straße", jpeg[:2].hex()]


def check_answers_as_the_car(url):
    jpeg, pose = Jpeg().encode(np.zeros((8, 8, 3), np.uint8)), np.array([1, 2, 3.5])
    with Told(url, Advice("local")) as car:
        call, unlike = (
            car.wrap(partial(detect, threshold=0.25), None),
            car.wrap(lambda jpeg, pose, threshold: 7, "detect"),
        )
        in_the_car, _ = call(jpeg, pose), unlike(jpeg, pose, 0.25)
        car.advice = Advice("mec", "edge")
        assert (repr(call(jpeg, pose)), car.last_attempts()) == (repr(in_the_car), [("mec", "finished")])
        assert (unlike(jpeg, pose, 0.25), car.last_attempts()) == (7, [("local", "finished")])
        encoding = car.wrap(detect, None, codecs={"jpeg": Jpeg()})
        assert (encoding(np.zeros((8, 8, 3), np.uint8), pose, 1.0)[2][1], car.calls[-1].variant) == (b"ffd8", "encoded")


def test_a_batching_triton_model_answers_as_the_car_does(peers_python, tmp_path):
    if not (found := list(peers_python.parents[1].glob("lib/*/site-packages/pytriton/tritonserver"))):
        pytest.skip("NVIDIA has no wheel of Triton for this machine")
    home, port, model = found[0], free_port(), tmp_path / "models/detect"
    (model / "1").mkdir(parents=True)
    (model / "config.pbtxt").write_text(TRITON_CONFIG)
    # Its stub ignores PYTHONPATH, and garbles tensors under any NumPy but the one that it came with.
    (model / "1/model.py").write_text(f"import sys; sys.path.insert(0, {str(home.parents[1])!r}){TRITON_MODEL}")
    stubs = home / "python_backend_stubs" / "{}.{}".format(*sys.version_info)
    shutil.copytree(stubs, home / "backends/python", dirs_exist_ok=True)
    flags = {
        "model-repository": model.parent,
        "backend-directory": home / "backends",
        "cache-directory": home / "caches",
    }
    flags |= {"http-address": "127.0.0.1", "http-port": port, "allow-grpc": "false", "allow-metrics": "false"}
    variables = os.environ | {"PYTHONHOME": sys.base_prefix, "LD_LIBRARY_PATH": f"{sys.base_prefix}/lib"}
    command = [home / "bin/tritonserver", *(f"--{name}={value}" for name, value in flags.items())]
    command.append(f"--backend-config=python,shm-region-prefix-name=roadtwin-test-{port}-")
    try:
        with Listening(command, port, "/v2/models/detect/ready", tmp_path / "log", env=variables) as triton:
            check_answers_as_the_car(triton.url)
    finally:
        for region in Path("/dev/shm").glob(f"roadtwin-test-{port}-*"):
            region.unlink()


def test_a_kserve_model_answers_as_the_car_does(peers_python, tmp_path):
    port, python = free_port(), peers_python.parents[2] / "kserve/bin/python"
    if not python.exists():
        (pytest.fail if os.environ.get("CI") else pytest.skip)("no venv of tests/onboard/kserve.txt")
    with Listening([python, "-c", KSERVE_SERVER, port], port, "/v2/models/detect/ready", tmp_path / "log") as kserve:
        check_answers_as_the_car(kserve.url)


def test_tritons_client_uses_a_worker(peers_python):
    with worker_in_thread({"scale": lambda boxes, label: (boxes * 2, label.decode().upper())}) as url:
        command = [peers_python, "-c", TRITON_CLIENT, url.removeprefix("http://")]
        done = subprocess.run(command, capture_output=True, text=True, check=False)
    in_binary, in_json, refusal = done.stdout.splitlines() or [done.stderr]
    assert in_binary == "float32 [[2.0, 4.0], [6.0, 9.0]] [b'SIGN']"
    assert in_json == "float32 [[2.0, 4.0], [6.0, 9.0]] ['SIGN']"
    assert "missing a required argument: 'label'" in refusal
