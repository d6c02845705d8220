"""Problems whose derivatives JAX takes."""

import hashlib
from contextlib import AbstractContextManager
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cubimax._options import Vector
from cubimax._problem import Definition, FeasibleSet, Function, require_function
from cubimax._shapes import Shapes, is_list_of_numbers, take_apart


def shapes_of(tree: Any, name: str) -> Shapes:
    import jax

    # JAX's own walk would sort a dict's keys, and take each number of a list for an array.
    nodes, build = take_apart(tree)
    leaves, outline = jax.tree_util.tree_flatten(
        nodes, is_leaf=lambda node: node is not nodes and is_list_of_numbers(node)
    )
    return Shapes(leaves, lambda given: build(outline.unflatten(given)), name)


def flat(array: Any) -> Vector:
    return np.asarray(array, np.float64)


class JaxProblem(Definition):
    units_first = False

    def __init__(self, f: Function, *arguments: Any) -> None:
        super().__init__(f, *arguments)
        self.f = f
        self.program = b""

    def begin(self, batch: Any, x: Vector, y: Vector) -> None:
        """What f reads from outside is compiled into it, and may have changed since the last solve."""
        import jax

        program = hashlib.sha256(jax.jit(partial(self.each)).lower(batch, x, y).as_text().encode()).digest()
        if program != self.program:
            self.program = program
            self.compiled_values = jax.jit(partial(self.each))  # A new function, of which JAX has kept nothing
            self.compiled_gradient = jax.jit(partial(self.differentiate), static_argnums=3)
            self.compiled_product = jax.jit(partial(self.multiply), static_argnums=5)

    def context(self) -> AbstractContextManager[Any]:
        import jax
        import jax.experimental

        switch = (jax if hasattr(jax, "enable_x64") else jax.experimental).enable_x64
        wanted: AbstractContextManager[Any] = switch(bool(self.dtype == np.float64))
        return wanted

    def padded(self, rows: int, most: int) -> int:
        """JAX compiles for each length, so there are few. Only a network's rows cost more than that."""
        if self.layers or rows == 1:
            return 1 if rows == 1 else max(16, 1 << (rows - 1).bit_length())
        return most if 8 * rows > most else most // 8

    def batch(self, features: Any, labels: NDArray[Any] | None, rows: int) -> Any:
        import jax

        return jax.device_put((features, labels, np.arange(len(features)) < rows))

    def each(self, batch: Any, x: Any, y: Any) -> Any:
        features, labels, counted = batch
        values = self.f(self.x.tree(x), self.y.tree(y, self.lead(len(counted))), features, labels)
        self.require_values(values, len(counted))
        return values

    def total(self, x: Any, y: Any, batch: Any) -> Any:
        return (self.each(batch, x, y) * batch[2]).sum()

    def differentiate(self, batch: Any, x: Any, y: Any, in_x: bool) -> Any:
        import jax

        value, parts = jax.value_and_grad(self.total, (0, 1))(x, y, batch)
        return value.reshape(1), parts[0] if in_x else None, parts[1]

    def multiply(self, batch: Any, x: Any, y: Any, v: Any, u: Any, in_x: bool) -> Any:
        import jax

        def slopes(moved: dict[str, Any]) -> Any:
            return self.differentiate(batch, moved.get("x", x), moved.get("y", y), in_x)[1:]

        direction = {name: way for name, way in (("x", v), ("y", u)) if way is not None}
        return jax.jvp(slopes, ({name: x if name == "x" else y for name in direction},), (direction,))[1]

    def values(self, batch: Any, x: Vector, y: Vector) -> Vector:
        return flat(self.compiled_values(batch, x, y))

    def gradient(self, batch: Any, x: Vector, y: Vector, in_x: bool) -> tuple[Vector, Vector | None, Vector]:
        value, for_x, for_y = self.compiled_gradient(batch, x, y, in_x)
        return flat(value), flat(for_x) if in_x else None, flat(for_y)

    def product(
        self, batch: Any, x: Vector, y: Vector, v: Vector | None, u: Vector | None, in_x: bool
    ) -> tuple[Vector | None, Vector]:
        for_x, for_y = self.compiled_product(batch, x, y, v, u, in_x)
        return flat(for_x) if in_x else None, flat(for_y)


def from_jax(
    f: Function,
    x0: Any,
    y0: Any,
    *,
    y_per_sample: bool = False,
    feasible_set: FeasibleSet = None,
    network: bool | None = None,
    undecayed: int = 0,
    dtype: Any = None,
) -> Definition:
    """A problem for `solve`, from a function that `jax.jit` can compile.

    `f(x, y, rows, labels)` returns each row's f_i. x0 and y0 are arrays or pytrees, and x and y come in their form.
    The other arguments are as in `from_torch`. JAX's 64-bit mode is set for the calls of f, whatever it is elsewhere.
    """
    require_function(f)
    return JaxProblem(
        f, shapes_of(x0, "x0"), shapes_of(y0, "y0"), y_per_sample, feasible_set, network, undecayed, dtype
    )
