"""The data of each problem in formulas.h, and its envelope, derived by hand."""

from typing import Any

import numpy as np
import scipy.sparse
from case import Array, Case, Objective

Table = tuple[Array, Array]


def softplus(xp: Any, t: Array) -> tuple[Array, Array]:
    """With its slope."""
    value = xp.logaddexp(0, t)
    return value, xp.exp(t - value)


def correlated(rng: Any, rows: int, columns: int) -> Array:
    """Neighbouring columns have a correlation of 0.8."""
    lags = np.abs(np.subtract.outer(np.arange(columns), np.arange(columns)))
    return rng.normal(size=(rows, columns)) @ np.linalg.cholesky(0.8**lags).T


def coin_flips(rng: Any, scores: Array) -> Array:
    return (scores + rng.logistic(size=len(scores)) > 0).astype(int)


def census(rng: Any, rows: int, questions: int) -> Table:
    """Sparse rows that mark one of nine answers to each question, some of them rare."""
    chances = 0.5 ** np.arange(9)
    answers = rng.choice(9, size=(rows, questions), p=chances / chances.sum()) + 9 * np.arange(questions)
    starts = questions * np.arange(rows + 1)
    features = scipy.sparse.csr_matrix((np.ones(answers.size), answers.ravel(), starts), (rows, 9 * questions))
    scores = features @ rng.normal(size=9 * questions)
    return features, coin_flips(rng, 2 * (scores - scores.mean()) / scores.std() - 1.5)


def saddle(rng: Any, size: int, top: float) -> Case:
    """The second moment has the eigenvalue 0.9, and the others from 1.1 to `top`. So Φ* = −0.0025."""
    spectrum = np.append(0.9, np.geomspace(1.1, top, size - 1))
    frame = np.linalg.qr(rng.normal(size=(2 * size, size)))[0] * np.sqrt(2 * size * spectrum)

    def envelope(_xp: Any, a: Array) -> Objective:
        def at(x: Array) -> tuple[Array, Array]:
            y, squares = a @ x, x @ x
            return (y * y).mean() / 2 + squares * (squares / 4 - 0.5), y @ a / len(y) + (squares - 1) * x

        return at

    features = frame @ np.linalg.qr(rng.normal(size=(size, size)))[0]
    return Case("saddle", features, None, envelope, size, l2=0, from_saddle=True)


def entropy(offset: float) -> Case:
    def envelope(xp: Any, c: Array) -> Objective:
        def at(x: Array) -> tuple[Array, Array]:
            value, slope = softplus(xp, c[0] + x)
            return x @ x + value[0], 2 * x + slope

        return at

    return Case("entropy", np.array([[offset]]), None, envelope, 1, l2=0)


def inverse_moment(xp: Any, rows: Array) -> Array:
    return xp.linalg.inv(rows.T @ rows / len(rows))


def policy(rng: Any, rows: int, size: int) -> Case:
    """Random Fourier features of a random walk in ten dimensions."""
    walk = 0.6 * rng.normal(size=(rows + 1, 10))
    for t in range(rows):
        walk[t + 1] += 0.8 * walk[t]
    waves = np.sqrt(2 / size) * np.cos(walk @ rng.normal(0, 0.5, (10, size)) + rng.uniform(0, 2 * np.pi, size))
    rewards = np.sin(walk[:-1, 0]) + rng.normal(0, 0.1, rows)

    def envelope(xp: Any, pairs: Array) -> Objective:
        now, later = pairs[:, :size], pairs[:, size:]
        matrix, target = now.T @ (now - 0.95 * later) / rows, rewards @ now / rows
        inverse = inverse_moment(xp, now)

        def at(x: Array) -> tuple[Array, Array]:
            error = target - matrix @ x
            y = inverse @ error
            return error @ y / 2, -y @ matrix

        return at

    return Case("policy", np.hstack([waves[:-1], waves[1:]]), rewards, envelope, size)


def reweighted(table: Table, divergence: str, penalty: float, cap: float = 1e300, groups: Array = None) -> Case:
    """Under χ², x ends with the multiplier h. KL needs none."""
    features, labels = table
    signs, (rows, columns) = 1.0 - 2 * labels, features.shape
    members = np.arange(rows) if groups is None else groups
    counts = np.bincount(members)
    means = None if groups is None else (groups == np.arange(len(counts))[:, None]) / counts[:, None]

    def envelope(xp: Any, a: Array) -> Objective:
        transposed = a.T.tocsr() if scipy.sparse.issparse(a) else a.T

        def at(x: Array) -> tuple[Array, Array]:
            losses, slopes = softplus(xp, signs * (a @ x[:columns] + x[columns]))
            if divergence == "chi2":
                weights = xp.clip(1 + (losses - x[-1]) / penalty, 0, cap)
                value = x[-1] + (weights * (losses - x[-1]) - penalty / 2 * (weights - 1) ** 2).mean()
                q, rest = weights / rows, [1 - weights.mean()]
            else:
                losses = losses if means is None else means @ losses
                tilts = xp.exp((losses - losses.max()) / penalty)
                value = losses.max() + penalty * xp.log(tilts.mean())
                q, rest = tilts / tilts.sum() if means is None else tilts / tilts.sum() @ means, []
            pulls = q * slopes * signs
            return value, xp.concatenate([transposed @ pulls, xp.stack([pulls.sum(), *rest])])

        return at

    squares = np.asarray(features.power(2).mean(0)).ravel()
    extra = int(divergence == "chi2")
    case = Case(divergence, features, labels, envelope, columns + 1 + extra, ["--price", str(penalty)], undecayed=extra)
    case.units = np.concatenate([1 / np.sqrt(squares / 4 + case.l2), [2], [np.sqrt(penalty)] * extra])
    case.built_in = ["--divergence", divergence, "--penalty", str(penalty)]
    if cap < 1e300:
        case.options += ["--most", str(cap)]
        case.built_in += ["--cap", str(cap)]
    if groups is not None:
        case.formula, case.groups = "groups", groups
        case.options += ["--shares", " ".join(map(str, counts / rows))]
        case.built_in += ["--groups", "/train/groups"]
    return case


def gan(rng: Any, rows: int, n: int) -> Case:
    def envelope(xp: Any, pairs: Array) -> Objective:
        real, noise = pairs[:, :n], pairs[:, n:]
        first, second = real.mean(0), real.T @ real / rows

        def at(x: Array) -> tuple[Array, Array]:
            fake = noise @ x[: n * n].reshape(n, n).T + x[n * n :]
            b, a = first - fake.mean(0), second - fake.T @ fake / rows
            pulls = -(2 * fake @ a + b) / rows
            return (b @ b + (a * a).sum()) / 2, xp.concatenate([(pulls.T @ noise).ravel(), pulls.sum(0)])

        return at

    # The noise is exactly white, so every rotation of G is as good, and the minimum is degenerate.
    noise = rng.normal(size=(rows, n))
    features = np.hstack([correlated(rng, rows, n) + 0.5, np.linalg.qr(noise - noise.mean(0))[0] * np.sqrt(rows)])
    return Case("gan", features, None, envelope, n * (n + 1), l2=1e-2, from_saddle=True)


def instruments(rng: Any, rows: int, size: int) -> Case:
    """A hidden cause moves both the regressors and the label."""
    tools, hidden = correlated(rng, rows, 2 * size), rng.normal(size=rows)
    causes = tools @ rng.normal(size=(2 * size, size)) / np.sqrt(2 * size) + hidden[:, None] / 2
    labels = np.logaddexp(0, causes @ rng.normal(size=size) / np.sqrt(size)) + hidden

    def envelope(xp: Any, both: Array) -> Objective:
        a, z = both[:, :size] + 0, both[:, size:] + 0
        inverse = inverse_moment(xp, z)

        def at(x: Array) -> tuple[Array, Array]:
            fit, slopes = softplus(xp, a @ x)
            moments = (labels - fit) @ z / rows
            y = inverse @ moments
            return moments @ y / 2, -(z @ y * slopes) @ a / rows

        return at

    return Case("instruments", np.hstack([causes, tools]), labels, envelope, size)


def domains(rng: Any, rows: int, columns: int) -> Case:
    side = rng.choice([-1.0, 1.0], rows)
    features = correlated(rng, rows, columns) + np.outer(side, rng.normal(0, 0.3, columns))
    labels = coin_flips(rng, features @ rng.normal(size=columns) / np.sqrt(columns) + side)
    signs = 1.0 - 2 * labels

    def envelope(xp: Any, table: Array) -> Objective:
        a = table[:, :-1] + 0

        def at(x: Array) -> tuple[Array, Array]:
            code, head = a @ x[:-3].reshape(3, -1).T, x[-3:]
            y = xp.linalg.solve(code.T @ code / rows + xp.eye(3), side @ code / rows)
            losses, slopes = softplus(xp, signs * (code @ head))
            misses, pulls = code @ y - side, signs * slopes / rows
            in_code = xp.outer(head, pulls @ a) - xp.outer(y, misses @ a / rows)
            value = losses.mean() - ((misses * misses).mean() + y @ y) / 2
            return value, xp.concatenate([in_code.ravel(), pulls @ code])

        return at

    table = np.column_stack([features, side])
    return Case("domains", table, labels, envelope, 3 * columns + 3, l2=1e-2, from_saddle=True)


def shifted(rng: Any, rows: int, size: int) -> Case:
    features = correlated(rng, rows, size)
    labels = features @ rng.normal(size=size) / np.sqrt(size) + rng.normal(size=rows)

    def envelope(xp: Any, a: Array) -> Objective:
        def at(x: Array) -> tuple[Array, Array]:
            # Beyond the price Φ is infinite, and a line search needs a number.
            residuals, room = a @ x - labels, xp.maximum(4 - x @ x, 1e-9)
            value = 4 * (residuals * residuals).mean() / room
            return value, (8 * residuals @ a / rows + 2 * value * x) / room

        return at

    return Case("shifted", features, labels, envelope, size)


def huber(rng: Any, rows: int, columns: int) -> Case:
    """The noise has heavy tails."""
    features = correlated(rng, rows, columns)
    targets = features @ rng.normal(size=(columns, 3)) + 0.4 * rng.standard_t(2, (rows, 3))

    def envelope(xp: Any, table: Array) -> Objective:
        a = table[:, :-3] + 0

        def at(x: Array) -> tuple[Array, Array]:
            residuals = a @ x.reshape(3, -1).T - targets
            y = residuals / xp.sqrt(xp.maximum((residuals * residuals).sum(1, keepdims=True), 1))
            return (y * (residuals - y / 2)).sum() / rows, (y.T @ a).ravel() / rows

        return at

    return Case("huber", np.hstack([features, targets]), None, envelope, 3 * columns)


def sparsemax(rng: Any, rows: int, columns: int) -> Case:
    features = correlated(rng, rows, columns)
    noise = rng.gumbel(size=(rows, 5))
    labels = np.argmax(2 * features @ rng.normal(size=(columns, 5)) / np.sqrt(columns) + noise, 1)
    truth = np.eye(5)[labels]

    def envelope(xp: Any, a: Array) -> Objective:
        def at(x: Array) -> tuple[Array, Array]:
            scores = a @ x.reshape(5, -1).T
            levels = (xp.cumsum(-xp.sort(-scores, 1), 1) - 1) / xp.arange(1, 6)
            y = xp.maximum(scores - levels.max(1, keepdims=True), 0)
            return ((y - truth) * scores - y * y / 2).sum() / rows + 0.5, ((y - truth).T @ a).ravel() / rows

        return at

    return Case("sparsemax", features, labels, envelope, 5 * columns)


def phase(rng: Any, rows: int, size: int) -> Case:
    features = rng.normal(size=(rows, size))
    labels = (features @ rng.normal(size=size)) ** 2 / size + rng.normal(0, 0.1, rows)

    def envelope(_xp: Any, a: Array) -> Objective:
        def at(x: Array) -> tuple[Array, Array]:
            amplitudes = a @ x
            y = amplitudes * amplitudes - labels
            return (y * y).mean() / 2, 2 * (y * amplitudes) @ a / rows

        return at

    return Case("phase", features, labels, envelope, size, from_saddle=True)


def fair(rng: Any, rows: int, size: int) -> Case:
    features = correlated(rng, rows, size)
    labels = coin_flips(rng, features @ rng.normal(size=size) / np.sqrt(size) + features[:, 0] - features[:, 4])
    signs = 1.0 - 2 * labels

    def envelope(xp: Any, a: Array) -> Objective:
        covariances = a[:, :5].T @ a / rows

        def at(x: Array) -> tuple[Array, Array]:
            losses, slopes = softplus(xp, signs * (a @ x))
            y = xp.maximum(covariances @ x - 0.02, 0) / 0.1
            return losses.mean() + 0.05 * y @ y, (signs * slopes) @ a / rows + y @ covariances

        return at

    return Case("fair", features, labels, envelope, size)
