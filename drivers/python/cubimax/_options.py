"""Keyword arguments as the settings of a run."""

import difflib
import numbers
import os
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from cubimax._library import core

Vector: TypeAlias = NDArray[np.float64]
Setting: TypeAlias = tuple[str, str | bytes | Vector]


class Option(NamedTuple):
    use: str
    placeholder: str
    help: str


TABLE = {name.replace("-", "_"): Option(*rest) for name, *rest in core.options()}
FLAGS = {name for name, option in TABLE.items() if not option.placeholder}
READING = {name for name, option in TABLE.items() if option.use == "reading"}
ADVERSARY = {name for name, option in TABLE.items() if option.use == "adversary"}
OF_SOLVE = (TABLE.keys() | {"config"}) - {"problem", "data"}


def options() -> dict[str, str]:
    """The options that `solve` takes, each with a line of help. `cubimax solve --help` has their defaults too."""
    return {name: option.help for name, option in TABLE.items() if name in OF_SOLVE}


def real_array(values: Any, name: str) -> NDArray[Any]:
    """In the type that it has, unless it is made of objects."""
    if np.ma.is_masked(values):
        raise ValueError(f"{name} has masked values. Fill them in, or drop their rows.")
    if hasattr(values, "detach"):
        values = values.detach().cpu()
    try:
        array = np.asarray(values)
        if array.dtype.kind in "OV" and array.ndim > 0 and not array.dtype.names:
            array = array.astype(np.float64)
    except (TypeError, ValueError, OverflowError) as error:
        kind = TypeError if isinstance(error, TypeError) else ValueError
        raise kind(f"{name} is not an array of real numbers: {error}") from None
    if array.dtype.kind not in "biuf":
        held = array.dtype if isinstance(values, np.ndarray) or array.ndim > 0 else type(values).__name__
        raise TypeError(f"{name} must hold real numbers, and not {held}.")
    return array


def packed(array: NDArray[Any], kind: Any) -> NDArray[Any]:
    """As the extension reads arrays. It is the array itself if that fits."""
    return np.require(array, kind, ["C", "A"])


def is_flag(value: object) -> bool:
    return isinstance(value, bool | np.bool_)


def scalar_text(name: str, value: object) -> str:
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if is_flag(value) and name != "positive":
        if name not in FLAGS:
            raise TypeError(f"{name} takes a value, and not {value}.")
        return "true" if value else "false"
    if isinstance(value, str | bytes | os.PathLike):
        text = os.fsdecode(value)
        if "\0" in text:
            raise ValueError(f"{name} has a null character. Remove it.")
        return text
    if isinstance(value, numbers.Integral | np.bool_):
        return str(int(value))
    if isinstance(value, numbers.Real):
        number = float(value)
        return str(int(number)) if number.is_integer() and abs(number) < 2**53 else repr(number)
    wanted = "a name, a path or an instance of torch.nn.Module" if name == "model" else "a number, a text or a list"
    raise TypeError(f"{name} can't be of type {type(value).__name__}. Give {wanted}.")


def setting_value(name: str, value: Any) -> str | Vector:
    if name in ("x0", "y0") and not isinstance(value, str):
        vector = np.array(real_array(value, name), np.float64, order="C").ravel()
        if vector.size == 0:
            raise ValueError(f"{name} is empty. Give its entries, or leave it out.")
        return vector
    if "," in TABLE.get(name, Option("", "", "")).placeholder and np.ndim(value) == 1:
        return ",".join(scalar_text(name, entry) for entry in value)
    return scalar_text(name, value)


def settings_of(given: Mapping[str, Any], known: Collection[str], function: str) -> list[Setting]:
    """None leaves an option at its default."""
    for name in given:
        if name not in known:
            near = difflib.get_close_matches(name.replace("-", "_"), list(known), 1)
            hint = f"Did you mean {near[0]!r}?" if near else "cubimax.options() lists those of solve()."
            raise TypeError(f"{function}() has no option {name!r}. {hint}")
    return [(name.replace("_", "-"), setting_value(name, value)) for name, value in given.items() if value is not None]


def count(name: str, value: object, least: int = 1) -> int | None:
    if value is None:
        return None
    if is_flag(value) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name} must be a whole number, and not {type(value).__name__}.")
    if not least <= int(value) < 2**62:
        raise ValueError(f"{name} is {value}. Give at least {least}, and under 2**62.")
    return int(value)


def amount(name: str, value: object, may_be_zero: bool = False) -> float | None:
    if value is None:
        return None
    if is_flag(value) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number, and not {type(value).__name__}.")
    if not (0 < float(value) < np.inf or (may_be_zero and float(value) == 0)):
        raise ValueError(f"{name} is {value}. Give a finite number {'from' if may_be_zero else 'above'} 0.")
    return float(value)


def flag(name: str, value: object) -> bool:
    if not is_flag(value):
        raise TypeError(f"{name} must be True or False, and not {type(value).__name__}.")
    return bool(value)
