"""Problems whose derivatives PyTorch takes."""

import copy
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, nullcontext
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cubimax._modules import is_module
from cubimax._options import Vector, packed
from cubimax._problem import Definition, FeasibleSet, Function, require_function
from cubimax._shapes import Shapes, take_apart


def trained_parameters(module: Any) -> dict[str, Any]:
    return {name: parameter for name, parameter in module.named_parameters() if parameter.requires_grad}


class ModuleShapes(Shapes):
    """Gives a copy of a module, in which other tensors stand in for its trained parameters."""

    def __init__(self, module: Any, name: str) -> None:
        self.names = list(trained_parameters(module))
        self.module = copy.deepcopy(module).cpu().eval()
        parameters = list(trained_parameters(self.module).values())
        positions = {id(parameter): k for k, parameter in enumerate(parameters)}
        self.places = [
            (part._parameters, own, positions[id(parameter)])
            for part in self.module.modules()
            for own, parameter in part._parameters.items()
            if id(parameter) in positions
        ]
        super().__init__([parameter.double() for parameter in parameters], self.with_tensors, name)
        self.replaced = [*parameters, *trained_parameters(module).values()]
        self.recurrent = [part for part in self.module.modules() if hasattr(part, "_flat_weights_names")]

    def arrays(self, vector: Vector) -> Any:
        return dict(zip(self.names, self.parts(vector), strict=True))

    def with_tensors(self, tensors: Sequence[Any]) -> Any:
        for parameters, name, position in self.places:
            parameters[name] = tensors[position]
        for part in self.recurrent:
            part._flat_weights = [getattr(part, name) for name in part._flat_weights_names]
        return self.module


def shapes_of(start: Any, name: str) -> Shapes:
    return ModuleShapes(start, name) if is_module(start) else Shapes(*take_apart(start), name)


def flat(tensor: Any) -> Vector:
    return packed(tensor.detach().numpy(), np.float64)


def slopes(output: Any, inputs: list[Any], again: bool) -> list[Any]:
    """They are 0 where the output doesn't depend on an input."""
    import torch

    found = [None] * len(inputs)
    if output.requires_grad:
        found = list(torch.autograd.grad(output, inputs, retain_graph=True, create_graph=again, allow_unused=True))
    return [torch.zeros_like(given) if slope is None else slope for slope, given in zip(found, inputs, strict=True)]


def casting_to(kind: Any) -> Callable[[], Any]:
    """For an f with tensors or modules of its own in another type, which PyTorch's products would refuse."""
    import torch

    def cast(value: Any) -> Any:
        if type(value) in (list, tuple):
            return type(value)(map(cast, value))
        return value.to(kind) if isinstance(value, torch.Tensor) and value.is_floating_point() else value

    class Casting(torch.overrides.TorchFunctionMode):
        def __torch_function__(self, function: Any, _types: Any, given: Any = (), named: Any = None) -> Any:
            name = getattr(function, "__name__", "")
            # These change or describe the tensor itself.
            if re.fullmatch("__(i[a-z]+|setitem|get|set)__|.*[^_]_", name):
                return function(*given, **(named or {}))
            return function(*cast(given), **{key: cast(value) for key, value in (named or {}).items()})

    return Casting


class TorchProblem(Definition):
    def __init__(self, f: Function, *arguments: Any) -> None:
        import torch

        super().__init__(f, *arguments)
        self.f = f
        self.type = getattr(torch, self.dtype.name)
        self.last: Any = None  # The arguments and the gradient's graph, as most products follow one at the same point
        self.modules = [shapes for shapes in (self.x, self.y) if isinstance(shapes, ModuleShapes)]
        self.casting: Callable[[], Any] = nullcontext
        for shapes in self.modules:
            shapes.module.to(self.type)
        if self.y_per_sample and isinstance(self.y, ModuleShapes):
            raise ValueError("A module as y0 is shared by all samples. Drop y_per_sample, or give tensors.")

    @contextmanager
    def context(self) -> Iterator[None]:
        import torch

        with ExitStack() as stack:
            stack.enter_context(torch.inference_mode(False))
            stack.enter_context(torch.enable_grad())
            if torch.__version__ >= "2.3":  # Its quicker kernel for attention has no second derivative.
                from torch.nn.attention import SDPBackend, sdpa_kernel

                stack.enter_context(sdpa_kernel(SDPBackend.MATH))
            stack.callback(setattr, self, "last", None)
            yield

    def begin(self, batch: Any, x: Vector, y: Vector) -> None:
        import torch

        point = [self.tensor(x, True), self.tensor(y, True)]
        self.casting = nullcontext
        try:
            value = self.total(batch, *point)
        except RuntimeError as error:
            if not re.search("[Dd]ouble|dtype", str(error)):
                raise
            self.casting = casting_to(self.type)
            value = self.total(batch, *point)
        replaced = [own for shapes in self.modules for own in shapes.replaced if own.requires_grad]
        found = torch.autograd.grad(value, point + replaced, allow_unused=True)
        if any(slope is not None for slope in found[2:]):
            raise ValueError(
                "f reaches a module's own parameters, which would stay untrained. Use the x and y that f gets, and let "
                "the module hold its parameters as attributes only."
            )
        for name in (name for name, slope in zip("xy", found, strict=False) if slope is None):
            raise ValueError(f"f has no gradient in {name}. Use the {name} that it gets, with PyTorch's operations.")

    def batch(self, features: Any, labels: NDArray[Any] | None, rows: int) -> Any:
        import torch

        return torch.from_numpy(features), None if labels is None else torch.from_numpy(labels), rows

    def tensor(self, vector: Vector, is_variable: bool = False) -> Any:
        import torch

        return torch.from_numpy(vector).to(self.type).requires_grad_(is_variable)

    def each(self, batch: Any, x: Any, y: Any) -> Any:
        features, labels, rows = batch
        # The batch is kept, and f may change its arguments.
        own = features.clone(), None if labels is None else labels.clone()
        point = self.x.tree(x), self.y.tree(y, self.lead(rows))
        with self.casting():
            values = self.f(*point, *own)
        self.require_values(values if hasattr(values, "detach") else None, rows)
        return values

    def total(self, batch: Any, x: Any, y: Any) -> Any:
        value = self.each(batch, x, y).sum()
        if not value.requires_grad:
            raise ValueError("f's result has no gradient. Compute it from x and y with PyTorch's operations.")
        return value

    def values(self, batch: Any, x: Vector, y: Vector) -> Vector:
        import torch

        with torch.no_grad():
            return flat(self.each(batch, self.tensor(x), self.tensor(y)))

    def gradient(self, batch: Any, x: Vector, y: Vector, in_x: bool) -> tuple[Vector, Vector | None, Vector]:
        point = [self.tensor(x, True), self.tensor(y, True)]
        value = self.total(batch, *point)
        parts = slopes(value, point[not in_x :], False)
        return flat(value.reshape(1)), flat(parts[0]) if in_x else None, flat(parts[-1])

    def product(
        self, batch: Any, x: Vector, y: Vector, v: Vector | None, u: Vector | None, in_x: bool
    ) -> tuple[Vector | None, Vector]:
        if self.last is None or any(now is not then for now, then in zip((batch, x, y), self.last, strict=False)):
            self.last = None
            point = [self.tensor(x, True), self.tensor(y, True)]
            self.last = batch, x, y, point, self.total(batch, *point), {}
        point, value, known = self.last[3:]
        ways = {k: self.tensor(way) for k, way in enumerate((v, u)) if way is not None}
        if lacking := [k for k in ways if k not in known]:
            known.update(zip(lacking, slopes(value, [point[k] for k in lacking], True), strict=True))
        parts = slopes(sum(known[k] @ way for k, way in ways.items()), point[not in_x :], False)
        return flat(parts[0]) if in_x else None, flat(parts[-1])


def from_torch(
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
    """A problem for `solve`, from a function that PyTorch can differentiate twice.

    Args:
        f: `f(x, y, rows, labels)` returns each row's f_i, which must be strongly concave in y. `rows` is a dense
            batch of features. `labels` has their labels, with texts as positions among the sorted classes, or is None.
        x0, y0: The start, as a tensor, as nested dicts, lists and tuples of tensors, or as a module. f gets x and y
            in the same form. A module comes as a copy in evaluation mode, and its parameters that require a gradient
            are the variables.
        y_per_sample: Each row has its own y, which starts at y0. f then gets y with a first axis for the rows.
        feasible_set: A `Box`, `Simplex` or `Ball` for y, or for each row's y.
        network: Treat x as a network's layers, which get a metric each, momentum, averaging and a budget of 20
            epochs. By default it is one if it has two or more matrices, and at least 1,000 entries.
        undecayed: The number of entries at the end of x that `l2` spares.
        dtype: That of f's arguments. By default it is float32 for a network, and else float64.
    """
    require_function(f)
    return TorchProblem(
        f, shapes_of(x0, "x0"), shapes_of(y0, "y0"), y_per_sample, feasible_set, network, undecayed, dtype
    )
