"""The paper's methods and baselines, their parts, and certify."""

import json
from itertools import product

import numpy as np
import pytest
from harness import SOURCE, Run, cubimax, refused, solve

CUBIC = ["cubic", "cubic-exact", "cubic-inexact", "cubic-stochastic", "mcn", "imcn"]
METHODS = [*CUBIC, "gda", "adam", "tgda", "fr", "gdn", "cn"]


def certify(*words, **options):
    return json.loads(cubimax("certify", "run", *words, **options).stdout)


@pytest.mark.parametrize("method", METHODS)
def test_every_method_reaches_a_minimiser(synthetic, method):
    run = solve(*synthetic, "--method", method, "--x0", "0.1,0.1,1", "--max-iterations", 20000, ranks=2)
    assert run.summary["method"] == method
    assert run.distance_to_minimiser() < 0.05


@pytest.mark.parametrize("method", CUBIC)
def test_cubic_methods_leave_the_saddle(synthetic, method):
    assert solve(*synthetic, "--method", method, "--x0", "0,0,0").distance_to_minimiser() < 0.05
    assert certify()["min_eigenvalue"] == pytest.approx(0.2, abs=0.02)


def test_gda_stays_and_is_told_so(synthetic):
    solve(*synthetic, "--method", "gda", "--x0", "0,0,0", "--max-iterations", 100)
    certificate = certify("--lipschitz-phi", 2, ranks=3)
    assert certificate["verdict"] == "saddle"
    assert certificate["min_eigenvalue"] == pytest.approx(-0.2)
    assert certificate["max_inner_eigenvalue"] == pytest.approx(-0.05)
    assert certificate["mu"] == pytest.approx(0.2 / np.sqrt(66))
    assert (certificate["samples"], certificate["gradient_norm"]) == (1000, 0)
    assert "sample of" not in certificate["explanation"]


def test_the_verdict_follows_the_tolerance(synthetic):
    solve(*synthetic, "--x0", "0,0,0.3", "--max-iterations", 0)
    assert certify()["verdict"] == "not-stationary"
    assert certify("--tolerance", 0.02)["verdict"] == "degenerate"
    solve(*synthetic, "--overwrite")
    assert certify(ranks=2)["verdict"] == "local-minimax"
    refused("certify", "run", "--samples", 0, naming=["--samples"], ranks=2)


def test_a_certificate_says_what_it_rests_on(images):
    solve(*images, "--max-iterations", 5)
    certificate = certify("--samples", 32, "--steps", 5, ranks=2)
    assert (certificate["verdict"], certificate["samples"]) == ("not-stationary", 32)
    for words in ["32 of the 600", "not smooth", "not settled"]:
        assert words in certificate["explanation"]


@pytest.mark.parametrize(
    ("subproblem", "ascent"),
    list(product(["lanczos", "dense", "gda", "chebyshev"], ["gradient", "nesterov", "stochastic", "newton"])),
)
def test_parts_combine(synthetic, images, subproblem, ascent):
    parts = ["--subproblem", subproblem, "--ascent", ascent]
    for method in ["cubic", "cubic-stochastic"]:
        run = solve(*synthetic, "--method", method, *parts, "--x0", "0.1,0.1,0", "--max-iterations", 300, output=method)
        assert run.distance_to_minimiser() < 0.05
    model = ["--model", "mlp", "--hidden", 1, "--activation", "elu", "--train-samples", 400]
    run = solve(*images, *model, *parts, "--max-iterations", 3)
    assert run.summary["phi"] < run.trace[0]["phi"]


@pytest.mark.parametrize("method", METHODS)
def test_every_method_trains_a_network(images, method):
    run = solve(
        *images, "--method", method, "--max-iterations", 40 if method in ["gda", "tgda", "fr", "gdn"] else 8, ranks=2
    )
    assert run.summary["phi"] < 0.97 * run.trace[0]["phi"]


def test_the_theorems_own_constants(synthetic):
    run = solve("--config", SOURCE / "jobs/options/theorem.ini", *synthetic, "--max-iterations", 5)
    assert run.trace[0]["eta"] == pytest.approx(1 / (55 * 2 * (1 + 5.42 / 0.05) ** 3))
    assert run.column("gradient_batch") == [96, 1000, 1000, 1000, 1000]
    assert np.array_equal(solve("--config", "run/config.ini", output="again").x, run.x)
    assert "mu" in certify()


def test_a_stop_rule_gives_the_status_stopped(synthetic):
    assert solve(*synthetic, "--method", "cubic-exact", "--epsilon", 0.5).summary["status"] == "stopped"


@pytest.mark.parametrize(
    ("options", "word"),
    [
        ("--method cn --damping 0 --x0 0,0,0.3", "singular"),
        ("--method cubic-inexact --inner-rate 10", "--inner-rate"),
        ("--method mcn --ascent-rate 0.5", "--ascent-rate"),
    ],
)
def test_a_numerical_failure_gives_its_reason_and_no_nan(synthetic, options, word):
    refused("solve", *synthetic, *options.split(), "--output", "run", naming=[word], status=3, ranks=2)
    run = Run("run")
    assert np.isfinite([*run.x, *run.y, run.summary["phi"]]).all()
