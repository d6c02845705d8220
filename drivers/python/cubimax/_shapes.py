"""Several arrays as one vector."""

import itertools
import math
import numbers
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from cubimax._options import Vector, real_array


def is_list_of_numbers(node: object) -> bool:
    """At any depth."""
    if not isinstance(node, list | tuple) or len(node) == 0 or hasattr(node, "_fields"):
        return False
    return all(isinstance(part, numbers.Number) or is_list_of_numbers(part) for part in node)


def take_apart(tree: Any) -> tuple[list[Any], Callable[[Sequence[Any]], Any]]:
    """The arrays in nested dicts, lists and tuples, and a function that puts others in their places."""
    leaves: list[Any] = []

    def outline(node: Any) -> Callable[[Iterator[Any]], Any]:
        node = list(node) if isinstance(node, Iterator) else node
        if isinstance(node, Mapping):
            named = {name: outline(part) for name, part in node.items()}
            return lambda given: {name: make(given) for name, make in named.items()}
        if isinstance(node, list | tuple) and not is_list_of_numbers(node):
            makers = [outline(part) for part in node]
            kind = getattr(node, "_make", tuple if isinstance(node, tuple) else list)
            return lambda given: kind([make(given) for make in makers])
        leaves.append(node)
        return next

    build = outline(tree)
    return leaves, lambda given: build(iter(given))


class Shapes:
    """Those of a variable's arrays, with their values at the start."""

    def __init__(self, leaves: Sequence[Any], build: Callable[[Sequence[Any]], Any], name: str) -> None:
        arrays = [real_array(leaf, name) for leaf in leaves]
        self.build = build
        self.shapes: list[tuple[int, ...]] = [array.shape for array in arrays]
        self.sizes = [array.size for array in arrays]
        self.start: Vector = np.concatenate([np.zeros(0), *(array.ravel() for array in arrays)]).astype(np.float64)
        if self.start.size == 0 or not np.isfinite(self.start).all():
            raise ValueError(f"{name} is empty, or has an entry that isn't finite. Give the start's values.")

    def parts(self, vector: Any, lead: tuple[int, ...] = ()) -> list[Any]:
        """`lead` is (n,) if the vector has one such variable for each of n samples."""
        if len(self.shapes) == 1:
            return [vector.reshape(lead + self.shapes[0])]
        table = vector.reshape(*lead, -1)
        if hasattr(table, "split"):  # PyTorch would give each slice a gradient of the whole size.
            pieces = table.split(self.sizes, -1)
        else:
            ends = list(itertools.accumulate(self.sizes))
            pieces = [table[..., end - size : end] for end, size in zip(ends, self.sizes, strict=True)]
        return [piece.reshape(lead + shape) for piece, shape in zip(pieces, self.shapes, strict=True)]

    def tree(self, vector: Any, lead: tuple[int, ...] = ()) -> Any:
        return self.build(self.parts(vector, lead))

    def arrays(self, vector: Vector) -> Any:
        """For a result."""
        return self.tree(vector)

    def count_matrices(self) -> int:
        return sum(len(shape) > 1 for shape in self.shapes)

    def layers(self, units_first: bool) -> list[tuple[int, int, bool]]:
        """Rows, columns and whether biases follow, as the library's LayerShape has them."""
        layers: list[tuple[int, int, bool]] = []
        for shape in (shape for shape in self.shapes if 0 not in shape):
            size = math.prod(shape)
            if len(shape) > 1:
                rows = shape[0] if units_first else size // shape[-1]
                layers.append((rows, size // rows, False))
            elif units_first and layers and layers[-1][::2] == (size, False):
                layers[-1] = (size, layers[-1][1], True)
            else:
                layers.append((size, 0, True))
        return layers
