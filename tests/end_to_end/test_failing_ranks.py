"""A rank that exits, throws or is killed ends the job, and the last checkpoint stands."""

import os

import numpy as np
import pytest
from failing import WAYS, BegunRun, fails, last_stage, with_fault
from harness import BUILD, COMMAND, SOURCE, cubimax, launcher, run, solve, write_data
from tabular import table

SPLIT_METRIC = ["--model", "mlp", "--hidden", "100,700", "--metric", "kronecker"]


@pytest.fixture(autouse=True)
def _without_a_pause_before_sigkill(monkeypatch):
    monkeypatch.setenv("OMPI_MCA_odls_base_sigkill_timeout", "0")


def stages(last, count):
    """CUBIMAX_STAGES asks for more. Stage 0, the start of MPI, has tests of its own."""
    return np.unique(np.linspace(1, last, int(os.environ.get("CUBIMAX_STAGES", count)), dtype=int))


@pytest.mark.parametrize(("case", "ranks", "rank"), [("cnn", 2, 1), ("split metric", 2, 0), ("shared y", 3, 2)])
@pytest.mark.parametrize("way", WAYS)
def test_a_rank_fails_at_any_stage_of_a_solve(images, way, case, ranks, rank):
    words = {
        "cnn": images,
        "split metric": [*images, *SPLIT_METRIC],
        "shared y": ["--problem", "auc", "--data", write_data("data.h5", table(500)), "--tolerance", 0],
    }
    begun = BegunRun(words[case])
    failures = 0
    for stage in stages(last_stage(launcher(ranks), rank, *begun.command()), 4):
        status, text = fails([*launcher(ranks), *with_fault(way, rank, stage), *begun.command()])
        print("Stage", stage, "status", status, text)
        failures += status != 0
        begun.expect_it_to_go_on("run")
    assert failures >= 3  # The last stage may never come, or allocate nothing.


def with_rank_1(action, *words):
    """Two ranks of a wrapper script, in which one first does that."""
    script = f"""[ "${{PMIX_RANK:-$PMI_RANK}}" = 0 ] || {action}; "$@"; exit"""
    return [*launcher(2), "sh", "-c", script, "sh", *words]


def test_a_rank_that_leaves_before_mpi_starts_ends_the_job(synthetic):
    """The other rank comes late, as mpirun itself notices only a rank that leaves after MPI has begun to start."""
    late = ["sh", "-c", 'sleep 1; exec "$@"', "sh"]
    status, text = fails(with_rank_1("exit 0", *late, COMMAND, "solve", *synthetic, "--output", "run"))
    assert status != 0
    assert "1 of this node's 2 ranks ended before MPI had started" in text


def test_a_slow_start_has_until_its_limit(synthetic, monkeypatch):
    words = with_rank_1("sleep 22", COMMAND, "solve", *synthetic, "--output", "run")
    run(words)
    monkeypatch.setenv("CUBIMAX_START_SECONDS", "2")
    status, text = fails([*words, "--overwrite"])
    assert status != 0
    assert "raise CUBIMAX_START_SECONDS" in text


def test_rank_0_throws_while_another_rank_works_on_its_metric(images, monkeypatch):
    """Only the metric's exchanges have rank 0 send to one rank."""
    begun = BegunRun([*images, *SPLIT_METRIC])
    monkeypatch.setenv("FAULT_CALL", "MPI_Send")
    for stage in range(int(os.environ.get("CUBIMAX_STAGES", 6))):
        assert "out of memory" in fails([*launcher(2), *with_fault("throw", 0, stage), *begun.command()])[1]


@pytest.mark.parametrize("way", WAYS)
def test_a_rank_fails_within_a_call_of_the_api(way):
    cubimax("import", SOURCE / "data/wells.csv", "--output", "data.h5")
    program = [BUILD / "examples/host_program", "data.h5"]
    last = last_stage(launcher(2), 1, *program, "whole")
    for stage in [last // 3, 2 * last // 3]:
        assert fails([*launcher(2), *with_fault(way, 1, stage), *program, f"run-{stage}"])[0] != 0


@pytest.mark.parametrize("command", ["evaluate", "certify"])
def test_a_rank_exits_within_another_command(synthetic, command):
    solve(*synthetic)
    words = [COMMAND, command, "run", *(["--split", "train"] if command == "evaluate" else [])]
    stage = last_stage(launcher(2), 1, *words) // 2
    assert "rank 1 called exit(0)" in fails([*launcher(2), *with_fault("exit", 1, stage), *words])[1]


def test_a_lone_formula_that_exits_does_not_pass_for_a_finished_run():
    write_data("data.h5", (np.ones((20, 1)), np.zeros(20)))
    words = ["solve", "--data", "data.h5", "--fault", "exit", "--output", "run"]
    assert "called exit(0)" in cubimax(*words, program=BUILD / "examples/faulty_program", status=1).stderr
