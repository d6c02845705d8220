"""The suite at its two sizes."""

from collections.abc import Callable
from pathlib import Path

import envelopes
import numpy as np
import scipy.sparse
from case import Case


def read_libsvm(path: Path) -> envelopes.Table:
    lines = [line.split() for line in path.read_text().splitlines()]
    columns, values = np.array([pair.split(":") for line in lines for pair in line[1:]], dtype=float).T
    starts = np.cumsum([0] + [len(line) - 1 for line in lines])
    labels = np.array([float(line[0]) > 0 for line in lines], dtype=int)
    return scipy.sparse.csr_matrix((values, columns.astype(int) - 1, starts)), labels


def cases(small: bool, seed: int = 0, a9a: Path | None = None) -> dict[str, Callable[[], Case]]:
    """Without a9a, the reweighted problems get generated rows of its shape."""

    def rng() -> np.random.Generator:
        return np.random.default_rng(seed)

    rows, columns = (600, 8) if small else (20000, 50)
    table = read_libsvm(a9a) if a9a else envelopes.census(rng(), *((1500, 3) if small else (32561, 14)))
    features, labels = table
    scales = rng().permutation(np.logspace(-3, 4, features.shape[1]))
    scaled = (features @ scipy.sparse.diags(scales)).tocsr(), labels
    groups = 2 * features[:, 72 if a9a else 0].toarray().ravel().astype(int) + labels  # In a9a, a column for sex
    saddles = [(20, 10), (40, 1e4)] if small else [(200, 10), (200, 1e4), (1000, 1e4)]
    policies = [(400, 10), (400, 60)] if small else [(5000, 50), (5000, 400), (5000, 2000)]

    def later(make: Callable[..., Case], *sizes: float) -> Callable[[], Case]:
        return lambda: make(rng(), *sizes)

    return {
        **{f"saddle-{size}-{top:g}": later(envelopes.saddle, size, top) for size, top in saddles},
        "entropy": lambda: envelopes.entropy(8.0 + seed),
        **{f"policy-{size}": later(envelopes.policy, count, size) for count, size in policies},
        "kl-1": lambda: envelopes.reweighted(table, "kl", 1),
        "kl-0.1": lambda: envelopes.reweighted(table, "kl", 0.1),
        "kl-scaled": lambda: envelopes.reweighted(scaled, "kl", 1),
        "chi2-0.1": lambda: envelopes.reweighted(table, "chi2", 0.1),
        "chi2-capped": lambda: envelopes.reweighted(table, "chi2", 1, cap=2),
        "groups-0.1": lambda: envelopes.reweighted(table, "kl", 0.1, groups=groups),
        "groups-0.01": lambda: envelopes.reweighted(table, "kl", 0.01, groups=groups),
        "gan": later(envelopes.gan, rows // 2, 3 if small else 8),
        "instruments": later(envelopes.instruments, rows, columns // 2),
        "domains": later(envelopes.domains, rows, columns),
        "shifted": later(envelopes.shifted, rows, columns),
        "huber": later(envelopes.huber, rows, columns),
        "sparsemax": later(envelopes.sparsemax, rows, columns),
        "phase": later(envelopes.phase, rows, 2 * columns),
        "fair": later(envelopes.fair, rows, 2 * columns),
    }
