"""Try a policy file in a process of its own, where it can hang, crash or fill the memory and harm nobody.

Loading is not harmless: onnxruntime computes a model's constant parts then, and cannot be interrupted.
"""

import os
import signal
import subprocess
import sys
from contextlib import suppress
from importlib import import_module
from pathlib import Path

from offloading.classic.adapter import options_of
from offloading.classic.observation import TWIN_2
from offloading.classic.sample import sample_situation
from offloading.errors import PolicyError
from offloading.policies import options_2
from offloading.policies.policy_file import label_of, parts_of, policy_from_onnx, version_of

LOAD_S = 1.0
"""Of processor time, to load and to decide the trial's batches."""
_MEMORY_BYTES = 2**31
_LARGE_BATCH = 256
_PATIENCE_S = 60
"""By the clock, the interpreter's start on a busy machine included."""
_REFUSED = 3
_DIVISIONS = ("Div", "Mod")


def try_apart(model: bytes, source: str) -> str:
    """The file's version, once it has loaded and decided within its budgets. Otherwise raises PolicyError."""
    label_of(model, source)  # Most bad files need no process.
    path = os.pathsep.join([str(Path(__file__).parents[2]), *filter(None, [os.environ.get("PYTHONPATH")])])
    environment = os.environ | {"PYTHONPATH": path, "OPENBLAS_NUM_THREADS": "1"}
    command = [sys.executable, "-P", "-m", __name__, source]
    try:
        trial = subprocess.run(command, input=model, capture_output=True, env=environment, timeout=_PATIENCE_S)
    except subprocess.TimeoutExpired:
        raise PolicyError(f"{source} did not finish its trial within {_PATIENCE_S} s") from None
    if trial.returncode == _REFUSED:
        raise PolicyError(trial.stdout.decode(errors="replace"))
    if trial.returncode == -signal.SIGPROF:
        raise PolicyError(f"{source} overran its time budget, which is {LOAD_S:g} s to load and pass its trial")
    if trial.returncode:
        cause = signal.strsignal(-trial.returncode) if trial.returncode < 0 else trial.stderr.decode()[-200:]
        raise PolicyError(f"{source} crashed the process that tried it: {cause}")
    return version_of(model)


def _try_here(model: bytes, source: str) -> None:
    import resource

    for library in ("onnx", "onnxruntime"):
        import_module(library)
    situation = sample_situation(_LARGE_BATCH)
    TWIN_2(situation)  # Loading our own compiled code is not the file's cost.
    options_2.observe(options_of(situation)[0])
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    with suppress(ValueError, OSError):  # macOS has no such limit, and a lower one may be in force.
        resource.setrlimit(resource.RLIMIT_DATA, (_MEMORY_BYTES, _MEMORY_BYTES))
    signal.setitimer(signal.ITIMER_PROF, LOAD_S)  # With no handler, this ends the process wherever it is.
    _check_divisions(model, source)
    policy = policy_from_onnx(model, source, budgeted=True)
    policy.decide(situation)


def _check_divisions(model: bytes, source: str) -> None:
    """Dividing the least integer by -1 kills onnxruntime's process, and a trial may never meet such an input."""
    import onnx.inliner

    graph = onnx.load_model_from_string(model)
    if not any(isinstance(part, onnx.NodeProto) and part.op_type in _DIVISIONS for part in parts_of(graph)):
        return
    parts = list(parts_of(onnx.shape_inference.infer_shapes(onnx.inliner.inline_local_functions(graph))))
    nodes = [part for part in parts if isinstance(part, onnx.NodeProto)]
    real = (onnx.TensorProto.FLOAT, onnx.TensorProto.DOUBLE, onnx.TensorProto.FLOAT16)
    constants = {part.name: part for part in parts if isinstance(part, onnx.TensorProto)}
    constants |= {node.output[0]: each.t for node in nodes if node.op_type == "Constant" for each in node.attribute}
    reals = {name for name, tensor in constants.items() if tensor.data_type in real}
    reals |= {
        part.name for part in parts if isinstance(part, onnx.ValueInfoProto) and part.type.tensor_type.elem_type in real
    }
    for node in nodes:
        if node.op_type in _DIVISIONS and reals.isdisjoint(node.input):
            divisor = constants.get(node.input[-1])
            if divisor is None or not divisor.data_type or (onnx.numpy_helper.to_array(divisor) <= 0).any():
                raise PolicyError(f"{source} divides integers by something other than a positive constant; use floats")


if __name__ == "__main__":
    try:
        _try_here(sys.stdin.buffer.read(), sys.argv[1])
    except PolicyError as refusal:
        os.write(sys.stdout.fileno(), str(refusal).encode(errors="replace"))
        os._exit(_REFUSED)  # The model may still be running in its thread.
    os._exit(0)
