"""Against other people's programs, from the venv of peers.txt: a real MLServer, and Triton's own client."""

import json
import os
import subprocess
from pathlib import Path

import numpy as np
import pytest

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
            "no venv of tests/onboard/peers.txt; `make test` makes one"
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


def test_tritons_client_uses_a_worker(peers_python):
    with worker_in_thread({"scale": lambda boxes, label: (boxes * 2, label.decode().upper())}) as url:
        command = [peers_python, "-c", TRITON_CLIENT, url.removeprefix("http://")]
        done = subprocess.run(command, capture_output=True, text=True, check=False)
    in_binary, in_json, refusal = done.stdout.splitlines() or [done.stderr]
    assert in_binary == "float32 [[2.0, 4.0], [6.0, 9.0]] [b'SIGN']"
    assert in_json == "float32 [[2.0, 4.0], [6.0, 9.0]] ['SIGN']"
    assert "missing a required argument: 'label'" in refusal
