"""From `--device` to a torch device."""

import re
import sys

import torch

from offloading.errors import InputError


def pick_device(name: str) -> torch.device:
    """`auto` takes CUDA when it works. Asking for a GPU that is missing or fails is an error, never a fallback."""
    if name == "auto":
        if not torch.cuda.is_available():
            return torch.device("cpu")
        if fault := _fault(torch.device("cuda")):
            print(f"Note: training on the CPU, because {fault}", file=sys.stderr)
        return torch.device("cpu" if fault else "cuda")
    if not re.fullmatch(r"cpu|cuda(:(0|[1-9]\d?))?", name):
        raise InputError(f"unknown device '{name}'; use auto, cpu, cuda or cuda:N")
    device = torch.device(name)
    if device.type == "cpu":
        return device
    if not torch.cuda.is_available():
        cause = "sees no GPU" if torch.version.cuda else "was built without CUDA"
        raise InputError(f"--device {name}: torch {torch.__version__} {cause}; use --device cpu or auto")
    if (device.index or 0) >= torch.cuda.device_count():
        raise InputError(f"--device {name}: this machine has {torch.cuda.device_count()} GPU(s), counted from 0")
    if fault := _fault(device):
        raise InputError(f"--device {name}: {fault}; install a torch that supports it, or use --device cpu or auto")
    return device


def _fault(device: torch.device) -> str | None:
    """Why a layer cannot run forwards and backwards there. Torch lists even cards that it has no code for."""
    try:
        weights = torch.ones(8, 8, device=device, requires_grad=True)
        (gradient,) = torch.autograd.grad((weights @ weights).relu().sum(), weights)
        gradient.sum().item()  # CUDA reports an error only once a result is awaited.
    except (RuntimeError, AssertionError) as error:
        cause = str(error).strip().partition("\n")[0]
        return f"torch {torch.__version__} cannot compute on this GPU ({cause})"
    return None
