"""Users' own programs, with the whole command line."""

import json
import os
import re
import resource
from pathlib import Path

import h5py
import numpy as np
import pytest
from harness import BUILD, METHODS, RANKS, SOURCE, Run, cubimax, refused, solve, write_data

SADDLE, REGRESSION, FAULTY = (
    {"program": BUILD / "examples" / name} for name in ["saddle", "robust_regression", "faulty_program"]
)


@pytest.mark.parametrize("ranks", RANKS)
def test_the_formula_leaves_the_saddle_for_the_built_in_minimiser(synthetic, ranks):
    words = [*synthetic[2:], "--x0", "0,0,0", "--tolerance", 1e-9]
    own, built_in = solve(*words, ranks=ranks, **SADDLE), solve(*synthetic[:2], *words, output="built-in")
    assert own.summary["problem"] == "saddle"
    assert np.allclose(own.x, built_in.x, rtol=0, atol=1e-7)
    assert own.distance_to_minimiser() < 1e-7


def regression_data():
    generator = np.random.default_rng(0)
    features = generator.normal(size=(400, 3))
    labels = features @ [1, -2, 0.5] + 3 + generator.normal(size=400)
    write_data("data.h5", (features, labels), (features[:50] + 1, labels[:50]))
    return features, labels


def worst_case(x, features, labels, price):
    return np.mean((features @ x[:-1] + x[-1] - labels) ** 2) * price / (price - x[:-1] @ x[:-1])


@pytest.mark.parametrize("ranks", RANKS)
def test_robust_regression_minimises_its_closed_form(ranks):
    """Least squares would have ‖w‖² above the price, where the worst case has no bound."""
    features, labels = regression_data()
    run = solve("--data", "data.h5", "--price", 4, "--tolerance", 1e-8, "--eta", 100, ranks=ranks, **REGRESSION)
    assert run.summary["status"] == "converged"
    assert run.summary["phi"] == pytest.approx(worst_case(run.x, features, labels, 4), rel=1e-10)
    assert run.summary["test"]["phi"] == pytest.approx(worst_case(run.x, features[:50] + 1, labels[:50], 4), rel=1e-10)
    for step in 1e-5 * np.vstack([np.eye(4), -np.eye(4)]):
        assert worst_case(run.x + step, features, labels, 4) > run.summary["phi"]
    assert json.loads(cubimax("evaluate", "run", **REGRESSION).stdout) == pytest.approx(run.summary["test"])
    certificate = json.loads(cubimax("certify", "run", ranks=ranks, **REGRESSION).stdout)
    assert certificate["verdict"] == "local-minimax"
    assert certificate["max_inner_eigenvalue"] == pytest.approx(2 * (run.x[:-1] @ run.x[:-1] - 4))


def test_derivatives_by_hand_reach_the_formulas_result():
    regression_data()
    words = ["--data", "data.h5", "--tolerance", 1e-9]
    by_hand = solve(*words, output="by-hand", ranks=2, program=BUILD / "examples/regression_by_hand")
    assert by_hand.x == pytest.approx(solve(*words, **REGRESSION).x, abs=1e-8)


@pytest.mark.parametrize("method", METHODS)
def test_every_method_takes_a_y_per_sample(method):
    regression_data()
    words = ["--data", "data.h5", "--price", 50, "--max-iterations", 300]
    words += ["--learning-rate", 0.1] if method in ["gda", "adam", "tgda", "fr", "gdn"] else []
    best = solve(*words[:4], output="best", **REGRESSION)
    assert solve(*words, "--method", method, **REGRESSION).summary["phi"] < 1.05 * best.summary["phi"]


def test_own_options_are_in_the_help_the_config_the_checkpoint_and_a_study():
    regression_data()
    text = cubimax("solve", "--help", **REGRESSION).stdout
    assert all(part in text for part in ["Usage: robust_regression solve", "--price", "(default 10)"])
    assert "--hidden" not in text
    words = ["--data", "data.h5", "--price", 7, "--reproducible", "--memory", "1M"]
    solve(*words, "--max-iterations", 3, ranks=2, **REGRESSION)
    refused("solve", "--resume", "--output", "run", "--price", 8, naming=["--price", "7", "8"], **REGRESSION)
    refused("solve", *words[:2], "--price", "high", "--output", "other", naming=["--price", "a number"], **REGRESSION)
    first, again = Run("run"), solve("--config", "run/config.ini", output="again", ranks=3, **REGRESSION)
    assert first.x.tobytes() == again.x.tobytes()
    assert solve("--resume", "--max-iterations", 500, **REGRESSION).summary["status"] == "converged"
    assert solve(*words[:4], "--memory", "8K", output="streamed", **REGRESSION).x == pytest.approx(
        Run("run").x, abs=1e-5
    )
    cubimax("scale", "strong", "--ranks", "1,2", "--repeats", 1, "--output", "study", "--", *words, **REGRESSION)
    cubimax("report", "run", "study", "--output", "page.html", **REGRESSION)
    assert "price" in Path("page.html").read_text()
    refused("evaluate", "run", naming=["config.ini", "robust-regression", "the program that solved it"])


def test_the_help_offers_only_what_the_problem_can_have_and_the_rest_is_refused_with_the_reason():
    regression_data()
    text = " ".join(cubimax("solve", "--help", **REGRESSION).stdout.split())
    assert not any(word in text for word in ["kronecker", "--y0", "--ascent-batch", "--thinning"])
    words = ["solve", "--data", "data.h5", "--max-iterations", 1, "--output", "run", "--overwrite"]
    for option in ["ascent", "subproblem", "metric", "batch-rule", "sampling"]:
        choices = re.search(rf"--{option} NAME [^:]*: one of ((\w+, )+\w+)", text)
        for choice in choices[1].split(", ") if choices else []:
            cubimax(*words, f"--{option}", choice, **REGRESSION)
        assert choices or option == "metric"
    refused(*words, "--y0", 1, naming=["--y0", "a shared y"], **REGRESSION)
    refused(*words, "--thinning", 1, naming=["--thinning", "easy samples"], **REGRESSION)
    refused(*words, "--metric", "kronecker", naming=["kronecker", "layers"], **REGRESSION)
    assert "--mu changes nothing" in cubimax(*words, "--ascent", "newton", "--mu", 1, **REGRESSION).stdout
    assert "changes nothing" not in cubimax(*words, "--mu", 1, **REGRESSION).stdout


def test_numeric_labels_are_imported_as_they_are():
    Path("train.csv").write_text("a;y\n1;0,5\n2;-7,25\n")
    Path("test.csv").write_text("a,y\n1,1e3\n")
    assert (
        "numbers"
        in cubimax("import", "train.csv", "--test", "test.csv", "--numeric-labels", "--output", "data.h5").stdout
    )
    Path("in.svm").write_text("0.5 1:1 2:1\n-7.25 1:2 2:1\n")
    cubimax("import", "in.svm", "--numeric-labels", "--output", "sparse.h5")
    with h5py.File("data.h5") as dense, h5py.File("sparse.h5") as sparse:
        assert [*dense["train/labels"], *dense["test/labels"], *sparse["train/labels"]] == [
            0.5,
            -7.25,
            1000,
            0.5,
            -7.25,
        ]
    refused("solve", "--data", "sparse.h5", "--output", "run", naming=["sparse.h5", "must be dense"], **REGRESSION)
    cubimax("import", SOURCE / "data/wells.csv", "--output", "wells.h5")
    refused("solve", "--data", "wells.h5", "--output", "run", naming=['"safe"', "not a number"], **REGRESSION)


@pytest.fixture(params=["shared", "own"])
def faulty(request):
    write_data("data.h5", (np.ones((20, 1)), np.zeros(20)))
    return {**FAULTY, "env": {**os.environ, **({"OWN_Y": "1"} if request.param == "own" else {})}}


@pytest.mark.parametrize("ranks", RANKS)
@pytest.mark.parametrize(("fault", "status", "word"), [("throw", 1, "out of cheese"), ("nan", 3, "NaN")])
def test_a_fault_on_one_rank_is_one_error_that_names_the_sample(faulty, fault, status, word, ranks):
    words = ["--data", "data.h5", "--method", "gda", "--checkpoint-every", 0, "--fault", fault, "--output", "run"]
    refused("solve", *words, naming=["row 17", word], status=status, ranks=ranks, **faulty)
    run = Run("run")
    assert (run.summary["status"], len(run.trace) > 3) == ("failed", True)
    with h5py.File("run/checkpoint.h5") as checkpoint:
        assert checkpoint["state/ledger.iterations"][0] == len(run.trace)


@pytest.mark.parametrize("ranks", RANKS)
def test_each_fault_of_a_problem_gets_one_message_with_its_cause(faulty, ranks):
    words = ["solve", "--data", "data.h5", "--output", "run"]
    refused(*words, "--fault", "empty", naming=["box is empty", "y[0]"], ranks=ranks, **faulty)
    start, place = ([], "row 17") if "OWN_Y" in faulty["env"] else (["--y0", 2], "--y0")
    refused(*words, "--fault", "outside", *start, naming=["outside", place], ranks=ranks, **faulty)
    refused(
        *words,
        naming=["tolerance", "that name too"],
        ranks=ranks,
        **FAULTY,
        env={**faulty["env"], "CLASH": "1"},
    )
    assert not Path("run").exists()
    refused(*words, "--fault", "nan", naming=["row 17", "NaN"], status=3, ranks=ranks, **faulty)
    assert Run("run").x[0] == pytest.approx(0.5, abs=1e-6)


def test_an_unfit_problem_is_refused_before_solving(faulty):
    words = ["solve", "--data", "data.h5", "--output", "run"]
    refused(*words, "--fault", "convex", naming=["not strongly concave"], ranks=2, **faulty)
    refused(*words, "--y-size", 2, naming=["not strongly concave"], **faulty)
    refused(*words, "--y-size", 0, naming=["dimensions", "y = 0"], **faulty)
    refused(*words, "--x0", "1,2", naming=["--x0 has 2"], **faulty)
    refused(*words, "--problem", "auc", naming=["faulty"], **faulty)
    assert not Path("run").exists()
    assert "match" in cubimax("check", "--data", "data.h5", **faulty).stdout
    assert "concavity" in cubimax("check", "--data", "data.h5", "--fault", "convex", status=2, **faulty).stderr


def test_a_host_program_keeps_its_own_hdf5_and_outlives_a_full_disk():
    host = {"program": BUILD / "examples/host_program"}
    cubimax("generate", "sparse", "--samples", 50, "--columns", 1000000, "--output", "wide.h5")
    cubimax("import", SOURCE / "data/wells.csv", "--output", "data.h5")
    done = cubimax("data.h5", "run", **host)
    assert (done.stdout, done.stderr) == ("converged\n", "")
    with h5py.File("host.h5") as file:
        assert "kept" in file
    full = {"preexec_fn": lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (6 << 20, 6 << 20))}
    done = cubimax("wide.h5", "full", status=2, **host, **full)
    assert "can't be written" in done.stdout
    assert not done.stderr
