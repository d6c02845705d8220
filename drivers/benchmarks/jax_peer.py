"""The benchmark's work in JAX, under jit."""

import math
from functools import partial
from itertools import chain, pairwise
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from workload import (
    HESSIAN_PRODUCT,
    HIDDEN,
    INPUT_GRADIENT,
    PLANS,
    WEIGHT_GRADIENT,
    AdamRecipe,
    Candidates,
    Convolution,
    Plan,
    batches_of,
    shape_of,
)

VERSION = jax.__version__
# XLA's gradient of a pooling window and that of a maximum over reshaped axes differ much in speed.
POOLINGS = ("window pooling", "reshape pooling")
LAYOUT = ("NHWC", "HWIO", "NHWC")

# Each layer's kernel, in XLA's favoured layout (HWIO, or inputs by outputs), and its bias. A normalised
# convolution also has a scale.
Weights = list[tuple[Array, ...]]


def kernel_shapes(model: str) -> list[tuple[int, ...]]:
    if model in PLANS:
        layers = chain(PLANS[model].stem, *PLANS[model].blocks())
        return [*((c.size, c.size, c.inputs, c.outputs) for c in layers), *pairwise(PLANS[model].widths)]
    hidden = HIDDEN[model]
    return (
        [(5, 5, 1, 10), (5, 5, 10, 20), (320, 50), (50, 10)] if hidden is None else list(pairwise([784, *hidden, 10]))
    )


def initial_weights(model: str, seed: int) -> Weights:
    """Drawn as PyTorch draws them."""
    generator = np.random.default_rng(seed)

    def layer(shape: tuple[int, ...]) -> tuple[Array, ...]:
        bound = 1 / math.sqrt(math.prod(shape[:-1]))
        drawn = tuple(jnp.asarray(generator.uniform(-bound, bound, part), jnp.float32) for part in (shape, shape[-1:]))
        return (
            (*drawn, jnp.ones(shape[-1])) if len(shape) == 4 and model in PLANS and PLANS[model].normalised else drawn
        )

    return [layer(shape) for shape in kernel_shapes(model)]


def pool(maps: Array, pooling: str) -> Array:
    if pooling == "window pooling":
        return lax.reduce_window(maps, -jnp.inf, lax.max, (1, 2, 2, 1), (1, 2, 2, 1), "VALID")
    rows, height, width, channels = maps.shape
    return maps.reshape(rows, height // 2, 2, width // 2, 2, channels).max((2, 4))


def convolved_by_plan(plan: Plan, weights: Weights, values: Array) -> Array:
    layers = iter(weights)

    def convolve(layer: Convolution, maps: Array) -> Array:
        kernel, bias, *scale = next(layers)
        pads = [(layer.padding, layer.padding)] * 2
        maps = lax.conv_general_dilated(maps, kernel, (layer.stride,) * 2, pads, dimension_numbers=LAYOUT)
        # The stored statistics are those of a new network: a mean of 0, and a variance of 1.
        return maps * (scale[0] / math.sqrt(1 + 1e-5)) + bias if scale else maps + bias

    for layer in plan.stem:
        values = jax.nn.relu(convolve(layer, values))
    for first, second, *shortcut in plan.blocks():
        branch = convolve(second, jax.nn.relu(convolve(first, values)))
        values = jax.nn.relu(branch + (convolve(shortcut[0], values) if shortcut else values))
    return values.mean((1, 2)) if plan.channels else values


def total_loss(weights: Weights, images: Array, labels: Array, model: str, pooling: str) -> Array:
    values = images
    if model in PLANS:
        values = convolved_by_plan(PLANS[model], weights, images)
        weights = [layer for layer in weights if layer[0].ndim == 2]
    for index, (kernel, bias) in enumerate(weights):
        if kernel.ndim == 4:
            maps = lax.conv_general_dilated(values, kernel, (1, 1), "VALID", dimension_numbers=LAYOUT)
            values = pool(maps, pooling) + bias
        else:
            values = values.reshape(len(values), -1) @ kernel + bias
        if index + 1 < len(weights):
            values = jax.nn.relu(values)
    return -(jax.nn.log_softmax(values) * jax.nn.one_hot(labels, 10)).sum()


def derivative(operation: str, loss: Any, weights: Weights, direction: Weights, images: Array, labels: Array) -> Any:
    if operation == INPUT_GRADIENT:
        return jax.grad(loss, 1)(weights, images, labels)
    gradient = partial(jax.grad(loss), images=images, labels=labels)
    assert operation in (WEIGHT_GRADIENT, HESSIAN_PRODUCT)
    return gradient(weights) if operation == WEIGHT_GRADIENT else jax.jvp(gradient, (weights,), (direction,))[1]


def finished(function: Any, *arguments: Any) -> Any:
    return jax.block_until_ready(function(*arguments))


def operation_candidates(model: str, operation: str) -> Candidates:
    candidates: Candidates = {}
    channels, *sides = shape_of(model)
    for batch in batches_of(model):
        data = jax.random.uniform(jax.random.key(0), (batch, *sides, channels)), jnp.arange(batch) % 10
        for pooling in POOLINGS if model == "cnn" else POOLINGS[:1]:
            function = jax.jit(partial(derivative, operation, partial(total_loss, model=model, pooling=pooling)))
            call = partial(finished, function, initial_weights(model, 0), initial_weights(model, 1), *data)
            candidates[f"jit, {pooling}, batch {batch}" if model == "cnn" else f"jit, batch {batch}"] = call, batch
    return candidates


class Trainer:
    """Adversarial training with Adam, a batch at a time."""

    VARIANTS = POOLINGS

    def __init__(self, variant: str, recipe: AdamRecipe, seed: int) -> None:
        self.loss = partial(total_loss, model=recipe.model, pooling=variant)
        self.recipe = recipe
        weights = initial_weights(recipe.model, seed)
        zeros = jax.tree.map(jnp.zeros_like, weights)
        self.state = weights, zeros, zeros, jnp.zeros((), jnp.float32)
        self.update = jax.jit(self.updated)
        blank = np.zeros((recipe.batch, 28, 28), np.float32), np.zeros(recipe.batch, np.int32)
        finished(self.update, self.state, *blank, 0.0)

    def updated(self, state: Any, images: Array, labels: Array, rate: Array) -> Any:
        weights, mean, squares, count = state
        recipe = self.recipe
        clean = moved = images[..., None]
        for _ in range(recipe.ascent_steps):
            slope = jax.grad(self.loss, 1)(weights, moved, labels) - 2 * recipe.penalty * (moved - clean)
            moved = moved + recipe.ascent_rate * slope
        gradient = jax.grad(lambda at: self.loss(at, moved, labels) / len(labels))(weights)
        count = count + 1
        mean = jax.tree.map(lambda old, g: 0.9 * old + 0.1 * g, mean, gradient)
        squares = jax.tree.map(lambda old, g: 0.999 * old + 0.001 * g * g, squares, gradient)

        def stepped(weight: Array, first: Array, second: Array) -> Array:
            return weight - rate * first / (1 - 0.9**count) / (jnp.sqrt(second / (1 - 0.999**count)) + 1e-8)

        return jax.tree.map(stepped, weights, mean, squares), mean, squares, count

    def step(self, images: np.ndarray, labels: np.ndarray, rate: float) -> None:
        self.state = finished(self.update, self.state, images, labels, rate)

    def weights(self) -> np.ndarray:
        """In the order of cubimax's x, where the first dense layer reads channels first."""
        parts: list[Array] = []
        channels = 1
        for kernel, bias in self.state[0]:
            if kernel.ndim == 4:
                parts += [kernel.transpose(3, 2, 0, 1), bias]
            else:
                parts += [kernel.reshape(-1, channels, len(bias)).T, bias]
            channels = len(bias)
        return np.concatenate([np.ravel(part) for part in parts])
