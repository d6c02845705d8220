"""Features and labels in the forms that the library reads."""

import contextlib
import sys
import unicodedata
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cubimax._options import Vector, packed, real_array


@dataclass
class Labels:
    values: Vector
    dtype: np.dtype[Any]
    names: list[str] = field(default_factory=list)  # If there are any, the values are positions among them.
    originals: list[Any] = field(default_factory=list)  # One for each name


@dataclass
class Rows:
    split: str
    shape: tuple[int, ...]
    type: str
    values: NDArray[Any]
    columns: NDArray[np.int32] | None = None
    starts: NDArray[np.int64] | None = None
    labels: Labels | None = None
    groups: Labels | None = None

    def __len__(self) -> int:
        return len(self.values) if self.starts is None else len(self.starts) - 1


def is_sparse(value: object) -> bool:
    return "scipy.sparse" in sys.modules and bool(sys.modules["scipy.sparse"].issparse(value))


def readable(array: NDArray[Any]) -> NDArray[Any]:
    """In the type that the same values would get from a file. It is the array itself if that fits."""
    if array.dtype.itemsize == 1 and array.dtype.kind != "i":
        return packed(array.view(np.uint8), np.uint8)
    narrow = array.dtype.itemsize <= (4 if array.dtype.kind == "f" else 2)
    return packed(array, np.float32 if narrow else np.float64)


def sparse_rows(matrix: Any, split: str, name: str) -> Rows:
    if matrix.ndim != 2:
        raise ValueError(f"{name} has shape {matrix.shape}. Give a sparse matrix with a row for each sample.")
    # SciPy's own loops trust a matrix's indices.
    if matrix.format in ("csr", "csc", "bsr"):
        parts = matrix.data, matrix.indices, matrix.indptr
        type(matrix)(parts, shape=matrix.shape, copy=False).check_format(full_check=True)
        if np.any(np.diff(matrix.indptr) < 0):
            raise ValueError(f"{name} has an indptr that falls. Correct the matrix.")
    elif matrix.format == "coo":
        matrix = type(matrix)((matrix.data, (matrix.row, matrix.col)), shape=matrix.shape)
    matrix = matrix.tocsr()
    if not matrix.has_canonical_format:
        matrix = matrix.copy()
        matrix.sum_duplicates()
    values = real_array(matrix.data[: matrix.nnz], name)
    columns = packed(matrix.indices[: matrix.nnz], np.int32)
    starts = packed(matrix.indptr, np.int64)
    return Rows(split, (matrix.shape[1],), values.dtype.name, readable(values), columns, starts)


def rows_of(features: Any, split: str, name: str) -> Rows:
    if is_sparse(features):
        return sparse_rows(features, split, name)
    array = real_array(features, name)
    if not 1 <= array.ndim <= 4 or 0 in array.shape[1:]:
        raise ValueError(f"{name} has shape {array.shape}. Give [N, D], [N, H, W] or [N, C, H, W], with values in it.")
    return Rows(split, array.shape[1:] or (1,), array.dtype.name, readable(array))


def named_labels(array: NDArray[Any], name: str) -> Labels:
    positions: dict[Any, int] = {}
    try:
        values = np.fromiter((positions.setdefault(label, len(positions)) for label in array.tolist()), np.float64)
    except TypeError:
        raise TypeError(f"{name} must hold a number or a text for each row.") from None
    names = []
    for position, label in enumerate(positions):
        text = label.decode(errors="surrogateescape") if isinstance(label, bytes) else label
        if not isinstance(text, str) or not text.strip() or "\0" in text:
            row = np.argmax(values == position)
            raise ValueError(
                f"{name}, row {row} (from 0): {label!r} is not a label. Give numbers alone, or texts alone."
            )
        names.append(text.strip())
    return Labels(values, array.dtype, names, list(positions))


def require_distinct(labels: Labels, name: str) -> None:
    """As in a file, texts are one class if they differ only in outer blanks or Unicode's forms, or spell one number."""
    keys: list[Any] = [unicodedata.normalize("NFC", text) for text in labels.names]
    with contextlib.suppress(ValueError):
        keys = [float(text) for text in keys]
    seen: dict[Any, Any] = {}
    for key, label in zip(keys, labels.originals, strict=True):
        if seen.setdefault(key, label) != label:
            raise ValueError(f"{name} has {seen[key]!r} and {label!r}, which would be one class. Rename one of them.")


def labels_of(labels: Any, rows: int, name: str) -> Labels | None:
    if labels is None:
        return None
    if is_sparse(labels) or np.ma.is_masked(labels):
        raise TypeError(f"{name} is sparse or masked. Give a plain array, with a value for each row.")
    array = np.asarray(labels.detach().cpu() if hasattr(labels, "detach") else labels)
    if array.shape not in [(rows,), (rows, 1)]:
        raise ValueError(f"{name} has shape {array.shape}, and there are {rows} rows. Give one value for each row.")
    array = array.reshape(rows)
    if array.dtype.kind == "O" and all(isinstance(label, int | float | np.number | np.bool_) for label in array):
        array = np.array(array.tolist())
    if array.dtype.kind in "OSUT":
        return named_labels(array, name)
    values = packed(real_array(array, name), np.float64)
    if array.dtype.kind in "iu" and rows > 0 and np.abs(values).max() >= 2**53:
        raise ValueError(f"{name} has whole numbers beyond 2**53, which can't be told apart. Number them from 0.")
    return Labels(values, array.dtype)
