"""The job scripts, under a real SLURM."""

import os
import re
import shutil
from pathlib import Path

import pytest
from harness import BUILD, COMMAND, SOURCE, Run, cubimax, refused, run, solve
from processes import traced, wait_until
from slurm import ask, cluster, daemon

JOBS = SOURCE / "jobs/slurm"
RUN = 'a "run\'s" $place'


@pytest.fixture(scope="module")
def slurm(tmp_path_factory):
    if not all(map(daemon, ["munged", "slurmctld", "slurmd", "sbatch"])):
        pytest.skip("SLURM is not installed")
    site = tmp_path_factory.mktemp("site") / "our site.sh"
    site.write_text("PARTITION=ours\nload_modules() { echo modules loaded; }\n")
    with pytest.MonkeyPatch.context() as monkeypatch, cluster(monkeypatch):
        monkeypatch.setenv("CUBIMAX_SITE", str(site))
        monkeypatch.setenv("CUBIMAX_COMMAND", str(COMMAND))
        yield


def submit(kind, *words):
    return ask(JOBS / "submit", kind, "--parsable", *words)


def field(job, name):
    return re.findall(rf"\b{name}=(\S+)", ask("scontrol", "show", "job", job))


def finish(job, state="COMPLETED"):
    wait_until(lambda: not ask("squeue", "--noheader", f"--jobs={job}"), 200)
    log = "".join(path.read_text() for path in Path().glob(f"slurm-{job}[._]*"))
    assert set(field(job, "JobState")) == {state}, log
    return log


@pytest.mark.usefixtures("slurm")
def test_a_warned_job_checkpoints_requeues_and_finishes(images):
    """SLURM warns the first job itself, as its time limit is near. The second's script and then its ranks are told."""
    words = [*images, "--method", "gda", "--tolerance", 0]
    job = submit("solve", "--ntasks=2", "--time=1", "--", *words, "--max-seconds", 1000, "--output", RUN)
    wait_until(lambda: field(job, "Restarts") == ["1"], 200)
    ask("scancel", job)
    assert "Requeueing" in finish(job, "CANCELLED")

    words = [*images, "--reproducible", "--tolerance", 0, "--max-iterations", 400]
    job = submit("solve", "--ntasks=2", "--", *words, "--output", "run")
    for restarts, target in enumerate([["--batch"], []], start=1):
        goal = max(traced("run"), 0) + 3
        wait_until(lambda goal=goal: traced("run") >= goal)
        ask("scancel", "--signal=USR1", *target, job)
        wait_until(lambda restarts=restarts: field(job, "Restarts") == [str(restarts)])
    log = finish(job)
    assert log.count("Resuming after") == 2
    assert "modules loaded" in log
    assert Run("run").column("iteration") == list(range(1, 401))
    assert Run("run").x.tobytes() == solve(*words, output="unbroken").x.tobytes()


@pytest.mark.usefixtures("slurm")
def test_a_cancelled_job_keeps_a_checkpoint_and_stays_cancelled(images):
    words = ["sbatch", "--parsable", "--partition=ours", "--ntasks=2", JOBS / "solve.sbatch"]
    job = ask(*words, *images, "--max-seconds", 1000, "--output", RUN)
    wait_until(lambda: traced(RUN) > 3)
    ask("scancel", job)
    finish(job, "CANCELLED")
    assert field(job, "Restarts") == ["0"]
    assert (Path(RUN) / "checkpoint.h5").exists()


@pytest.mark.usefixtures("slurm")
def test_a_sweep_has_a_run_for_each_line(synthetic):
    shutil.copy(synthetic[-1], "it's $here.h5")
    Path("the list").write_text(
        f"\ufeff# seeds\r\n--seed 1 --data \"it's $here.h5\"\r\n\r\n--seed 2 --data '{synthetic[-1]}'"
    )
    finish(submit("sweep", "--", "the list", RUN, "--problem", "synthetic"))
    assert sorted(path.name for path in Path(RUN).iterdir()) == ["2", "4"]
    assert "it's $here.h5" in (Path(RUN) / "2/config.ini").read_text()
    assert "seed = 2" in (Path(RUN) / "4/config.ini").read_text()
    assert Run(f"{RUN}/4").summary["status"] == "converged"


@pytest.mark.usefixtures("slurm")
@pytest.mark.parametrize("kind", ["strong", "weak"])
def test_a_study_runs_in_one_allocation(synthetic, kind):
    finish(submit(kind, "--", "--ranks", "1,2", "--repeats", 1, "--output", RUN, "--", *synthetic))
    assert f"{kind} scaling, through slurm" in cubimax("info", RUN).stdout
    assert Run(f"{RUN}/ranks-2/run-1").summary["ranks"] == 2


@pytest.mark.usefixtures("slurm")
def test_the_scripts_run_a_users_own_program(synthetic, monkeypatch):
    monkeypatch.setenv("CUBIMAX_COMMAND", str(BUILD / "examples/saddle"))
    finish(submit("solve", "--ntasks=2", "--", *synthetic[2:], "--output", "run"))
    assert (Run("run").summary["problem"], Run("run").summary["ranks"]) == ("saddle", 2)


@pytest.mark.usefixtures("slurm")
def test_tasks_that_mpi_cannot_join_are_refused(synthetic):
    done = run(["srun", "--partition=ours", "--ntasks=2", COMMAND, "solve", *synthetic, "--output", "run"], status=2)
    assert done.stderr.count("--mpi=pmix") == 1
    assert not Path("run").exists()


def test_another_mpis_launcher_is_refused(synthetic):
    foreign = {**os.environ, "PMI_SIZE": "4", "PMI_RANK": "0"}
    refused("solve", *synthetic, "--output", "run", naming=["4 tasks", "one rank", "mpirun"], env=foreign)
    cubimax("info", synthetic[-1], env={**foreign, "CUBIMAX_TRUST_LAUNCHER": "1"})
