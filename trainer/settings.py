"""Every setting of a training run, and each algorithm's own values."""

from collections.abc import Mapping
from typing import Any, Literal

from pydantic import Field

from offloading.errors import InputError
from offloading.settings import Settings, validated

FIRST_TRAINING_SEED = 1000
"""Seeds below this are kept for reporting."""

Blindfold = Literal["exchange", "position", "forecasts"]


class Training(Settings):
    """The defaults train `a3c`. docs/training.md says where each departs from the paper."""

    algorithm: str = "a3c"
    """The name of the preset."""
    learner: Literal["a3c", "dqn"] = "a3c"
    network: Literal["compact", "paper", "current-slot", "options"] = "compact"
    """The twin's small network; the paper's, with its predictors or without history; or that of the real-time rules."""
    observation: str = "twin-1"
    """What the compact network sees."""
    reward: Literal["shaped", "paper"] = "shaped"
    """`shaped` charges a decision for the waiting that it causes; `paper` is the paper's equation."""
    seed: int = Field(FIRST_TRAINING_SEED, ge=FIRST_TRAINING_SEED, le=2**31)
    decisions: int = Field(5_000_000, ge=1)
    """The budget, over all workers."""
    vehicles: int = Field(1000, ge=1, le=100_000)
    """About how many each worker steps at once."""
    rollout_slots: int = Field(16, ge=1, le=1000)
    """Slots between two updates. A return looks ahead to the end of its rollout."""
    episode_slots: int = Field(3000, ge=10)
    """How long a worker keeps its roads before it draws new ones."""
    optimiser: Literal["adam", "rmsprop"] = "adam"
    learning_rate: float = Field(2e-3, gt=0, le=1)
    final_share: float = Field(0.02, ge=0, le=1)
    """The learning rate and the weights for exploring fall linearly to this share of their first values."""
    warm_up_share: float = Field(0.0, ge=0, lt=1)
    """The share of the budget over which they first rise from near zero."""
    max_gradient_norm: float = Field(1.0, gt=0)
    discount: float = Field(0.9, ge=0, lt=1)
    """Per decision, not per slot."""
    gae_lambda: float = Field(0.6, ge=0, le=1)
    """1 gives plain n-step returns."""
    entropy_weight: float = Field(0.02, ge=0)
    barrier_weight: float = Field(0.0, ge=0)
    """Rewards each allowed action's log-probability. Unlike entropy's, its pull does not fade as an action dies out."""
    entropy_falls: bool = True
    """If not, the entropy's weight stays as it is while the learning rate and the barrier's fall."""
    critic_first_share: float = Field(0.0, ge=0, lt=1)
    """The share of the budget in which only the critic learns."""
    reward_offset: float = Field(0.0, ge=0, le=1)
    """Added to every reward. Near minus their mean, it keeps values small when the discount is near 1."""
    rescaled: bool = False
    """The paper's networks centre and scale their layers, so that one learning rate suits them all."""
    bfloat16: bool = False
    """Multiply matrices in bfloat16 on a CPU that has instructions for it. Weights and policy files stay float32."""
    hidden_units: int = Field(128, ge=1, le=4096)
    """In each of the compact network's two layers."""
    orthogonal: bool = False
    """The compact network's hidden layers start orthogonal, and larger than torch's default. It then learns sooner."""
    standardised: bool = False
    """Advantages are standardised over each rollout, not measured against the state's value. It suits one scenario."""
    warm_start: bool = True
    """The compact network learns a correction to greedy's preferences, so it starts as good as greedy."""
    neighbour_weight: float = Field(0.7, ge=0)
    """How much of the delay caused to other vehicles the shaped reward counts."""
    without: tuple[Blindfold, ...] = ()
    """What to hide from the policy, for an ablation."""
    replay_size: int = Field(100_000, ge=1)
    """DQN: transitions that each worker remembers."""
    target_every: int = Field(50, ge=1)
    """DQN: a worker's updates between two copies to its target network."""
    final_epsilon: float = Field(0.02, ge=0, le=1)
    """DQN: the share of random actions falls from 1 to this."""
    epsilon_share: float = Field(0.2, gt=0, le=1)
    """DQN: the share of the budget over which it falls."""


AS_PUBLISHED: dict[str, Any] = {
    "optimiser": "rmsprop",
    "learning_rate": 1e-5,
    "final_share": 1.0,
    "warm_up_share": 0.0,
    "discount": 0.9,
    "gae_lambda": 1.0,
    "entropy_weight": 0.01,
    "barrier_weight": 0.0,
    "reward_offset": 0.0,
    "rescaled": False,
}
"""Turns `a3c-paper`'s optimisation back into that of the paper's table. docs/paper.md gives each change's reason."""

_PAPER: dict[str, Any] = {
    "network": "paper",
    "reward": "paper",
    "decisions": 1_500_000,
    "vehicles": 640,
    "rollout_slots": 3,
    "episode_slots": 500,
    "learning_rate": 3.5e-4,
    "warm_up_share": 0.02,
    "discount": 0.99,
    "gae_lambda": 0.0,
    "entropy_weight": 0.003,
    "entropy_falls": False,
    "barrier_weight": 0.0003,
    "reward_offset": 0.012,
    "rescaled": True,
    "bfloat16": True,
    "replay_size": 200_000,
    "target_every": 4,
    "epsilon_share": 0.9,
}

PRESETS: dict[str, dict[str, Any]] = {
    "a3c": {"observation": "twin-2"},
    "a3c-paper": _PAPER,
    # Its second layer has a third as many inputs, so the same step in its outputs takes three times the rate.
    "a3cl": _PAPER | {"network": "current-slot", "learning_rate": 1e-3},
    "dqn": _PAPER | {"learner": "dqn"},
}
REAL_TIME: dict[str, Any] = {
    "network": "options",
    "observation": "options-2",
    "hidden_units": 32,
    "rollout_slots": 10,
    "learning_rate": 1.5e-3,
    "entropy_weight": 0.01,
    "neighbour_weight": 1.8,
}
"""`a3c` under the real-time rules."""


def training_settings(
    algorithm: str = "a3c",
    changes: Mapping[str, Any] | None = None,
    resumed: Mapping[str, Any] | None = None,
    real_time: bool = False,
) -> Training:
    """An algorithm's preset with some settings changed.

    `resumed`, a checkpoint's settings, takes the preset's place, which may have changed since the run began. A setting
    that is newer than the checkpoint takes the default of `Training`, so those defaults never change.
    """
    if algorithm not in PRESETS:
        raise InputError(f"unknown algorithm '{algorithm}'; use {', '.join(PRESETS)}")
    preset = REAL_TIME if real_time and algorithm == "a3c" else PRESETS[algorithm]
    base = preset if resumed is None else {k: v for k, v in resumed.items() if k in Training.model_fields}
    return validated(Training, base | {"algorithm": algorithm} | dict(changes or {}), "training settings")
