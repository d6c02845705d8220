"""Local minimax points of min_x max_y (1/N) Σ f_i(x, y), by stochastic Cubic-LocalMinimax over MPI.

    result = cubimax.solve("auc", (features, labels), l2=1e-3)

`solve` takes a built-in problem, or one from `from_torch`, `from_jax` or `Problem`. `cubimax.estimators` has the
built-in ones for scikit-learn.
"""

from cubimax._errors import Interrupted, NumericalError
from cubimax._jax import from_jax
from cubimax._library import core
from cubimax._options import options
from cubimax._problem import Ball, Box, Problem, Simplex
from cubimax._progress import Iteration
from cubimax._ranks import rank, ranks
from cubimax._result import Certificate, Result, certify, evaluate, load, predict
from cubimax._solve import check_derivatives, solve
from cubimax._torch import from_torch

__version__: str = core.version
__all__ = [
    "Ball",
    "Box",
    "Certificate",
    "Interrupted",
    "Iteration",
    "NumericalError",
    "Problem",
    "Result",
    "Simplex",
    "certify",
    "check_derivatives",
    "evaluate",
    "from_jax",
    "from_torch",
    "load",
    "options",
    "predict",
    "rank",
    "ranks",
    "solve",
]
