"""A piece of a comparison that a pool can run anywhere."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

from offloading.policies.catalogue import load_policy
from offloading.policies.policy import Policy
from offloading.policies.policy_file import policy_from_onnx
from vehicle_sim.experiment import Experiment
from vehicle_sim.pools.contract import Send
from vehicle_sim.study.evaluation import HINDSIGHT, Part, run_part

_PROGRESS_STEPS = 50


class PolicyFile(NamedTuple):
    path: str
    model: bytes


@dataclass(frozen=True)
class Job:
    """One policy on one group of seeds."""

    policy: str | Policy | PolicyFile
    name: str
    experiment: Experiment
    seeds: list[int]
    records: bool

    @property
    def slots(self) -> int:
        """Over all of its seeds, at most."""
        return len(self.seeds) * self.experiment.road(0).slots


def is_python(spec: str) -> bool:
    return ":" in spec and not spec.lower().endswith(".onnx")


def portable(spec: str) -> str | Policy | PolicyFile:
    """What `--policy` names, in a form that needs none of this machine's files."""
    if spec.lower().endswith(".onnx"):
        return PolicyFile(spec, Path(spec).read_bytes())
    return load_policy(spec) if is_python(spec) else spec


def run_job(job: Job, send: Send) -> Part:
    """Sends lists of task records if the job asks for them, and numbers of slots run that add up to `job.slots`."""
    total, done, told = job.slots, 0, 0

    def progress(slots: int) -> None:
        nonlocal done, told
        done = min(done + slots, total)
        if done - told >= total / _PROGRESS_STEPS:
            send(done - told)
            told = done

    policy = job.policy
    if isinstance(policy, PolicyFile):
        policy = policy_from_onnx(policy.model, policy.path)
    elif isinstance(policy, str) and policy != HINDSIGHT:
        policy = load_policy(policy, seed=job.seeds[0])
    if isinstance(policy, Policy):
        policy = replace(policy, name=job.name)
    part = run_part(policy, job.experiment, job.seeds, progress, send if job.records else None)
    send(total - told)
    return part
