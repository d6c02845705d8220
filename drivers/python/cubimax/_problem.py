"""Problems whose functions are written in Python."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cubimax._options import Vector, amount, count, flag, packed, real_array
from cubimax._shapes import Shapes, take_apart

SMALLEST_NETWORK = 1000


@dataclass(frozen=True)
class Box:
    """low ≤ y ≤ high. Each is one number, or has an entry for each of y's, and may be infinite."""

    low: ArrayLike = -math.inf
    high: ArrayLike = math.inf


@dataclass(frozen=True)
class Simplex:
    """y ≥ 0, with entries that add up to `total`."""

    total: float = 1.0


@dataclass(frozen=True)
class Ball:
    """‖y‖ ≤ radius, in the Euclidean norm."""

    radius: float = 1.0


FeasibleSet: TypeAlias = Box | Simplex | Ball | None
Function: TypeAlias = Callable[[Any, Any, Any, Any], Any]


def bounds_of(feasible: FeasibleSet) -> tuple[Any, ...]:
    if isinstance(feasible, Box):
        ends = (
            real_array(end, "A Box's bound").astype(float).ravel().tolist() for end in (feasible.low, feasible.high)
        )
        return "box", *ends
    if isinstance(feasible, Simplex):
        return "simplex", amount("A Simplex's total", feasible.total) or 1.0
    if isinstance(feasible, Ball):
        return "ball", amount("A Ball's radius", feasible.radius) or 1.0
    if feasible is not None:
        raise TypeError(f"feasible_set must be a cubimax.Box, Simplex or Ball, and not {type(feasible).__name__}.")
    return ("none",)


def require_function(f: object) -> None:
    if not callable(f):
        raise TypeError(f"f must be a function of (x, y, rows, labels), and not {type(f).__name__}.")


def require_shape(shape: Any, wanted: tuple[int, ...], what: str) -> None:
    if shape is None or tuple(shape) != wanted:
        given = "no array" if shape is None else f"shape {tuple(shape)}"
        raise ValueError(f"{what} must have shape {wanted}, and has {given}.")


class Definition(ABC):
    """A problem as the library calls it: on flat vectors of float64, and on batches that it has made itself.

    A v or a u of None is 0, and a result in x is None unless it is wanted.
    """

    takes_sparse = False
    units_first = True

    def __init__(
        self,
        source: object,
        x: Shapes,
        y: Shapes,
        y_per_sample: bool,
        feasible_set: FeasibleSet,
        network: bool | None,
        undecayed: int,
        dtype: Any = np.float64,
    ) -> None:
        self.name = "python:" + str(getattr(source, "__name__", type(source).__name__)).strip("<>")
        self.x, self.y = x, y
        self.y_per_sample = flag("y_per_sample", y_per_sample)
        self.bounds = bounds_of(feasible_set)
        guess = x.count_matrices() > 1 and x.start.size >= SMALLEST_NETWORK
        self.layers = x.layers(self.units_first) if (guess if network is None else flag("network", network)) else []
        self.undecayed = count("undecayed", undecayed, 0) or 0
        name = ("float32" if self.layers else "float64") if dtype is None else getattr(dtype, "__name__", str(dtype))
        if name.removeprefix("torch.") not in ("float", "float32", "float64"):
            raise ValueError(f"dtype is {dtype}. Give float32 or float64.")
        self.dtype: np.dtype[Any] = np.dtype(name.removeprefix("torch."))

    def outline(self) -> str:
        return f"x of {self.x.start.size} entries, y of {self.y.start.size}{' per sample' * self.y_per_sample}"

    def lead(self, rows: int) -> tuple[int, ...]:
        return (rows,) if self.y_per_sample else ()

    def require_values(self, values: Any, rows: int) -> None:
        require_shape(getattr(values, "shape", None), (rows,), "f's result, with each row's f_i,")
        if not str(values.dtype).endswith(("float64", self.dtype.name)):
            raise TypeError(f"f turns {self.dtype} into {values.dtype}. Keep the type, or give dtype=.")

    def context(self) -> AbstractContextManager[Any]:
        """All calls below happen within it."""
        return nullcontext()

    def padded(self, rows: int, most: int) -> int:  # noqa: ARG002
        """The length that it wants so many rows to be filled up to. No batch has over `most`, a power of 2."""
        return rows

    def begin(self, batch: Any, x: Vector, y: Vector) -> None:
        """The first call in each context, at the start. It raises if f is plainly unfit."""
        self.values(batch, x, y)

    @abstractmethod
    def batch(self, features: Any, labels: NDArray[Any] | None, rows: int) -> Any:
        """Only the first `rows` count."""

    @abstractmethod
    def values(self, batch: Any, x: Vector, y: Vector) -> Vector: ...

    @abstractmethod
    def gradient(self, batch: Any, x: Vector, y: Vector, in_x: bool) -> tuple[Vector, Vector | None, Vector]:
        """Σ f_i, and its gradient in x and in y."""

    @abstractmethod
    def product(
        self, batch: Any, x: Vector, y: Vector, v: Vector | None, u: Vector | None, in_x: bool
    ) -> tuple[Vector | None, Vector]: ...


class Problem(ABC):
    """A problem with derivatives by hand, in NumPy. `check_derivatives` tests them.

    A subclass gives the three methods, and sets x0 and y0, in `__init__` or as class attributes.

    In the methods, x and v have the shape of x0, and y and u that of y0. With `y_per_sample`, y0 is one sample's y,
    and y and u have a first axis for the rows. `rows` is an array of features, or a SciPy CSR array if the data is
    sparse. `labels` is None if the data has none. The arguments are read-only.
    """

    x0: ArrayLike
    y0: ArrayLike
    y_per_sample: bool = False
    feasible_set: FeasibleSet = None
    undecayed: int = 0  # The last entries of x, which l2 spares

    def __init__(self, x0: ArrayLike | None = None, y0: ArrayLike | None = None, **more: Any) -> None:
        for name, value in {"x0": x0, "y0": y0, **more}.items():
            if name not in Problem.__annotations__:
                raise TypeError(f"Problem() has no argument {name!r}. It takes {', '.join(Problem.__annotations__)}.")
            if value is not None:
                setattr(self, name, value)

    @abstractmethod
    def values(self, x: Any, y: Any, rows: Any, labels: Any) -> ArrayLike:
        """Each row's f_i."""

    @abstractmethod
    def gradient(self, x: Any, y: Any, rows: Any, labels: Any) -> tuple[ArrayLike, ArrayLike]:
        """The gradient of Σ f_i over the rows, in x and in y."""

    @abstractmethod
    def product(self, x: Any, y: Any, rows: Any, labels: Any, v: Any, u: Any) -> tuple[ArrayLike, ArrayLike]:
        """The Hessian of Σ f_i times (v, u): H11 v + H12 u, and H21 v + H22 u."""


def frozen(array: Any) -> Any:
    if array is not None:
        getattr(array, "data" if hasattr(array, "indptr") else "real").flags.writeable = False
    return array


class ByHand(Definition):
    takes_sparse = True

    def __init__(self, problem: Problem) -> None:
        for name in (name for name in ("x0", "y0") if not hasattr(problem, name)):
            raise TypeError(f"{type(problem).__name__} has no {name}. Set it to the start, as an array.")
        x, y = (Shapes(*take_apart(real_array(getattr(problem, name), name)), name) for name in ("x0", "y0"))
        super().__init__(problem, x, y, problem.y_per_sample, problem.feasible_set, False, problem.undecayed)
        self.problem = problem

    def batch(self, features: Any, labels: NDArray[Any] | None, rows: int) -> Any:
        return frozen(features), frozen(labels), self.lead(rows)

    def point(self, batch: Any, x: Vector, y: Vector) -> tuple[Any, Any]:
        return frozen(self.x.tree(x)), frozen(self.y.tree(y, batch[2]))

    def checked(self, given: Any, wanted: tuple[int, ...], what: str) -> Vector:
        what = f"{what} of {type(self.problem).__name__}"
        array = real_array(given, what)
        require_shape(wanted if array.size == math.prod(wanted) == 1 else array.shape, wanted, what)
        return packed(array, np.float64).reshape(-1)

    def pair(self, given: Any, batch: Any, method: str) -> tuple[Vector, Vector]:
        if not isinstance(given, tuple | list) or len(given) != 2:
            raise TypeError(f"{type(self.problem).__name__}.{method}() must return a pair: its parts in x and in y.")
        in_x = self.checked(given[0], self.x.shapes[0], f"The first part of {method}()")
        return in_x, self.checked(given[1], batch[2] + self.y.shapes[0], f"The second part of {method}()")

    def values(self, batch: Any, x: Vector, y: Vector) -> Vector:
        given = self.problem.values(*self.point(batch, x, y), *batch[:2])
        return self.checked(given, batch[0].shape[:1], "The result of values()")

    def gradient(self, batch: Any, x: Vector, y: Vector, in_x: bool) -> tuple[Vector, Vector, Vector]:  # noqa: ARG002
        parts = self.pair(self.problem.gradient(*self.point(batch, x, y), *batch[:2]), batch, "gradient")
        return self.values(batch, x, y).sum(keepdims=True), *parts

    def product(
        self,
        batch: Any,
        x: Vector,
        y: Vector,
        v: Vector | None,
        u: Vector | None,
        in_x: bool,  # noqa: ARG002
    ) -> tuple[Vector, Vector]:
        direction = self.point(batch, np.zeros_like(x) if v is None else v, np.zeros_like(y) if u is None else u)
        given = self.problem.product(*self.point(batch, x, y), batch[0], batch[1], *direction)
        return self.pair(given, batch, "product")


def definition_of(problem: object) -> Definition:
    if isinstance(problem, Problem):
        return ByHand(problem)
    if isinstance(problem, Definition):
        return problem
    raise TypeError(
        "problem must be a built-in's name, an instance of a cubimax.Problem, or made by from_torch() or from_jax(), "
        f"and not {problem!r}."
    )
