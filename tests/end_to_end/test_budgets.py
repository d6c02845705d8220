"""Budgets and signals inside long work. A pass of the slow problem would outlast the tests' time limits."""

import json
import os
import signal
from pathlib import Path

import h5py
import numpy as np
import pytest
from harness import BUILD, RANKS, Run, cubimax, solve, write_data
from processes import Background, traced, wait_until

ROWS = 6000
QUARTIC = {"program": BUILD / "examples/saddle_program"}
START = ["--data", "data.h5", "--x0", "1,1"]


def slow(row=0):
    """The last rows take 10 ms for each evaluation. The check of the start draws a sixth of them."""
    return {**QUARTIC, "env": {**os.environ, "PAUSE": "0.01", "SLOW_ROW": str(row)}}


@pytest.fixture(autouse=True)
def _data(_in_scratch_folder):
    rows = np.random.default_rng(0).normal(size=(ROWS, 2)) * [0.5, 2]
    write_data("data.h5", (rows, np.zeros(ROWS)), (rows[:700], np.zeros(700)))


@pytest.mark.parametrize("ranks", RANKS)
def test_the_time_ends_an_iteration_and_the_run_goes_on_to_the_same_bits(ranks):
    words = [*START, "--reproducible", "--max-iterations", 5, "--batch", "all", "--final-samples", 0]
    cut = solve(*words, "--max-seconds", 0.1, ranks=ranks, **slow(ROWS - 100))
    assert (cut.summary["status"], cut.summary["iterations"], [*cut.x]) == ("budget", 0, [1, 1])
    assert solve(*words, "--resume", **QUARTIC).x.tobytes() == solve(*words, output="whole", **QUARTIC).x.tobytes()


@pytest.mark.parametrize("ranks", RANKS)
def test_a_signal_to_one_rank_ends_a_long_pass_with_a_checkpoint(ranks):
    words = [*START, "--batch", "all"]
    with Background("solve", *words, "--output", "run", ranks=ranks, **slow(ROWS - 500)) as job:
        wait_until(lambda: traced("run") >= 0)
        os.kill(job.ranks()[-1], signal.SIGTERM)
        job.ends_with(75)
    assert (Run("run").summary["status"], Run("run").summary["iterations"]) == ("interrupted", 0)
    assert solve("--resume", **QUARTIC).summary["status"] == "converged"


def test_a_signal_ends_the_check_of_the_start():
    with Background("solve", *START, "--output", "run", **slow()) as job:
        wait_until(lambda: "Testing" in job.log.read_text())
        job.process.send_signal(signal.SIGTERM)
        job.ends_with(75)
    assert solve("--resume", **QUARTIC).summary["status"] == "converged"


def test_the_result_is_written_before_a_long_evaluation_which_shows_its_progress():
    with Background("solve", *START, "--max-iterations", 0, "--output", "run", **slow(ROWS - 700)) as job:
        wait_until(lambda: "Evaluating on training rows: " in job.log.read_text())
        with h5py.File("run/result.h5") as result:
            assert [*result["x"]] == [1, 1]
        assert not Path("run/summary.json").exists()
        job.process.send_signal(signal.SIGTERM)
        job.ends_with(75)
    done = solve("--resume", **QUARTIC)
    assert (done.summary["status"], done.summary["phi_samples"], len(done.trace)) == ("budget", ROWS, 0)


def test_the_time_ends_a_certificate():
    solve(*START, **QUARTIC)
    certificate = json.loads(cubimax("certify", "run", "--max-seconds", 0.1, ranks=2, **slow(ROWS // 2)).stdout)
    assert (certificate["verdict"], certificate["min_eigenvalue"]) == ("undecided", None)
    assert "--max-seconds" in certificate["explanation"]


def test_no_iterations_evaluate_the_start_on_as_many_rows_as_are_asked_for():
    with h5py.File("data.h5") as file:
        train, test = (np.mean(file[f"{split}/features"][:].sum(axis=1) ** 2) / 2 for split in ["train", "test"])
    words = [*START, "--max-iterations", 0, "--overwrite"]
    whole = solve(*words, **QUARTIC).summary
    assert (whole["phi"], whole["test"]["phi"]) == pytest.approx((train, test))
    assert {path.name for path in Path("run").iterdir()} == {
        "result.h5",
        "summary.json",
        "trace.csv",
        "config.ini",
        "checkpoint.h5",
    }
    some = solve(*words, "--final-samples", 300, ranks=2, **QUARTIC).summary
    assert some["phi_samples"] == 300
    assert 1e-6 < abs(some["test"]["phi"] / test - 1) < 0.3
    assert json.loads(cubimax("evaluate", "run", "--final-samples", 300, **QUARTIC).stdout) == pytest.approx(
        some["test"]
    )
    none = solve(*words, "--final-samples", 0, **QUARTIC).summary
    assert (none["phi"], none["phi_samples"], none["test"]) == (None, 0, {})
    assert json.loads(cubimax("evaluate", "run", **QUARTIC).stdout) == pytest.approx(whole["test"])
