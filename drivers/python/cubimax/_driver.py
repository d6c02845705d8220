"""A problem in Python, as the extension reads it during one call."""

import math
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
        self.has_probed = False

    def batch(self, features: Vector | tuple[Vector, ...], shape: list[int], numbers: Vector, rows: int) -> Any:
        table: Any
        if isinstance(features, tuple):
            import scipy.sparse

            values, columns, starts = features
            table = scipy.sparse.csr_array((values, columns.astype(int), starts.astype(int)), (rows, *shape))
        else:
            table = features.reshape(-1, *shape).astype(self.problem.dtype, copy=False)
        kind = self.problem.dtype if self.labels == "numbers" else np.int64
        labels = None if self.labels == "none" else numbers.astype(kind, copy=False)
        if rows > 2 and not self.has_probed:
            self.has_probed = True
            self.require_separate_rows(table, labels, rows)
        return self.problem.batch(table, labels, rows)

    def require_separate_rows(self, table: Any, labels: Any, rows: int) -> None:
        """Batches differ from call to call, so an f_i that depends on the other rows would give a wrong result."""
        length = table.shape[0]
        x = self.x0 + 0.05 * np.random.default_rng(0).normal(size=self.x0.size)  # Terms may vanish at the start.
        y = np.tile(self.y0 + 0.01, math.prod(self.problem.lead(length)))

        def values_of(order: Any) -> Vector:
            batch = self.problem.batch(table[order], None if labels is None else labels[order], rows)
            with np.errstate(all="ignore"):
                return self.problem.values(batch, x.copy(), y.copy())[: rows // 2]

        order = np.arange(length)
        among_all, among_some = values_of(order), values_of(np.where(order < rows // 2, order, 0))
        sound = np.isfinite(among_all) & np.isfinite(among_some)
        slack = math.sqrt(np.finfo(self.problem.dtype).eps) * np.abs(among_all[sound]).max(initial=0)
        if np.any(np.abs(among_all[sound] - among_some[sound]) > slack):
            raise ValueError(
                f"{self.name}: a row's f_i changes with the other rows of its batch, or from call to call. Compute it "
                "from its own row alone: with no mean over the rows, no dropout and no statistics of the batch."
            )
