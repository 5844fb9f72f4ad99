"""Begin a run from a policy file: its network's shape from its metadata, and its actor from its weights."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import onnx
import torch

from offloading.classic.adapter import options_of
from offloading.policies import options_2
from offloading.classic.sample import sample_situation
from offloading.errors import InputError
from offloading.policies.catalogue import SHIPPED, load_policy, weights_of
from offloading.policies.policy import Policy
from trainer.algorithms.networks import Network
from trainer.settings import Training, training_settings

FINE_TUNING: dict[str, Any] = {
    "decisions": 2_000_000,
    "critic_first_share": 0.15,
}
"""A policy file holds no critic. Until a new one has caught up, its advantages would only damage the actor."""
_LEARNING_RATE_SHARE = 0.25
_EXPLORING_SHARE = 0.25
"""Of the values that the policy's own training began with."""
_LOGIT_TOLERANCE = 1e-2


@dataclass(frozen=True)
class Origin:
    """A policy file that `roadtwin train` wrote."""

    spec: str
    policy: Policy
    model: bytes

    def record(self) -> dict[str, Any]:
        """What a run keeps of it: which policy it is, and the range of inputs that it knows."""
        known = {key: value for key, value in self.policy.metadata["training"].items() if key == "inputs"}
        return {"init": {"name": self.policy.name, "version": self.policy.version}, **known}

    def settings(self, algorithm: str | None, changes: Mapping[str, Any]) -> Training:
        """The settings that it was trained with, made gentler, and then changed."""
        training = self.policy.metadata["training"]
        own = training_settings(training["algorithm"], resumed=training)
        if algorithm not in (None, own.algorithm):
            raise InputError(
                f"--init {self.spec} goes on with its own algorithm, {own.algorithm}; leave out --algorithm"
            )
        gentler = FINE_TUNING | {
            "decisions": min(own.decisions, FINE_TUNING["decisions"]),
            "episode_slots": training_settings(own.algorithm).episode_slots,
            "learning_rate": _LEARNING_RATE_SHARE * own.learning_rate,
            "entropy_weight": _EXPLORING_SHARE * own.entropy_weight,
            "barrier_weight": _EXPLORING_SHARE * own.barrier_weight,
        }
        return training_settings(own.algorithm, gentler | dict(changes), resumed=training)

    @torch.no_grad()
    def load_into(self, network: Network) -> None:
        """Copy the file's weights, and check that the network then answers as the file does."""
        import onnxruntime

        graph = onnx.load_model_from_string(self.model).graph
        weights = {each.name: onnx.numpy_helper.to_array(each) for each in graph.initializer}
        # The exporter stores equal tensors once.
        aliases = [node for node in graph.node if node.op_type == "Identity" and node.input[0] in weights]
        weights |= {node.output[0]: weights[node.input[0]] for node in aliases}
        for name, parameter in network.named_parameters():
            if name in weights and weights[name].shape == parameter.shape:
                parameter.copy_(torch.tensor(weights[name]))

        if network.observation == self.policy.metadata["observation"]:
            sample = sample_situation(64)
            is_by_option = network.observation == options_2.VERSION
            observations = options_2.observe(options_of(sample)[0]) if is_by_option else network.layout(sample)
            options = onnxruntime.SessionOptions()
            options.intra_op_num_threads = 1
            session = onnxruntime.InferenceSession(self.model, options, providers=["CPUExecutionProvider"])
            theirs = session.run(None, {session.get_inputs()[0].name: observations})[0]
            ours = network(torch.from_numpy(observations)).numpy()
            if ours.shape == theirs.shape and np.allclose(ours, theirs, atol=_LOGIT_TOLERANCE * ours.std()):
                return
        raise InputError(
            f"--init {self.spec} does not fit the network of these settings; "
            "its observation, network, hidden_units and warm_start cannot be changed"
        )


def load_origin(spec: str, real_time: bool = False) -> Origin:
    if spec not in SHIPPED and not spec.lower().endswith(".onnx"):
        raise InputError(
            f"--init takes {', '.join(SHIPPED)} or an .onnx file that `roadtwin train` wrote, not '{spec}'"
        )
    policy = load_policy(spec).in_real_time if real_time else load_policy(spec)
    training = policy.metadata.get("training")
    if not isinstance(training, dict) or not all(
        isinstance(training.get(key), str) for key in ("algorithm", "network")
    ):
        raise InputError(f"--init {spec} was not written by `roadtwin train`, so its network is unknown")
    return Origin(spec, policy, (weights_of(spec, real_time) if spec in SHIPPED else Path(spec)).read_bytes())
