"""From what a user typed after `--policy` to a policy."""

import inspect
from collections.abc import Callable
from dataclasses import replace
from difflib import get_close_matches
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from offloading.classic.sample import sample_situation
from offloading.classic.tolls import Priced
from offloading.errors import PolicyError
from offloading.importing import users_module
from offloading.model.actions import TARGETS
from offloading.policies.heuristics import real_time
from offloading.policies.heuristics.bandit import Ucb
from offloading.policies.heuristics.best_response import BestResponse
from offloading.policies.heuristics.lyapunov import Lyapunov
from offloading.policies.policy import GREEDY, Policy, Rule
from offloading.policies.policy_file import policy_from_onnx
from offloading.policies.versions import version_of

HEURISTICS: dict[str, Callable[[], Rule]] = {
    "greedy": lambda: GREEDY.rule,
    "priced": Priced,
    "lyapunov": Lyapunov,
    "ucb": Ucb,
    "best-response": BestResponse,
}
OPTION_HEURISTICS: dict[str, Callable[[], Rule]] = {
    "greedy": real_time.Greedy,
    "priced": real_time.Priced,
    "lyapunov": real_time.Lyapunov,
    "ucb": real_time.Ucb,
    "best-response": real_time.BestResponse,
    "least-loaded": real_time.LeastLoaded,
    "best-of-two": real_time.BestOfTwo,
}
"""What those names mean in real time. The last two are the same in slots."""
SLOT_BASELINES = (*TARGETS, "random", *HEURISTICS)
BASELINES = (*TARGETS, "random", *OPTION_HEURISTICS)
SHIPPED = ("a3c", "a3c-2", "a3c-1", "a3c-paper", "a3cl", "dqn")
WEIGHTS = Path(__file__).parent / "weights"
_BASELINE_VERSION = "1"


def load_policy(spec: str, *, seed: int = 0) -> Policy:
    """Load a built-in policy by name, an `.onnx` file, or `module:object`. `seed` drives `random`.

    This imports code and reads paths, so it is for the command line and programs, never for a request.
    """
    if spec in BASELINES:
        return _baseline(spec, seed)
    if spec in SHIPPED:
        return _shipped(spec)
    if spec.lower().endswith(".onnx"):
        return _from_file(Path(spec))
    if ":" in spec:
        return _from_module(spec)
    names = (*BASELINES, *SHIPPED)
    hint = "".join(f" Did you mean '{name}'?" for name in get_close_matches(spec.lower(), names, n=1))
    raise PolicyError(f"unknown policy '{spec}'.{hint} Use {', '.join(names)}, an .onnx file or module:object")


def weights_of(name: str, in_real_time: bool) -> Path:
    """A shipped policy's file. In slots, `a3c` is `a3c-2`."""
    return WEIGHTS / f"{'a3c-2' if name == 'a3c' and not in_real_time else name}.onnx"


def _shipped(name: str) -> Policy:
    paths = dict.fromkeys([weights_of(name, in_real_time=False), weights_of(name, in_real_time=True)])
    in_slots, *other = (replace(_from_file(path), name=name, guarded=True) for path in paths)
    return replace(in_slots, real_time=other[0]) if other else in_slots


def _baseline(name: str, seed: int) -> Policy:
    if name in OPTION_HEURISTICS:
        policy = Policy(name, _BASELINE_VERSION, OPTION_HEURISTICS[name](), probing=True, guarded=True)
        return replace(policy, rule=HEURISTICS[name](), real_time=policy) if name in HEURISTICS else policy
    if name == "random":
        rng = np.random.default_rng(seed)
        return Policy(name, _BASELINE_VERSION, lambda situation: np.zeros((len(situation), 3)), rng=rng, fixed=True)
    action = BASELINES.index(name)
    return Policy(name, _BASELINE_VERSION, lambda situation: np.full(len(situation), action), fixed=True)


def _from_file(path: Path) -> Policy:
    try:
        model = path.read_bytes()
    except OSError as error:
        raise PolicyError(f"cannot read the policy file {path}: {error.strerror}") from error
    return policy_from_onnx(model, str(path))


def as_policy(found: object, name: str | None = None) -> Policy:
    """A policy from a function, a callable object or a class of them. It is tried on made-up vehicles."""
    name = name or str(getattr(found, "__name__", type(found).__name__))
    try:
        rule = found() if inspect.isclass(found) else found
    except Exception as error:  # The user's class may raise anything.
        raise PolicyError(f"cannot load policy {name}: {type(error).__name__}: {error}") from error
    if isinstance(rule, Policy):
        policy = rule
    elif callable(rule):
        policy = Policy(name, version_of(inspect.getmodule(found)), rule)
    else:
        raise PolicyError(f"policy {name} is a {type(rule).__name__}; it must be callable with a Situation")
    policy.reset(0)
    policy.decide(sample_situation(2))
    policy.reset(0)
    return policy


def imported(spec: str) -> tuple[ModuleType, Any]:
    """The module and the object that `module:object` or `file.py:object` names. It may raise anything."""
    source, _, name = spec.rpartition(":")
    module = users_module(source)
    return module, getattr(module, name)


def _from_module(spec: str) -> Policy:
    try:
        module, found = imported(spec)
    except Exception as error:  # The user's module may raise anything.
        raise PolicyError(f"cannot load policy {spec}: {type(error).__name__}: {error}") from error
    policy = as_policy(found, spec)
    return replace(policy, version=version_of(module)) if policy.name == spec else policy
