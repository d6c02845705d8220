"""Saddles that a few Lanczos steps would miss, and what is claimed of them."""

import json

import numpy as np
import pytest
from harness import BUILD, RANKS, cubimax, solve, write_data

QUARTIC = {"program": BUILD / "examples/saddle_program"}


def write_saddle(size, top, least=0.9):
    """Rows whose second moment has the eigenvalue `least`, and the others from 1.1 to `top`."""
    generator = np.random.default_rng(size)
    left, right = (np.linalg.qr(generator.normal(size=(rows, size)))[0] for rows in (2 * size, size))
    rows = left * np.sqrt(2 * size * np.r_[least, np.geomspace(1.1, top, size - 1)]) @ right
    return ["--data", write_data("data.h5", (rows, np.zeros(2 * size)))]


def certify(*words, **options):
    return json.loads(cubimax("certify", "run", *words, **QUARTIC, **options).stdout)


@pytest.mark.parametrize(("size", "top", "ranks"), [(150, 1e4, 1), (40, 10, 2), (60, 1e7, 3)])
def test_the_default_leaves_an_ill_conditioned_saddle(size, top, ranks):
    run = solve(*write_saddle(size, top), ranks=ranks, **QUARTIC)
    assert run.summary["status"] == "converged"
    assert run.summary["phi"] == pytest.approx(-0.0025, abs=1e-10)
    certificate = certify(ranks=ranks)
    assert certificate["verdict"] == "local-minimax"
    assert 1e-3 < certificate["min_eigenvalue_bound"] < 0.2001


def test_too_few_steps_give_no_verdict_and_say_what_would():
    solve(*write_saddle(150, 1e4), "--max-iterations", 0, **QUARTIC)
    brief = certify("--steps", 30)
    assert (brief["verdict"], brief["steps"]) == ("undecided", 30)
    assert brief["min_eigenvalue_bound"] < -0.1 < 0 < brief["min_eigenvalue"]
    assert "--steps" in brief["explanation"]
    assert certify()["verdict"] == "saddle"


@pytest.mark.parametrize("ranks", RANKS)
def test_a_method_that_rests_on_a_saddle_says_so(ranks):
    run = solve(*write_saddle(20, 1e4), "--method", "gda", "--max-iterations", 9, ranks=ranks, **QUARTIC)
    assert (run.summary["status"], run.summary["last_test"]["verdict"]) == ("budget", "saddle")
    assert "this is a saddle" in cubimax("info", "run").stdout


def test_a_flat_minimum_converges_and_is_degenerate():
    assert solve(*write_saddle(50, 1e4, least=1), **QUARTIC).summary["status"] == "converged"
    assert certify()["verdict"] == "degenerate"
