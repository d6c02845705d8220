"""The benchmark's work in JAX, under jit."""

import math
from functools import partial
from itertools import pairwise
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from workload import BATCHES, HESSIAN_PRODUCT, HIDDEN, INPUT_GRADIENT, WEIGHT_GRADIENT, AdamRecipe, Candidates

VERSION = jax.__version__
# XLA's gradient of a pooling window and that of a maximum over reshaped axes differ much in speed.
POOLINGS = ("window pooling", "reshape pooling")

# Each layer's kernel, in XLA's favoured layout (HWIO, or inputs by outputs), and its bias.
Weights = list[tuple[Array, Array]]


def initial_weights(model: str, seed: int) -> Weights:
    """Drawn as PyTorch draws them."""
    hidden = HIDDEN[model]
    shapes: list[tuple[int, ...]] = [(5, 5, 1, 10), (5, 5, 10, 20), (320, 50), (50, 10)]
    if hidden is not None:
        shapes = list(pairwise([784, *hidden, 10]))
    generator = np.random.default_rng(seed)

    def draw(shape: tuple[int, ...], fan_in: int) -> Array:
        return jnp.asarray(generator.uniform(-1, 1, shape) / math.sqrt(fan_in), jnp.float32)

    return [(draw(shape, math.prod(shape[:-1])), draw(shape[-1:], math.prod(shape[:-1]))) for shape in shapes]


def pool(maps: Array, pooling: str) -> Array:
    if pooling == "window pooling":
        return lax.reduce_window(maps, -jnp.inf, lax.max, (1, 2, 2, 1), (1, 2, 2, 1), "VALID")
    rows, height, width, channels = maps.shape
    return maps.reshape(rows, height // 2, 2, width // 2, 2, channels).max((2, 4))


def total_loss(weights: Weights, images: Array, labels: Array, pooling: str) -> Array:
    values = images
    for index, (kernel, bias) in enumerate(weights):
        if kernel.ndim == 4:
            maps = lax.conv_general_dilated(values, kernel, (1, 1), "VALID", dimension_numbers=("NHWC", "HWIO", "NHWC"))
            values = pool(maps, pooling) + bias
        else:
            values = values.reshape(len(values), -1) @ kernel + bias
        if index + 1 < len(weights):
            values = jax.nn.relu(values)
    return -(jax.nn.log_softmax(values) * jax.nn.one_hot(labels, 10)).sum()


def derivative(operation: str, pooling: str, weights: Weights, direction: Weights, images: Array, labels: Array) -> Any:
    if operation == INPUT_GRADIENT:
        return jax.grad(total_loss, 1)(weights, images, labels, pooling)
    gradient = partial(jax.grad(total_loss), images=images, labels=labels, pooling=pooling)
    assert operation in (WEIGHT_GRADIENT, HESSIAN_PRODUCT)
    return gradient(weights) if operation == WEIGHT_GRADIENT else jax.jvp(gradient, (weights,), (direction,))[1]


def finished(function: Any, *arguments: Any) -> Any:
    return jax.block_until_ready(function(*arguments))


def operation_candidates(model: str, operation: str) -> Candidates:
    candidates: Candidates = {}
    for batch in BATCHES:
        data = jax.random.uniform(jax.random.key(0), (batch, 28, 28, 1)), jnp.arange(batch) % 10
        for pooling in POOLINGS if model == "cnn" else POOLINGS[:1]:
            function = jax.jit(partial(derivative, operation, pooling))
            call = partial(finished, function, initial_weights(model, 0), initial_weights(model, 1), *data)
            candidates[f"jit, {pooling}, batch {batch}" if model == "cnn" else f"jit, batch {batch}"] = call, batch
    return candidates


class Trainer:
    """Adversarial training with Adam, a batch at a time."""

    VARIANTS = POOLINGS

    def __init__(self, variant: str, recipe: AdamRecipe, seed: int) -> None:
        self.pooling = variant
        self.recipe = recipe
        weights = initial_weights("cnn", seed)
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
            slope = jax.grad(total_loss, 1)(weights, moved, labels, self.pooling) - 2 * recipe.penalty * (moved - clean)
            moved = moved + recipe.ascent_rate * slope
        gradient = jax.grad(lambda at: total_loss(at, moved, labels, self.pooling) / len(labels))(weights)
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
        (conv1, conv2, fc1, fc2), biases = zip(*self.state[0], strict=True)
        kernels = conv1.transpose(3, 2, 0, 1), conv2.transpose(3, 2, 0, 1), fc1.reshape(16, 20, -1).T, fc2.T
        return np.concatenate([np.ravel(part) for layer in zip(kernels, biases, strict=True) for part in layer])
