"""From a torch module to a policy file."""

import io
import math
import warnings
from collections.abc import Mapping
from typing import Any

import torch

from offloading.classic.observation import TWIN
from offloading.policies.policy_file import SIZES, label_onnx, policy_from_onnx
from vehicle_sim import Experiment, evaluate


def export_policy(
    module: torch.nn.Module, *, name: str, observation: str = TWIN.version, training: Mapping[str, Any] | None = None
) -> bytes:
    """The bytes of a policy file for a CPU module that maps observations [vehicles, size] to logits.

    With an observation of options, it maps [options, size] to one score for each.
    """
    model = io.BytesIO()
    with warnings.catch_warnings():
        # The tracing exporter is deprecated, but it needs no other package, keeps an RNN as one operator
        # and writes no source paths into the file.
        warnings.simplefilter("ignore")
        torch.onnx.export(
            module,
            (torch.zeros(1, SIZES[observation]),),
            model,  # type: ignore[arg-type]
            input_names=["observation"],
            output_names=["logits"],
            dynamic_axes={"observation": {0: "vehicles"}, "logits": {0: "vehicles"}},
            opset_version=17,
            dynamo=False,
            do_constant_folding=False,  # Weights keep their names, for `train --init`. The runtime folds them.
        )
    return label_onnx(model.getvalue(), name=name, observation=observation, training=training)


def with_scores(model: bytes, experiments: Mapping[str, Experiment]) -> bytes:
    """The same policy file, with its score on each experiment (seeds 1-10) in its metadata."""
    policy = policy_from_onnx(model, "the trained policy")
    scores = {name: round(evaluate(policy, experiment).score, 4) for name, experiment in experiments.items()}
    label = policy.metadata
    finite = {name: score for name, score in scores.items() if math.isfinite(score)}
    return label_onnx(
        model, name=policy.name, observation=label["observation"], training=label["training"], scores=finite
    )
