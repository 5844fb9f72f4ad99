"""From what a user typed after `--policy` to a policy."""

import hashlib
import importlib
import inspect
import sys
from contextlib import suppress
from difflib import get_close_matches
from pathlib import Path

import numpy as np

from offloading.actions import TARGETS
from offloading.errors import PolicyError
from offloading.policy import Policy, cheapest
from offloading.policy_file import policy_from_onnx
from offloading.sample import sample_situation

BASELINES = (*TARGETS, "random", "greedy")
SHIPPED = ("a3c", "a3c-paper", "a3cl", "dqn")
WEIGHTS = Path(__file__).parent / "weights"
_BASELINE_VERSION = "1"


def load_policy(spec: str, *, seed: int = 0) -> Policy:
    """Load a built-in policy by name, an `.onnx` file, or `module:object`. `seed` drives `random`.

    This imports code and reads paths, so it is for the command line and programs, never for a request.
    """
    if spec in BASELINES:
        return _baseline(spec, seed)
    if spec in SHIPPED:
        return _from_file(WEIGHTS / f"{spec}.onnx")
    if spec.lower().endswith(".onnx"):
        return _from_file(Path(spec))
    if ":" in spec:
        return _from_module(spec)
    names = (*BASELINES, *SHIPPED)
    hint = "".join(f" Did you mean '{name}'?" for name in get_close_matches(spec.lower(), names, n=1))
    raise PolicyError(f"unknown policy '{spec}'.{hint} Use {', '.join(names)}, an .onnx file or module:object")


def _baseline(name: str, seed: int) -> Policy:
    if name == "greedy":
        return Policy(name, _BASELINE_VERSION, lambda situation: np.maximum(cheapest(situation), 0))
    if name == "random":
        rng = np.random.default_rng(seed)
        return Policy(name, _BASELINE_VERSION, lambda situation: np.zeros((len(situation), 3)), rng=rng)
    action = BASELINES.index(name)
    return Policy(name, _BASELINE_VERSION, lambda situation: np.full(len(situation), action))


def _from_file(path: Path) -> Policy:
    try:
        model = path.read_bytes()
    except OSError as error:
        raise PolicyError(f"cannot read the policy file {path}: {error.strerror}") from error
    return policy_from_onnx(model, str(path))


def _from_module(spec: str) -> Policy:
    module_name, _, object_name = spec.rpartition(":")
    # A console script, unlike `python -m`, does not look in the current folder.
    folder = Path.cwd()
    if module_name.endswith(".py"):
        folder, module_name = Path(module_name).resolve().parent, Path(module_name).stem
    if str(folder) not in sys.path:
        sys.path.append(str(folder))
    try:
        module = importlib.import_module(module_name)
        found = getattr(module, object_name)
        rule = found() if inspect.isclass(found) else found
    except Exception as error:  # The user's module may raise anything.
        raise PolicyError(f"cannot load policy {spec}: {type(error).__name__}: {error}") from error
    if not isinstance(rule, Policy) and not callable(rule):
        raise PolicyError(f"policy {spec} is a {type(rule).__name__}; it must be callable with a Situation")
    version = "unversioned"
    with suppress(OSError, TypeError):
        version = hashlib.sha256(inspect.getsource(module).encode()).hexdigest()[:12]
    policy = rule if isinstance(rule, Policy) else Policy(spec, version, rule)
    policy.decide(sample_situation(2))
    return policy
