"""The policy file: one ONNX model that maps observations to logits, and describes itself in its metadata."""

import hashlib
import json
import os
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from offloading.arrays import Floats
from offloading.classic.observation import LAYOUTS, TWIN
from offloading.classic.sample import sample_situation
from offloading.classic.situation import Situation
from offloading.decide import Options
from offloading.errors import PolicyError
from offloading.policies import options_1, options_2
from offloading.policies.option_rules import scores_options
from offloading.policies.policy import Policy
from offloading.policies.time_budget import Budgeted

if TYPE_CHECKING:
    import onnx

# Otherwise onnxruntime writes a device id and reports to its maker. It reads this when it is imported, so setting it
# here also covers users' modules that import it later, and child processes.
os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")

FORMAT = 1
_KEY = "roadtwin"
MAX_NAME_LENGTH = 64
_OF_OPTIONS = {options_1.VERSION: options_1.observe_options, options_2.VERSION: options_2.observe}
SIZES = {version: layout.size for version, layout in LAYOUTS.items()}
SIZES |= {each.VERSION: len(each.COLUMNS) for each in (options_1, options_2)}


def label_onnx(
    model: bytes,
    *,
    name: str,
    observation: str = TWIN.version,
    training: Mapping[str, Any] | None = None,
    scores: Mapping[str, float] | None = None,
) -> bytes:
    """Turn an ONNX model into a policy file, and check that the result loads.

    The model takes float32 observations of shape [vehicles, size], for any number of vehicles. Its first
    output is logits of shape [vehicles, 3], or actions of shape [vehicles]. With `options-1` or `options-2`, it takes
    a row for each option, and gives a score for each.
    """
    parsed = _parse(model, name)
    label = {"format": FORMAT, "name": name, "observation": observation}
    label |= {"training": dict(training or {}), "scores": dict(scores or {})}
    others = [entry for entry in parsed.metadata_props if entry.key != _KEY]
    del parsed.metadata_props[:]
    parsed.metadata_props.extend(others)
    parsed.metadata_props.add(key=_KEY, value=json.dumps(label, allow_nan=False))
    labelled: bytes = parsed.SerializeToString()
    policy_from_onnx(labelled, name)
    return labelled


def label_of(model: bytes, source: str) -> dict[str, Any]:
    """What a policy file says of itself, after every check that can be made without running it."""
    return _read_label(_parse(model, source), source)


def policy_from_onnx(model: bytes, source: str, *, budgeted: bool = False) -> Policy:
    """Load a policy file and try it on made-up vehicles. `source` names the file in errors.

    A `budgeted` policy fails when it takes longer than `offloading.policies.time_budget` allows.
    """
    import onnxruntime

    label = label_of(model, source)
    observation = label["observation"]
    options = onnxruntime.SessionOptions()
    # Batches are small, and a pool's spinning threads would take cores from the service.
    options.intra_op_num_threads = options.inter_op_num_threads = 1
    options.log_severity_level = 4
    try:
        session = onnxruntime.InferenceSession(model, options, providers=["CPUExecutionProvider"])
    except Exception as error:  # onnxruntime's errors share no base class.
        raise PolicyError(f"{source}: onnxruntime cannot run this model: {error}") from error
    input_name = _checked_input(session.get_inputs(), observation, source)
    first_output = [output.name for output in session.get_outputs()[:1]]

    def run(observations: Floats, run_options: Any = None) -> Floats:
        return np.asarray(session.run(first_output, {input_name: observations}, run_options)[0])

    infer = Budgeted(run) if budgeted else run

    def of_actions(situation: Situation) -> Floats:
        return infer(LAYOUTS[observation](situation))

    def of_options(options: Options) -> Floats:
        return infer(_OF_OPTIONS[observation](options))

    by_option = scores_options(of_options)
    by_option.takes_turns = observation != options_2.VERSION  # Training scores a whole batch in one pass.
    policy = Policy(label["name"], version_of(model), of_actions if observation in LAYOUTS else by_option, label)
    try:
        for vehicles in (1, 16):
            policy.decide(sample_situation(vehicles))
    except PolicyError as error:
        raise PolicyError(f"{source}: {error}") from error
    return policy


def version_of(model: bytes) -> str:
    return hashlib.sha256(model).hexdigest()[:12]


def is_policy_name(name: object) -> bool:
    return isinstance(name, str) and name.isprintable() and 0 < len(name) <= MAX_NAME_LENGTH


def _parse(model: bytes, source: str) -> "onnx.ModelProto":
    import onnx

    try:
        parsed = onnx.load_model_from_string(model)
    except Exception as error:  # The class depends on protobuf's backend.
        raise PolicyError(f"{source} is not an ONNX model") from error
    if not parsed.graph.output:
        raise PolicyError(f"{source} is not an ONNX model with an output")
    # A policy may come over the network, so it must neither name a path nor be able to run for ever.
    for part in parts_of(parsed):
        if isinstance(part, onnx.TensorProto) and part.data_location == onnx.TensorProto.EXTERNAL:
            raise PolicyError(f"{source} keeps weights in another file; export it as one file")
        if isinstance(part, onnx.NodeProto) and part.op_type == "Loop":
            raise PolicyError(f"{source} holds a Loop, which a policy may not; unroll it or use an RNN operator")
        if isinstance(part, onnx.NodeProto) and part.op_type == "EPContext":
            raise PolicyError(f"{source} is compiled for one device; export the plain model")
    return parsed


def parts_of(message: Any) -> Iterator[Any]:
    """A protobuf message and every message within it."""
    yield message
    for field, value in message.ListFields():
        if field.message_type is not None:
            for child in [value] if hasattr(value, "ListFields") else value:
                yield from parts_of(child)


def _not_a_number(text: str) -> float:
    raise ValueError(text)


def _read_label(model: "onnx.ModelProto", source: str) -> dict[str, Any]:
    text = next((entry.value for entry in model.metadata_props if entry.key == _KEY), None)
    if text is None:
        raise PolicyError(f"{source} states no observation version; pass it through offloading.label_onnx")
    try:
        label = dict(json.loads(text, parse_constant=_not_a_number))
        version, name, observation = int(label["format"]), label["name"], str(label["observation"])
    except (ValueError, TypeError, KeyError, OverflowError, RecursionError) as error:
        raise PolicyError(f"{source} has damaged metadata; pass it through offloading.label_onnx") from error
    if version != FORMAT:
        raise PolicyError(f"{source} is in policy format {version}; this roadtwin reads format {FORMAT}")
    if observation not in SIZES:
        raise PolicyError(f"{source} needs observation '{observation}'; this roadtwin has {', '.join(SIZES)}")
    if not is_policy_name(name):
        raise PolicyError(f"{source}: a policy's name is 1 to {MAX_NAME_LENGTH} printable characters")
    return label


def _checked_input(inputs: list[Any], observation: str, source: str) -> str:
    wanted, rows = SIZES[observation], "vehicles" if observation in LAYOUTS else "options"
    if len(inputs) == 1 and inputs[0].type == "tensor(float)" and len(inputs[0].shape) == 2:
        vehicles, size = inputs[0].shape
        if not isinstance(vehicles, int) and (size == wanted or not isinstance(size, int)):
            return str(inputs[0].name)
    found = ", ".join(f"{each.type} of shape {each.shape}" for each in inputs) or "no input"
    raise PolicyError(
        f"{source} takes {found}; observation {observation} is one float32 input "
        f"of shape [{rows}, {wanted}], with a dynamic first axis"
    )
