"""A PyTorch module's way to the library's own kernels, through ONNX, and back."""

import contextlib
import copy
import io
import logging
import sys
import tempfile
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cubimax._library import core

Tensors = dict[str, NDArray[Any]]
MOST_CHANNELS = 4


def is_module(value: object) -> bool:
    return "torch" in sys.modules and isinstance(value, sys.modules["torch"].nn.Module)


def input_shapes(shape: tuple[int, ...]) -> list[tuple[int, ...]]:
    """Those in which the library can give a model rows of that shape."""
    shapes = [shape, (int(np.prod(shape)),)]
    if len(shape) == 2:
        shapes.insert(0, (1, *shape))
    if len(shape) == 3 and shape[2] <= MOST_CHANNELS < shape[0]:
        shapes.insert(0, (shape[2], *shape[:2]))
    return shapes


def fitting_input(module: Any, shape: tuple[int, ...], values: NDArray[Any]) -> Any:
    import torch

    failures = []
    for own in input_shapes(shape):
        samples = torch.tensor(values.reshape(-1, *own), dtype=torch.float32)
        try:
            with torch.no_grad():
                output = module(samples.clone())
        except (RuntimeError, ValueError, IndexError) as error:
            failures.append(str(error))
            continue
        if isinstance(output, torch.Tensor) and output.ndim in (1, 2) and len(output) == len(samples):
            return samples
        failures.append(f"It returns {getattr(output, 'shape', type(output).__name__)} for {len(samples)} rows.")
    raise ValueError(f"The module must turn rows of shape {shape} into a row of scores each. {failures[0]}")


@contextlib.contextmanager
def quiet_exporter() -> Iterator[None]:
    logger = logging.getLogger("torch.onnx")
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        with warnings.catch_warnings(), contextlib.redirect_stdout(io.StringIO()):
            warnings.simplefilter("ignore")
            yield
    finally:
        logger.setLevel(level)


def export(module: Any, shape: tuple[int, ...]) -> bytes:
    """Keeps every parameter apart, and under its own name."""
    import torch

    if frozen := [name for name, parameter in module.named_parameters() if not parameter.requires_grad]:
        raise ValueError(
            f"model= trains every parameter, and {frozen[0]!r} is frozen. Make it a buffer, or use from_torch()."
        )
    own = copy.deepcopy(module).cpu().float().eval()
    samples = fitting_input(own, shape, np.random.default_rng(0).random((2, *shape)))
    with tempfile.TemporaryDirectory() as folder, quiet_exporter():
        path = str(Path(folder, "module.onnx"))
        try:
            if torch.__version__ >= "2.9":
                torch.onnx.export(own, (samples,), path, optimize=False, verbose=False)
            else:
                as_it_is = torch.onnx.TrainingMode.PRESERVE
                torch.onnx.export(own, (samples,), path, do_constant_folding=False, training=as_it_is)
            return core.read_model(path)
        except ImportError as error:
            raise ImportError(f"model= needs PyTorch's ONNX exporter: pip install onnx onnxscript ({error})") from error
        except (core.Failure, RuntimeError) as error:
            cause = str(error.args[-1] if isinstance(error, core.Failure) else error).replace(f"{path}: ", "")
            raise ValueError(f"The kernels can't train this module, but from_torch() can. The cause: {cause}") from None


def stored_tensors(model: bytes) -> Tensors:
    import onnx.numpy_helper

    return {own.name: onnx.numpy_helper.to_array(own) for own in onnx.load_from_string(model).graph.initializer}


def layout_of(model: bytes) -> tuple[list[str], set[tuple[int, ...]]]:
    """It doesn't depend on the weights, although an exporter merges those that are equal."""
    import onnx

    graph = onnx.load_from_string(model).graph
    operations = [node.op_type for node in graph.node if node.op_type != "Identity"]
    return operations, {tuple(own.dims) for own in graph.initializer}


def require_same_layout(model: bytes, kept: Path) -> None:
    if layout_of(model) != layout_of(kept.read_bytes()):
        raise ValueError(f"model has other layers than {kept}, which the run began with. Choose another output.")


def assign(tensor: Any, values: NDArray[Any]) -> None:
    import torch

    if [side for side in tensor.shape if side != 1] != [side for side in values.shape if side != 1]:
        raise ValueError(f"it has a tensor of shape {tuple(tensor.shape)} where the run has {values.shape}")
    tensor.data.copy_(torch.tensor(values).reshape(tensor.shape))


def load_by_name(module: Any, named: Tensors) -> None:
    for name, parameter in module.named_parameters():
        if name not in named:
            raise ValueError(f"the run has no tensor {name!r}")
        assign(parameter, named[name])


def load_named(module: Any, named: Any) -> None:
    """For the x of a problem in Python, which need not have all of the module's parameters."""
    own = dict(module.named_parameters())
    if not isinstance(named, dict):
        raise TypeError("load_into() needs an x0 that is a module, or a dict of its parameters.")
    for name, values in named.items():
        if name not in own or tuple(own[name].shape) != np.shape(values):
            raise ValueError(f"The module has no parameter {name!r} of shape {np.shape(values)}, and stays as it was.")
    for name, values in named.items():
        assign(own[name], values)


def layers_in_use(module: Any, samples: Any) -> list[Any]:
    """Those with weights, in the order of their first use."""
    layers: dict[Any, None] = {}
    weighted = [part for part in module.modules() if "weight" in part._parameters or hasattr(part, "running_mean")]
    hooks = [part.register_forward_hook(lambda used, *_: layers.update({used: None})) for part in weighted]
    module(samples.clone())
    for hook in hooks:
        hook.remove()
    return list(layers)


def load_by_order(module: Any, samples: Any, trained: Tensors) -> None:
    """Pairs the module's layers with the run's. A normalisation that was folded into a layer only adds its bias."""
    stems = [name.removesuffix(".weight") for name in trained if name.endswith(".weight")]
    layers = layers_in_use(module, samples)
    while layers:
        layer = layers.pop(0)
        if layer.weight is None:
            continue
        if not stems:
            raise ValueError("it has more layers than the run")
        stem = stems.pop(0)
        assign(layer.weight, trained[f"{stem}.weight"])
        bias = trained.get(f"{stem}.bias", np.zeros(len(layer.weight)))
        norm = layers[0] if layers and getattr(layers[0], "running_mean", None) is not None else None
        following = trained[f"{stems[0]}.weight"].shape if stems else ()
        if norm is not None and following not in [(norm.num_features,), (norm.num_features, 1)]:
            layers.pop(0).reset_parameters()
            norm.running_var.fill_(1 - norm.eps)
            assign(norm.running_mean, -bias)
            bias = np.zeros_like(bias)
        if getattr(layer, "bias", None) is not None:
            assign(layer.bias, bias)
    if stems:
        raise ValueError("it has fewer layers than the run")


def loaded_copies(module: Any, samples: Any, stored: Tensors, trained: Tensors, causes: list[str]) -> Iterator[Any]:
    loaders: list[Callable[[Any], None]] = [
        lambda own: load_by_name(own, stored or trained),
        lambda own: load_by_order(own, samples, trained),
    ]
    for load in loaders:
        own = copy.deepcopy(module)
        try:
            for name, buffer in own.named_buffers():
                if name in stored:
                    assign(buffer, stored[name])
            load(own)
        except ValueError as error:
            causes.append(str(error))
        else:
            yield own


def load_into(module: Any, stored: Tensors, trained: Tensors, probe: NDArray[Any], scores: NDArray[Any]) -> None:
    """Changes the module only if it then gives the run's `scores` on the `probe`.

    `stored` has the tensors of the run's ONNX file, if it began with one, and `trained` its layers in their order.
    """
    import torch

    plain = copy.deepcopy(module).cpu().float().eval()
    samples = fitting_input(plain, probe.shape[1:], probe)
    scores = scores.reshape(len(probe), -1)
    causes: list[str] = []
    for own in loaded_copies(plain, samples, stored, trained, causes):
        with torch.no_grad():
            given = own(samples.clone()).reshape(len(probe), -1).double()
        # The library leaves a last softmax out, and takes the difference of two outputs for one score.
        wanted = torch.tensor(scores)
        if (given.shape[1], wanted.shape[1]) == (2, 1):
            pairs = [(given[:, 1:] - given[:, :1], wanted), (given[:, 1:], wanted.sigmoid())]
        else:
            pairs = [(given, wanted), (given, wanted.softmax(1)), (given, wanted.log_softmax(1))]
        if any(a.shape == b.shape and (a - b).abs().max() <= 1e-3 * b.abs().max() + 1e-6 for a, b in pairs):
            module.load_state_dict(own.state_dict())
            return
        causes.append("with the run's weights it gives other scores than the run")
    raise ValueError(f"The module is not the run's model, and stays as it was: {'; '.join(dict.fromkeys(causes))}.")
