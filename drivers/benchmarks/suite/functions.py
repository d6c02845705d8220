"""The problems of formulas.h as batched functions, for cubimax.from_jax and cubimax.from_torch."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from case import Array, Case

import cubimax

Function = Callable[[Array, Array, Array, Array], Array]
Parts = tuple[Function, Array, Array, dict[str, Any]]  # f, x0, y0, and the other arguments
OWN_Y = {"y_per_sample": True}


def softplus(xp: Any, t: Array) -> Array:
    return xp.logaddexp(xp.zeros_like(t), t)


def option(case: Case, name: str, default: str) -> str:
    return case.options[case.options.index(name) + 1] if name in case.options else default


def saddle(_xp: Any, case: Case) -> Parts:
    def f(x: Array, y: Array, rows: Array, _labels: Array) -> Array:
        return y * (rows @ x - y / 2) + x @ x * (x @ x / 4 - 0.5)

    return f, np.zeros(case.size), 0.0, OWN_Y


def entropy(xp: Any, _case: Case) -> Parts:
    def f(x: Array, y: Array, rows: Array, _labels: Array) -> Array:
        q = 0.5 + y
        return x * x + q * (rows[:, 0] + x) - q * xp.log(q) - (1 - q) * xp.log(1 - q)

    return f, 0.0, 0.0, {}


def policy(_xp: Any, case: Case) -> Parts:
    def f(x: Array, y: Array, rows: Array, rewards: Array) -> Array:
        now, later = rows[:, : case.size], rows[:, case.size :]
        test = now @ y
        return test * (rewards + 0.95 * (later @ x) - now @ x - test / 2)

    return f, np.zeros(case.size), np.zeros(case.size), {}


def reweighted(xp: Any, case: Case) -> Parts:
    price, is_kl = float(option(case, "--price", "1")), case.formula == "kl"

    def f(x: Array, y: Array, rows: Array, labels: Array) -> Array:
        gain = x[-1] + y * (softplus(xp, (1 - 2 * labels) * (rows @ x[:-2] + x[-2])) - x[-1])
        return gain - price * (y * (xp.log(y) - 1) + 1 if is_kl else (y - 1) ** 2 / 2)

    box = None if is_kl else cubimax.Box(0, float(option(case, "--most", "inf")))
    return f, np.zeros(case.features.shape[1] + 2), 1.0, OWN_Y | {"undecayed": 1, "feasible_set": box}


def groups(xp: Any, case: Case) -> Parts:
    price, shares = float(option(case, "--price", "1")), np.array(option(case, "--shares", "1").split(), float)

    def f(x: Array, q: Array, rows: Array, labels: Array) -> Array:
        loss = softplus(xp, (1 - 2 * (labels % 2)) * (rows @ x[:-1] + x[-1]))
        return (q / xp.asarray(shares))[labels // 2] * loss - price * (q @ xp.log(q) + math.log(len(shares)))

    return f, np.zeros(case.size), np.zeros(len(shares)), {"feasible_set": cubimax.Simplex()}


def gan(_xp: Any, case: Case) -> Parts:
    n = case.features.shape[1] // 2

    def f(x: Array, y: Array, rows: Array, _labels: Array) -> Array:
        def critic(u: Array) -> Array:
            return ((u @ y[0].T + y[1]) * u).sum(1)

        return critic(rows[:, :n]) - critic(rows[:, n:] @ x[0].T + x[1]) - ((y[0] ** 2).sum() + y[1] @ y[1]) / 2

    start = np.zeros((n, n)), np.zeros(n)
    return f, start, start, {}


def instruments(xp: Any, case: Case) -> Parts:
    def f(x: Array, y: Array, rows: Array, labels: Array) -> Array:
        test = rows[:, case.size :] @ y
        return test * (labels - softplus(xp, rows[:, : case.size] @ x) - test / 2)

    return f, np.zeros(case.size), np.zeros(2 * case.size), {}


def domains(xp: Any, case: Case) -> Parts:
    def f(x: Array, y: Array, rows: Array, labels: Array) -> Array:
        code = rows[:, :-1] @ x["encoder"].T
        return softplus(xp, (1 - 2 * labels) * (code @ x["head"])) - ((code @ y - rows[:, -1]) ** 2 + y @ y) / 2

    return f, {"encoder": np.zeros((3, case.features.shape[1] - 1)), "head": np.zeros(3)}, np.zeros(3), {}


def shifted(_xp: Any, case: Case) -> Parts:
    def f(x: Array, y: Array, rows: Array, labels: Array) -> Array:
        return ((rows + y) @ x - labels) ** 2 - 4 * (y * y).sum(1)

    return f, np.zeros(case.size), np.zeros(case.size), OWN_Y


def huber(_xp: Any, case: Case) -> Parts:
    def f(x: Array, y: Array, rows: Array, _labels: Array) -> Array:
        return (y * (rows[:, :-3] @ x.T - rows[:, -3:] - y / 2)).sum(1)

    return f, np.zeros((3, case.size // 3)), np.zeros(3), OWN_Y | {"feasible_set": cubimax.Ball(1)}


def sparsemax(xp: Any, case: Case) -> Parts:
    def f(x: Array, y: Array, rows: Array, labels: Array) -> Array:
        truth = xp.asarray(np.eye(5))[labels]
        return ((y - truth) * (rows @ x.T) - y * y / 2).sum(1) + 0.5

    return f, np.zeros((5, case.size // 5)), np.zeros(5), OWN_Y | {"feasible_set": cubimax.Simplex()}


def phase(_xp: Any, case: Case) -> Parts:
    def f(x: Array, y: Array, rows: Array, labels: Array) -> Array:
        return y * ((rows @ x) ** 2 - labels - y / 2)

    return f, np.zeros(case.size), 0.0, OWN_Y


def fair(xp: Any, case: Case) -> Parts:
    def f(x: Array, y: Array, rows: Array, labels: Array) -> Array:
        score = rows @ x
        return softplus(xp, (1 - 2 * labels) * score) + score * (rows[:, :5] @ y) - 0.02 * y.sum() - 0.05 * y @ y

    return f, np.zeros(case.size), np.zeros(5), {"feasible_set": cubimax.Box(low=0)}


MAKERS = {"kl": reweighted, "chi2": reweighted} | {
    make.__name__: make
    for make in (saddle, entropy, policy, groups, gan, instruments, domains, shifted, huber, sparsemax, phase, fair)
}


def problem_of(case: Case, xp: Any) -> Any:
    """`xp` is jax.numpy or torch."""
    f, x0, y0, more = MAKERS[case.formula](xp, case)
    return (cubimax.from_torch if xp.__name__ == "torch" else cubimax.from_jax)(f, x0, y0, **more)


def data_of(case: Case) -> Any:
    labels = case.labels if case.groups is None else case.labels + 2 * case.groups
    return case.features if labels is None else (case.features, labels)
