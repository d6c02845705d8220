"""One message, the documented status on every rank, and nothing lost."""

from pathlib import Path

import h5py
import numpy as np
import pytest
from harness import RANKS, Run, cubimax, learnable_images, refused, solve, write_data


def solve_refused(*words, **options):
    refused("solve", *words, "--output", "run", **options)
    assert not Path("run").exists()


@pytest.mark.parametrize(
    ("options", "naming"),
    [
        ("--colour red", ["--colour", "--help"]),
        ("--max-iter 3", ["--max-iter"]),
        ("stray", ["stray"]),
        ("--seed 1 --seed 2", ["--seed", "twice"]),
        ("--seed", ["--seed"]),
        ("--method newton", ["--method", "cubic"]),
        ("--batch 0", ["--batch"]),
        ("--batch 2.5", ["--batch"]),
        ("--seed -1", ["--seed"]),
        ("--tolerance nan", ["--tolerance"]),
        ("--max-seconds inf", ["--max-seconds"]),
        ("--l2 -1", ["--l2"]),
        ("--x0 1,2", ["--x0", "3"]),
        ("--x0 1,,2", ["--x0"]),
        ("--y0 1", ["--y0", "2"]),
        ("--penalty 1", ["--penalty", "adversarial"]),
        ("--metric kronecker", ["--metric"]),
        ("--method adam --hessian-batch 8", ["--hessian-batch"]),
        ("--learning-rate 0.1", ["--learning-rate"]),
        ("--train-samples 1001", ["--train-samples", "1000"]),
        ("--mu 0", ["--mu"]),
        ("--mu 2 --lipschitz1 1", ["--mu", "--lipschitz1"]),
        ("--lipschitz2 1", ["--lipschitz2", "--mu"]),
        ("--method cubic-stochastic --delta 1", ["--delta"]),
        ("--method gda --batch-rule theorem", ["--batch-rule theorem", "gda"]),
        ("--method fr --subproblem dense", ["--subproblem"]),
        ("--perturbation 1", ["--perturbation", "--subproblem gda"]),
        ("--evaluate-every 1.5", ["--evaluate-every"]),
        ("--config missing.ini", ["missing.ini"]),
    ],
)
def test_bad_options(synthetic, options, naming):
    solve_refused(*synthetic, *options.split(), naming=naming)


@pytest.mark.parametrize("ranks", RANKS)
def test_options_that_do_not_fit_together(images, ranks):
    solve_refused(*images, "--hidden", "4", naming=["--hidden", "mlp"], ranks=ranks)
    solve_refused(*images, "--subproblem", "dense", naming=["dense", "variables", "lanczos"], ranks=ranks)
    solve_refused(*images, "--y0", "1", naming=["--y0", "shared"], ranks=ranks)
    solve_refused(*images[2:], naming=["--problem"], ranks=ranks)
    solve_refused("--problem", "synthetic", *images[2:], naming=["[N, 2]"], ranks=ranks)
    refused("slove", naming=["slove"], ranks=ranks)


def test_a_config_error_names_its_line(synthetic):
    for line in ["colour = red", "batch = many", "seed = 2", "penalty = 1"]:
        Path("run.ini").write_text(f"seed = 1\n{line}\n")
        solve_refused(*synthetic, "--config", "run.ini", naming=["run.ini, line 2", line.split()[0]])


@pytest.mark.parametrize("ranks", RANKS)
def test_bad_data(ranks):
    def check(path, *naming):
        solve_refused("--problem", "adversarial", "--data", path, naming=[path, *naming], ranks=ranks)

    pixels, labels = learnable_images(30, seed=0)
    holes = pixels / 255
    holes[29, 0, 0, 1] = np.nan  # Only the last rank reads it.
    wrong = np.append(labels[:-1], 3)
    check("missing.h5", "No such file")
    check(write_data("nan.h5", (holes, labels)), "/train/features", "row 29", "column 1", "NaN")
    check(write_data("test-nan.h5", (pixels, labels), (holes, labels)), "/test/features", "row 29")
    check(write_data("range.h5", (pixels, wrong), classes=["a", "b", "c"]), "row 29", "out of range")
    check(write_data("unseen.h5", (pixels, labels), (pixels, wrong)), "/test/labels", "label 3")
    check(write_data("short.h5", (pixels, labels[:29])), "29 labels", "30 rows")
    check(write_data("tiny.h5", (pixels[..., :15], labels)), "too small", "--model mlp")
    check(write_data("one.h5", (pixels, 0 * labels)), "at least two")
    check(write_data("shapes.h5", (pixels, labels), (pixels[:, :1], labels)), "shape")
    check(write_data("empty.h5", (pixels[:0], labels[:0])), "no rows")
    Path("cut.h5").write_bytes(Path("nan.h5").read_bytes()[:-300])
    check("cut.h5", "truncated")
    Path("text.h5").write_text("1,2,3\n")
    check("text.h5", "HDF5")
    with h5py.File(write_data("future.h5", (pixels, labels)), "a") as file:
        file.attrs["format_version"] = 99
    check("future.h5", "Upgrade")


@pytest.mark.parametrize("ranks", RANKS)
def test_an_output_that_cannot_be_written(synthetic, ranks):
    Path("file").write_text("mine")
    for output in ["file", "file/run"]:
        refused("solve", *synthetic, "--output", output, naming=[output, "can't be written"], ranks=ranks)
    assert Path("file").read_text() == "mine"


def test_a_finished_run_is_replaced_only_on_request_and_by_a_valid_one(synthetic):
    solve(*synthetic, "--max-iterations", 2)
    before = {path: path.read_bytes() for path in Path("run").iterdir()}
    refused("solve", *synthetic, "--output", "run", naming=["--overwrite"], ranks=2)
    refused("solve", *synthetic, "--output", "run", "--overwrite", "--x0", "1", naming=["--x0"])
    assert {path: path.read_bytes() for path in Path("run").iterdir()} == before
    assert solve(*synthetic, "--overwrite").summary["status"] == "converged"


def test_a_users_own_config_is_not_replaced(synthetic):
    Path("config.ini").write_text("seed = 1\n")
    refused("solve", *synthetic, "--config", "config.ini", "--output", ".", naming=["config.ini", "--overwrite"])


@pytest.mark.parametrize("ranks", RANKS)
@pytest.mark.parametrize(("problem", "rate"), [("synthetic", 5), ("images", 1e30)])
def test_a_diverged_run_exits_3_with_its_last_good_x(request, problem, rate, ranks):
    options = [*request.getfixturevalue(problem), "--method", "gda", "--learning-rate", rate]
    refused("solve", *options, "--output", "run", naming=["diverged", "--learning-rate"], status=3, ranks=ranks)
    run = Run("run")
    assert run.summary["status"] == "failed"
    assert np.isfinite([*run.x, run.summary["phi"], *run.column("phi")]).all()


def test_evaluate_and_info_need_a_run_and_fitting_data(synthetic, images):
    Path("folder").mkdir()
    refused("evaluate", "folder", naming=["not a run"], ranks=2)
    refused("certify", "folder", naming=["not a run"], ranks=2)
    refused("report", "folder", "--output", "page.html", naming=["not a run"], ranks=2)
    refused("info", "folder", naming=["not a run"])
    solve(*synthetic)
    refused("evaluate", "run", "--split", "test", naming=["/test/features"], ranks=2)
    refused("evaluate", "run", "--data", images[-1], naming=["shape"], ranks=2)
    for name in ["summary.json", "result.h5"]:
        Path("run", name).unlink()
    refused("evaluate", "run", naming=["hasn't finished"])
    assert "cut off" in cubimax("info", "run").stdout
