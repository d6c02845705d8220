"""cubimax's networks and the paper's attack, in PyTorch."""

from collections.abc import Callable, Sequence
from itertools import pairwise

import torch
from torch import Tensor, nn
from torch.nn import functional
from workload import Convolution, Plan

ACTIVATIONS: dict[str, Callable[[Tensor], Tensor]] = {
    "relu": functional.relu,
    "elu": functional.elu,
    "softplus": functional.softplus,
}


class Network(nn.Module):
    """The paper's CNN if `hidden` is None, else an MLP. Its state_dict has the names of result.h5's /model."""

    def __init__(
        self, shape: Sequence[int], classes: int, hidden: Sequence[int] | None = None, activation: str = "relu"
    ) -> None:
        super().__init__()
        self.activation = ACTIVATIONS[activation]
        self.convolutions: list[nn.Module] = []
        self.dense: list[nn.Module] = []
        features = torch.zeros(1, *shape)
        if hidden is None:
            hidden = [50]
            for index, channels in enumerate(pairwise([shape[0], 10, 20]), 1):
                self.convolutions.append(nn.Conv2d(*channels, kernel_size=5))
                self.add_module(f"conv{index}", self.convolutions[-1])
                features = functional.max_pool2d(self.convolutions[-1](features), 2)
        for index, widths in enumerate(pairwise([features.numel(), *hidden, classes]), 1):
            self.dense.append(nn.Linear(*widths))
            self.add_module(f"fc{index}", self.dense[-1])

    def forward(self, inputs: Tensor) -> Tensor:
        for layer in self.convolutions:
            inputs = self.activation(functional.max_pool2d(layer(inputs), 2))
        inputs = inputs.flatten(1)
        for layer in self.dense[:-1]:
            inputs = self.activation(layer(inputs))
        logits: Tensor = self.dense[-1](inputs)
        return logits


def convolution(layer: Convolution, normalised: bool) -> nn.Module:
    plain = nn.Conv2d(layer.inputs, layer.outputs, layer.size, layer.stride, layer.padding, bias=not normalised)
    return nn.Sequential(plain, nn.BatchNorm2d(layer.outputs)) if normalised else plain


class Block(nn.Module):
    def __init__(self, layers: list[Convolution], normalised: bool, activation: str) -> None:
        super().__init__()
        self.activation = ACTIVATIONS[activation]
        self.conv1 = convolution(layers[0], normalised)
        self.conv2 = convolution(layers[1], normalised)
        self.shortcut = convolution(layers[2], normalised) if len(layers) > 2 else nn.Identity()

    def forward(self, inputs: Tensor) -> Tensor:
        return self.activation(self.conv2(self.activation(self.conv1(inputs))) + self.shortcut(inputs))


class PlannedNetwork(nn.Module):
    """Its state_dict has the names of result.h5's /model."""

    def __init__(self, plan: Plan, activation: str = "relu") -> None:
        super().__init__()
        self.activation = ACTIVATIONS[activation]
        self.stem = [convolution(layer, plan.normalised) for layer in plan.stem]
        self.blocks = [Block(layers, plan.normalised, activation) for layers in plan.blocks()]
        self.dense = [nn.Linear(*widths) for widths in pairwise(plan.widths)]
        for name, layers in [("conv", self.stem), ("block", self.blocks), ("fc", self.dense)]:
            for index, layer in enumerate(layers, 1):
                self.add_module(f"{name}{index}", layer)
        self.eval()

    def forward(self, inputs: Tensor) -> Tensor:
        for layer in self.stem:
            inputs = self.activation(layer(inputs))
        for block in self.blocks:
            inputs = block(inputs)
        inputs = inputs.mean((2, 3)) if self.blocks else inputs.flatten(1)
        for layer in self.dense[:-1]:
            inputs = self.activation(layer(inputs))
        logits: Tensor = self.dense[-1](inputs)
        return logits


def ascend(network: nn.Module, clean: Tensor, labels: Tensor, penalty: float, steps: int, step: float) -> Tensor:
    """Gradient ascent on each sample's own f_i, from the clean input."""
    moved = clean
    for _ in range(steps):
        moved = moved.detach().requires_grad_()
        (gradient,) = torch.autograd.grad(functional.cross_entropy(network(moved), labels, reduction="sum"), moved)
        with torch.no_grad():
            moved = moved + step * (gradient - 2 * penalty * (moved - clean))
    return moved


def score(network: nn.Module, features: Tensor, labels: Tensor, penalty: float) -> dict[str, float]:
    """Φ without weight decay, and both accuracies, under the paper's attack."""
    totals = {"phi": 0.0, "accuracy": 0.0, "robust_accuracy": 0.0}
    for clean, truth in zip(features.split(256), labels.split(256), strict=True):
        moved = ascend(network, clean, truth, penalty, steps=40, step=min(0.1, 0.2 / penalty))
        with torch.no_grad():
            logits = network(moved)
            loss = functional.cross_entropy(logits, truth, reduction="sum")
            totals["phi"] += float(loss - penalty * (moved - clean).square().sum())
            totals["accuracy"] += float((network(clean).argmax(1) == truth).sum())
            totals["robust_accuracy"] += float((logits.argmax(1) == truth).sum())
    return {name: total / len(labels) for name, total in totals.items()}
