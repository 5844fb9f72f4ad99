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

from offloading.errors import PolicyError
from offloading.policy_file import label_of, policy_from_onnx, version_of
from offloading.sample import sample_situation

LOAD_S = 1.0
"""Of processor time, to load and to decide the trial's batches. The largest shipped file takes a tenth of it."""
_MEMORY_BYTES = 2**31
_LARGE_BATCH = 256
_PATIENCE_S = 60
"""By the clock, the interpreter's start on a busy machine included."""
_REFUSED = 3


def try_apart(model: bytes, source: str) -> str:
    """The file's version, once it has loaded and decided within its budgets. Otherwise raises PolicyError."""
    label_of(model, source)  # Most bad files need no process.
    path = os.pathsep.join([str(Path(__file__).parents[1]), *filter(None, [os.environ.get("PYTHONPATH")])])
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
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    with suppress(ValueError, OSError):  # macOS has no such limit, and a lower one may be in force.
        resource.setrlimit(resource.RLIMIT_DATA, (_MEMORY_BYTES, _MEMORY_BYTES))
    signal.setitimer(signal.ITIMER_PROF, LOAD_S)  # With no handler, this ends the process wherever it is.
    policy = policy_from_onnx(model, source, budgeted=True)
    policy.decide(situation)


if __name__ == "__main__":
    try:
        _try_here(sys.stdin.buffer.read(), sys.argv[1])
    except PolicyError as refusal:
        os.write(sys.stdout.fileno(), str(refusal).encode(errors="replace"))
        os._exit(_REFUSED)  # The model may still be running in its thread.
    os._exit(0)
