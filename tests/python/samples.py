"""Data and problems with known answers."""

import numpy as np

import cubimax


def table(rows=300, columns=5, seed=0):
    rng = np.random.default_rng(seed)
    features = rng.normal(size=(rows, columns))
    return features, (features @ np.linspace(1, -1, columns) + rng.logistic(size=rows) > 0.5).astype(int)


def best_ranking(features, labels, l2):
    """The AUC problem's weights, by a dense solve."""
    positives, negatives = features[labels == 1], features[labels == 0]
    weight = 2 * labels.mean() * (1 - labels.mean())
    gap = positives.mean(0) - negatives.mean(0)
    spread = np.cov(positives.T, bias=True) + np.cov(negatives.T, bias=True) + np.outer(gap, gap)
    return np.linalg.solve(weight * spread + l2 * np.eye(len(gap)), weight * gap)


def least_squares(x, y, rows, labels):
    """With a y per sample, Φ is half the mean squared residual."""
    return y * (rows @ x - labels - y / 2)


class LeastSquares(cubimax.Problem):
    x0, y0, y_per_sample = np.zeros(5), 0.0, True

    def values(self, x, y, rows, labels):
        return least_squares(x, y, rows, labels)

    def gradient(self, x, y, rows, labels):
        return rows.T @ y, rows @ x - labels - y

    def product(self, _x, _y, rows, _labels, v, u):
        return rows.T @ u, rows @ v - u


def on_first_rank(work):
    from mpi4py import MPI

    MPI.COMM_WORLD.barrier()
    if MPI.COMM_WORLD.rank == 0:
        work()
    MPI.COMM_WORLD.barrier()
