"""A problem of the suite, and its answer without cubimax."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import scipy.optimize
import scipy.sparse

Array = Any  # Of NumPy, SciPy or JAX
Objective = Callable[[Array], tuple[Array, Array]]
# Takes NumPy or its twin in JAX, and the features in that library's form. Gives Φ and ∇Φ without the decay.
Envelope = Callable[[Any, Array], Objective]


@dataclass
class Case:
    formula: str
    features: Array
    labels: Array
    envelope: Envelope
    size: int  # Of the envelope's argument
    options: list[str] = field(default_factory=list)
    l2: float = 1e-4
    undecayed: int = 0
    units: Array = 1.0  # The peers measure each variable in its unit.
    from_saddle: bool = False  # The peers would stay at 0, so they start beside it.
    built_in: list[str] = field(default_factory=list)  # The options that make `dro` the same problem
    groups: Array = None

    def write(self, path: Path, for_built_in: bool = False) -> None:
        with h5py.File(path, "w") as file:
            if scipy.sparse.issparse(self.features):
                group = file.create_group("train/features")
                group.update({name: getattr(self.features, name) for name in ("data", "indices", "indptr")})
                group.attrs["shape"] = self.features.shape
            else:
                file["train/features"] = self.features
            if self.groups is not None:
                file["train/groups"] = self.groups
                file["train/labels"] = self.labels if for_built_in else self.labels + 2 * self.groups
            elif self.labels is not None:
                file["train/labels"] = self.labels

    def start(self) -> Array:
        return np.random.default_rng(0).normal(size=self.size) * (1e-2 if self.from_saddle else 0)

    def objective(self, xp: Any, features: Array) -> Objective:
        """With the decay, and in the units."""
        envelope = self.envelope(xp, features)
        decay = self.l2 * (np.arange(self.size) < self.size - self.undecayed)

        def scaled(z: Array) -> tuple[Array, Array]:
            x = z * self.units
            value, gradient = envelope(x)
            return value + (decay * x) @ x / 2, (gradient + decay * x) * self.units

        return scaled

    def by_lbfgs(self) -> float:
        limits = {"gtol": 2e-7, "ftol": 0, "maxcor": 30, "maxiter": 10**5, "maxfun": 10**5}
        objective = self.objective(np, self.features)
        return float(scipy.optimize.minimize(objective, self.start(), jac=True, method="L-BFGS-B", options=limits).fun)
