import subprocess
import sys

import numpy as np
import pytest
import torch

from offloading import InputError
from offloading.policies.policy_file import policy_from_onnx
from tests.samples import ROOT
from trainer.algorithms.a3c import ActorCritic
from trainer.algorithms.dqn import DeepQ
from trainer.algorithms.option_a3c import OptionActorCritic
from trainer.runs.training import Run, build_network, train
from trainer.settings import PRESETS, training_settings
from trainer.workers.device import pick_device
from trainer.workers.local_workers import start_method
from trainer.workers.shared_model import SharedModel
from trainer.worlds.curricula import OneExperiment
from trainer.worlds.option_transitions import OptionCollector
from trainer.worlds.transitions import Collector
from vehicle_sim import load_experiment

CURRICULUM = OneExperiment(load_experiment("city", {"road.vehicles": 20}))
IN_REAL_TIME = OneExperiment(load_experiment("downtown", {"road.vehicles": 20}))


@pytest.mark.parametrize("has_cuda", [False, True])
def test_auto_takes_cuda_when_it_works(monkeypatch, has_cuda):
    ones = torch.ones
    monkeypatch.setattr(torch, "ones", lambda *shape, device, **options: ones(*shape, **options))
    monkeypatch.setattr(torch.cuda, "is_available", lambda: has_cuda)
    monkeypatch.setattr(torch.cuda, "device_count", lambda: int(has_cuda))
    assert pick_device("auto").type == ("cuda" if has_cuda else "cpu")
    with pytest.raises(InputError, match="has 1 GPU" if has_cuda else "use --device cpu or auto"):
        pick_device("cuda:1")


def test_a_card_that_torch_lists_but_cannot_use_is_passed_over_or_refused(monkeypatch, capsys):
    def no_kernel(*shape, **options):
        raise RuntimeError("CUDA error: no kernel image is available for execution on the device\nAdvice")

    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 1)
    monkeypatch.setattr(torch, "ones", no_kernel)
    assert pick_device("auto").type == "cpu"
    assert "no kernel image" in capsys.readouterr().err
    with pytest.raises(InputError, match=r"cannot compute on this GPU \(CUDA error: no kernel image.*device\)"):
        pick_device("cuda")


def test_workers_are_spawned_for_cuda_and_once_it_has_been_tried(monkeypatch):
    monkeypatch.setattr("trainer.workers.local_workers.can_fork", lambda: True)
    assert start_method(torch.device("cuda")) == "spawn"
    monkeypatch.setattr(torch.cuda, "is_initialized", lambda: True)
    assert start_method(torch.device("cpu")) == "spawn"


WITH_A_FAULTY_GPU = """
import torch
from trainer.workers import device
from trainer.workers.local_workers import start_method

def fault(gpu):
    torch.ones(1, requires_grad=True).backward()
    return "its result never came"

print(start_method(torch.device("cpu")))
torch.utils.backend_registration._setup_privateuseone_for_python_backend()
torch.cuda.is_available, device._fault = lambda: True, fault
print(start_method(device.pick_device("auto")))
"""


@pytest.mark.skipif(sys.platform != "linux", reason="workers are forked only on Linux")
@pytest.mark.skipif(torch.__version__ < "2.10", reason="needs torch's stand-in for a device")
def test_workers_are_not_forked_after_a_gpu_has_failed_its_trial():
    """Autograd starts threads for torch's stand-in device as it does for a GPU, and then refuses to work in a fork."""
    command = [sys.executable, "-c", WITH_A_FAULTY_GPU]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=False)
    assert (done.returncode, done.stdout) == (0, "fork\nspawn\n"), done.stderr
    assert "training on the CPU, because its result never came" in done.stderr


@pytest.mark.parametrize("algorithm", PRESETS)
def test_every_tensor_of_a_loss_is_on_the_learners_device(algorithm):
    """Torch refuses to mix the `meta` device with the CPU just as it refuses to mix CUDA with it."""
    settings, rng = training_settings(algorithm, {"vehicles": 20}), np.random.default_rng(0)
    kind = DeepQ if algorithm == "dqn" else ActorCritic
    on_cpu, elsewhere = (kind(build_network(settings), settings, torch.device(name), rng) for name in ("cpu", "meta"))
    rollout, _ = Collector(CURRICULUM, on_cpu.network.layout, settings, rng).collect(on_cpu.act)
    SharedModel(on_cpu.network, settings).pull(elsewhere.network)
    assert elsewhere.network(torch.zeros(2, on_cpu.network.layout.size, device="meta")).is_meta
    if algorithm == "dqn":
        loss = elsewhere.loss(rollout)
    else:
        values = elsewhere.network.critic(elsewhere.tensor(rollout.states))
        loss = elsewhere.objective(rollout, values, elsewhere.tensor(rollout.rewards))
    loss.backward()
    assert {each.grad.device.type for each in elsewhere.network.parameters() if each.grad is not None} == {"meta"}


def test_every_tensor_of_the_loss_over_options_is_on_the_learners_device():
    settings, rng = training_settings(real_time=True), np.random.default_rng(0)
    on_cpu, elsewhere = (
        OptionActorCritic(build_network(settings), settings, torch.device(name), rng) for name in ("cpu", "meta")
    )
    rollout, _ = OptionCollector(IN_REAL_TIME, settings, rng).collect(on_cpu.scores)
    SharedModel(on_cpu.network, settings).pull(elsewhere.network)
    elsewhere.loss(rollout).backward()
    assert {each.grad.device.type for each in elsewhere.network.parameters()} == {"meta"}
    with pytest.raises(NotImplementedError, match="copy out of meta"):  # All but the way back to the CPU works.
        elsewhere.scores(rollout.rows)


@pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a CUDA device")
@pytest.mark.parametrize(("algorithm", "real_time"), [*((each, False) for each in PRESETS), ("a3c", True)])
def test_training_runs_on_cuda(tmp_path, algorithm, real_time):
    settings = training_settings(algorithm, {"decisions": 5000}, real_time=real_time)
    model = train(settings, IN_REAL_TIME if real_time else CURRICULUM, {}, Run(tmp_path / "p.onnx", device="cuda"))
    assert policy_from_onnx(model, "p").metadata["training"]["device"] == "cuda"
