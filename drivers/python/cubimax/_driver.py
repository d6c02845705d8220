"""A problem in Python, as the extension reads it during one call."""

from typing import Any

import numpy as np

from cubimax._options import Vector
from cubimax._problem import Definition


class Driver:
    def __init__(self, problem: Definition, labels: str) -> None:
        self.problem, self.labels = problem, labels
        self.name, self.y_per_sample, self.bounds = problem.name, problem.y_per_sample, problem.bounds
        self.x0, self.y0 = problem.x.start, problem.y.start
        self.layers, self.undecayed = problem.layers, problem.undecayed
        self.is_single_precision = bool(problem.dtype == np.float32)
        self.takes_sparse, self.padded = problem.takes_sparse, problem.padded
        self.values, self.gradient, self.product = problem.values, problem.gradient, problem.product
        self.signature = "nan"  # As `add_driver` finds it

    def batch(self, features: Vector | tuple[Vector, ...], shape: list[int], numbers: Vector, rows: int) -> Any:
        """Sparse features come as the three arrays of CSR."""
        table: Any
        if isinstance(features, tuple):
            import scipy.sparse

            values, columns, starts = features
            table = scipy.sparse.csr_array((values, columns.astype(int), starts.astype(int)), (rows, *shape))
        else:
            table = features.reshape(-1, *shape).astype(self.problem.dtype, copy=False)
        kind = self.problem.dtype if self.labels == "numbers" else np.int64
        return self.problem.batch(table, None if self.labels == "none" else numbers.astype(kind, copy=False), rows)
