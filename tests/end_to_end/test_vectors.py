"""The example that is written with vector operations."""

import numpy as np
import pytest
from harness import BUILD, RANKS, cubimax, solve, write_data

NETWORK = {"program": BUILD / "examples/robust_network"}
UNITS, PRICE, L2 = 5, 8, 0.01


def worst_case(x, features, labels):
    """Φ by gradient ascent on every row at once."""
    w1, b1, w2, b2 = np.split(x, np.cumsum([UNITS * features.shape[1], UNITS, 2 * UNITS]))
    w1, w2, y = w1.reshape(UNITS, -1), w2.reshape(2, -1), features
    for _ in range(100):
        inner = y @ w1.T + b1
        scores = np.logaddexp(0, inner) @ w2.T + b2
        logs = scores - np.logaddexp(*scores.T)[:, None]
        y = features + ((np.exp(logs) - np.eye(2)[labels]) @ w2 / (1 + np.exp(-inner))) @ w1 / (2 * PRICE)
    return np.mean(-logs[np.arange(len(y)), labels] - PRICE * np.sum((y - features) ** 2, 1)) + L2 / 2 * x @ x


@pytest.mark.parametrize("ranks", RANKS)
def test_the_network_reaches_a_minimum_of_its_worst_case(ranks):
    generator = np.random.default_rng(0)
    features = generator.normal(size=(300, 6))
    labels = (features[:, 0] + features[:, 1] ** 2 + generator.normal(size=300) > 1).astype(int)
    write_data("data.h5", (features, labels), (features[:10], labels[:10]))
    words = ["--data", "data.h5", "--units", UNITS, "--price", PRICE]
    cubimax("check", *words, **NETWORK)
    run = solve(*words, "--l2", L2, "--tolerance", 1e-7, "--max-epochs", 5000, ranks=ranks, **NETWORK)
    assert run.summary["status"] == "converged"
    assert run.summary["phi"] == pytest.approx(worst_case(run.x, features, labels), rel=1e-9)
    for step in 1e-3 * generator.normal(size=(10, len(run.x))):
        assert worst_case(run.x + step, features, labels) > run.summary["phi"]
