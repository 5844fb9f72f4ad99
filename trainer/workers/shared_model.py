"""The global model of A3C: one parameter vector and its optimiser's state, in shared memory."""

import torch
from torch import Tensor, nn

from trainer.settings import Training


def _trained(network: nn.Module) -> list[nn.Parameter]:
    return [parameter for parameter in network.parameters() if parameter.requires_grad]


@torch.no_grad()
def load_weights(network: nn.Module, weights: Tensor) -> None:
    """Copy a vector of weights into a worker's network, on whatever device that is."""
    parameters = _trained(network)
    pieces = weights.split([parameter.numel() for parameter in parameters])  # type: ignore[no-untyped-call]
    for parameter, piece in zip(parameters, pieces, strict=True):
        parameter.copy_(piece.view_as(parameter))


def gradient(network: nn.Module, loss: Tensor) -> Tensor:
    """The gradient of a worker's loss, as one vector on the CPU."""
    gradients = torch.autograd.grad(loss, _trained(network), materialize_grads=True)
    return torch.cat([each.reshape(-1) for each in gradients]).detach().cpu()


class SharedModel:
    """Workers pull and push without a lock, as in the A3C paper. It stays on the CPU whatever their device.

    torch's own optimisers keep their state per process, and A3C needs it shared.
    """

    def __init__(self, network: nn.Module, settings: Training) -> None:
        self._adam = settings.optimiser == "adam"
        self._max_norm = settings.max_gradient_norm
        weights = nn.utils.parameters_to_vector(_trained(network)).detach().cpu()
        self.tensors = {
            "weights": weights,
            "mean": torch.zeros_like(weights),
            "mean_square": torch.zeros_like(weights),
            "updates": torch.zeros((), dtype=torch.int64),
        }
        for tensor in self.tensors.values():
            tensor.share_memory_()  # type: ignore[no-untyped-call]

    def pull(self, network: nn.Module) -> None:
        load_weights(network, self.tensors["weights"])

    def push(self, network: nn.Module, loss: Tensor, learning_rate: float) -> None:
        self.apply(gradient(network, loss), learning_rate)

    def apply(self, gradient: Tensor, learning_rate: float) -> None:
        """One step of Adam or RMSProp on the global weights. It overwrites `gradient`."""
        norm = float(gradient.norm())
        if not norm < float("inf"):
            raise FloatingPointError("the gradient is not finite; try a lower learning_rate")
        gradient *= min(self._max_norm / (norm + 1e-12), 1)

        weights, mean, mean_square, updates = self.tensors.values()
        updates += 1
        step, memory = int(updates), 0.999 if self._adam else 0.99
        mean_square.mul_(memory).addcmul_(gradient, gradient, value=1 - memory)
        if self._adam:
            gradient = mean.lerp_(gradient, 0.1) / (1 - 0.9**step)
        # The floor keeps dead units' moments clear of subnormal numbers, which are very slow.
        spread = mean_square.clamp_(min=1e-20).sqrt()
        weights.addcdiv_(gradient, spread, value=-learning_rate * (1 - memory**step) ** 0.5)
