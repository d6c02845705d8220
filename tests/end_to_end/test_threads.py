"""Threads within a rank."""

import csv
import json
import os
import signal
from pathlib import Path

import h5py
import numpy as np
import pytest
from harness import BUILD, Run, cubimax, refused, solve
from processes import Background, traced, wait_until

SHAPES = [(1, 2), (1, 3), (2, 2), (3, 2)]


@pytest.fixture(scope="module")
def sparse(tmp_path_factory):
    path = tmp_path_factory.mktemp("data") / "sparse.h5"
    cubimax("generate", "sparse", "--samples", 3000, "--output", path)
    return ["--data", path, "--l2", 0.001]


@pytest.mark.parametrize("problem", ["synthetic", "cnn", "auc", "dro"])
def test_reproducible_bits_at_any_ranks_and_threads(problem, synthetic, images, sparse):
    words = {"synthetic": synthetic, "cnn": images}.get(problem, ["--problem", problem, *sparse])
    words = [*words, "--reproducible", "--max-iterations", 6]
    alone = solve(*words, output="alone")
    for ranks, threads in SHAPES:
        run = solve(*words, "--threads", threads, "--overwrite", ranks=ranks)
        assert (run.summary["ranks"], run.summary["threads"]) == (ranks, threads)
        assert run.x.tobytes() == alone.x.tobytes()
        assert run.summary["test"] == pytest.approx(alone.summary["test"], rel=1e-9)


def test_threads_take_the_steps_of_as_many_ranks(images):
    words = [*images, "--model", "mlp", "--hidden", "200,400", "--max-iterations", 5]
    np.testing.assert_allclose(solve(*words, "--threads", 2).x, solve(*words, output="ranks", ranks=2).x, atol=1e-6)


def test_threads_that_share_an_imported_model_resume_to_the_bits_of_one(images):
    solve(*images, "--max-iterations", 1, output="source")
    words = [*images, "--model", "source/model.onnx", "--reproducible", "--max-iterations", 2]
    more = ["--resume", "--model", "source/model.onnx", "--max-iterations", 4]
    for threads in [1, 3]:
        solve(*words, "--threads", threads, output=f"on{threads}")
        assert solve(*more, "--threads", threads, output=f"on{threads}").column("iteration") == [1, 2, 3, 4]
    assert Run("on3").x.tobytes() == Run("on1").x.tobytes()
    other = ["--resume", "--model", "on1/model.onnx", "--threads", 3]
    refused("solve", *other, "--output", "on3", naming=["differs"])


def test_evaluate_and_certify_take_threads(images, synthetic):
    run = solve(*images, "--max-iterations", 3)
    assert json.loads(cubimax("evaluate", "run", "--threads", 3).stdout) == pytest.approx(run.summary["test"])
    solve(*synthetic, output="saddle")
    assert json.loads(cubimax("certify", "saddle", "--threads", 2, ranks=2).stdout)["verdict"] == "local-minimax"


def test_a_signal_stops_all_threads_and_the_run_resumes_on_others(images):
    words = [*images, "--reproducible", "--l2", 0.001, "--max-iterations", 150, "--final-samples", 0]
    with Background("solve", *words, "--threads", 2, "--output", "run", "--checkpoint-every", 0) as job:
        wait_until(lambda: traced("run") >= 3)
        job.process.send_signal(signal.SIGTERM)
        job.ends_with(75)
    assert (
        solve("--resume", "--threads", 3, "--checkpoint-every", 60).x.tobytes()
        == solve(*words, output="unbroken").x.tobytes()
    )


@pytest.mark.parametrize(("given", "expected"), [([], 2), (["--threads", 1], 1)])
def test_slurms_cpus_are_the_default_within_the_cpu_set(synthetic, given, expected):
    cpus = sorted(os.sched_getaffinity(0))[:2]
    options = {"env": os.environ | {"SLURM_CPUS_PER_TASK": "64"}, "preexec_fn": lambda: os.sched_setaffinity(0, cpus)}
    assert solve(*synthetic, *given, **options).summary["threads"] == min(expected, len(cpus))


def test_the_threads_share_a_ranks_memory(images):
    words = [*images, "--max-iterations", 3, "--memory", "400K"]
    assert solve(*words, "--threads", 2).summary["streamed"]
    assert not solve(*words, output="ranks", ranks=2).summary["streamed"]


def test_a_problem_that_is_not_thread_safe_says_so(synthetic):
    text = cubimax("solve", *synthetic[2:], "--threads", 2, "--output", "run", program=BUILD / "examples/saddle")
    assert "thread_safe" in text.stdout
    assert Run("run").summary["threads"] == 1


@pytest.mark.parametrize("ranks", [1, 2])
def test_bad_input_on_one_thread_is_one_error(synthetic, ranks):
    rows = np.ones((100, 2))
    rows[99, 1] = np.nan
    with h5py.File("bad.h5", "w") as file:
        file["train/features"] = rows
    words = ["solve", "--problem", "synthetic", "--output", "run"]
    refused(*words, "--data", "bad.h5", "--threads", 3, naming=["99"], ranks=ranks)
    refused(*words, *synthetic[2:], "--threads", 0, naming=["--threads"], ranks=ranks)
    refused(*words, *synthetic[2:], "--threads", 2, "--io", "mpi-io", naming=["mpi-io"], ranks=ranks)


def test_a_study_varies_the_threads(synthetic):
    study = ["scale", "weak", "--repeats", 1, "--output", "study"]
    words = ["--", *synthetic, "--batch", 50, "--max-iterations", 3]
    cubimax(*study, "--ranks", "1,3", "--threads", "1,2", *words)
    with Path("study/scaling.csv").open() as table:
        rows = [(row["ranks"], row["threads"], row["batch"]) for row in csv.DictReader(table)]
    assert rows == [("1", "1", "50"), ("2", "2", "100"), ("3", "1", "150"), ("6", "2", "300")]
    refused(*study, "--ranks", 2, *words, naming=["--threads", "2 threads in all"])
    refused(*study, "--ranks", 1, *words, "--threads", 2, naming=["before the --"])
