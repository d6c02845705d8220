"""The benchmark's work in PyTorch, eager or compiled."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.fx.experimental.proxy_tensor import make_fx
from torch.nn import functional
from torch_models import Network, PlannedNetwork, ascend
from workload import (
    HESSIAN_PRODUCT,
    HIDDEN,
    INPUT_GRADIENT,
    PLANS,
    WEIGHT_GRADIENT,
    AdamRecipe,
    Candidates,
    batches_of,
    shape_of,
)

VERSION = torch.__version__
LAYOUTS = {"channels first": torch.contiguous_format, "channels last": torch.channels_last}
# Inductor chooses the layouts inside its graph, and channels last spares it the conversions.
STYLES = [("eager", "channels first"), ("eager", "channels last"), ("compiled", "channels last")]

torch.set_num_threads(1)
torch._dynamo.config.recompile_limit = 100


def compiled(function: Callable[..., Any], *examples: Any) -> Callable[..., Any]:
    """One Inductor graph of the function and the derivatives inside it, which torch.compile alone would split."""
    graph: Callable[..., Any] = torch.no_grad()(torch.compile(make_fx(function)(*examples), dynamic=False))
    return graph


def make_network(model: str, layout: str) -> nn.Module:
    network = PlannedNetwork(PLANS[model]) if model in PLANS else Network((1, 28, 28), 10, HIDDEN[model])
    network.to(memory_format=LAYOUTS[layout])
    return network


def derivative(operation: str, network: nn.Module) -> Callable[[Tensor, Tensor], Any]:
    weights = list(network.parameters())
    direction = [torch.randn_like(weight) for weight in weights]

    def call(images: Tensor, labels: Tensor) -> Any:
        images = images.detach().requires_grad_(operation == INPUT_GRADIENT)
        loss = functional.cross_entropy(network(images), labels, reduction="sum")
        if operation == HESSIAN_PRODUCT:
            return torch.autograd.grad(torch.autograd.grad(loss, weights, create_graph=True), weights, direction)
        return torch.autograd.grad(loss, weights if operation == WEIGHT_GRADIENT else images)

    return call


def operation_candidates(model: str, operation: str) -> Candidates:
    candidates: Candidates = {}
    for batch in batches_of(model):
        for mode, layout in STYLES if model != "mlp" else STYLES[1:]:
            call = derivative(operation, make_network(model, layout))
            data = torch.rand(batch, *shape_of(model)).to(memory_format=LAYOUTS[layout]), torch.arange(batch) % 10
            if mode == "compiled":
                call = compiled(call, *data)
            style = f"{mode}, {layout}" if model != "mlp" else mode
            candidates[f"{style}, batch {batch}"] = partial(call, *data), batch
    return candidates


class Trainer:
    """Adversarial training with Adam, a batch at a time."""

    VARIANTS = tuple(", ".join(style) for style in STYLES)

    def __init__(self, variant: str, recipe: AdamRecipe, seed: int) -> None:
        torch.manual_seed(seed)
        mode, layout = variant.split(", ")
        self.recipe = recipe
        self.layout = LAYOUTS[layout]
        self.network = make_network(recipe.model, layout)
        self.optimizer = torch.optim.Adam(self.network.parameters(), fused=True)
        self.gradient: Callable[..., Any] = self.attacked_gradient
        examples = self.tensors(np.zeros((recipe.batch, 28, 28), np.float32), np.zeros(recipe.batch, np.int32))
        if mode == "compiled":
            self.gradient = compiled(lambda images, labels: self.attacked_gradient(images, labels), *examples)
        self.gradient(*examples)

    def tensors(self, images: np.ndarray, labels: np.ndarray) -> tuple[Tensor, Tensor]:
        return torch.from_numpy(images).unsqueeze(1).to(memory_format=self.layout), torch.from_numpy(labels).long()

    def attacked_gradient(self, images: Tensor, labels: Tensor) -> Any:
        recipe = self.recipe
        moved = ascend(self.network, images, labels, recipe.penalty, recipe.ascent_steps, recipe.ascent_rate)
        loss = functional.cross_entropy(self.network(moved), labels)
        return torch.autograd.grad(loss, list(self.network.parameters()))

    def step(self, images: np.ndarray, labels: np.ndarray, rate: float) -> None:
        gradients = self.gradient(*self.tensors(images, labels))
        for weight, gradient in zip(self.network.parameters(), gradients, strict=True):
            # The fused update pairs entries by their place in memory.
            weight.grad = torch.empty_like(weight).copy_(gradient)
        self.optimizer.param_groups[0]["lr"] = rate
        self.optimizer.step()

    def weights(self) -> np.ndarray:
        """In the order of cubimax's x."""
        return torch.cat([weight.detach().flatten() for weight in self.network.parameters()]).double().numpy()
