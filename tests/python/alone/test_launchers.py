"""Scripts under mpirun and SLURM, with and without mpi4py."""

import os
import signal
import sys
from pathlib import Path

import pytest
from harness import BUILD, Run, launcher, run
from processes import Background, traced, wait_until
from slurm import ask, cluster, field, finish, is_installed

START = """
import sys
import numpy as np
rng = np.random.default_rng(0)
X = rng.normal(size=(400, 30))
y = X[:, 0] + rng.normal(size=400) > 0
"""
SOLVE = "result = cubimax.solve('auc', (X, y)); sys.stdout.write(f'{result.status} on {result.summary[\"ranks\"]}\\n')"
LONG = (
    "import cubimax, time; cubimax.solve('auc', (X, y), method='gda', tolerance=0, reproducible=True, output='{}', {})"
)
SLOWLY = "max_iterations=300, callback=lambda _: time.sleep(0.02)"
MPI4PY = "from mpi4py import MPI"
SUM = "assert MPI.COMM_WORLD.allreduce(1) == cubimax.ranks()"


def script(*lines):
    Path("script.py").write_text("\n".join([START, *lines]))
    return "script.py"


@pytest.mark.parametrize("ranks", [1, 2])
@pytest.mark.parametrize(
    "lines",
    [
        ["import cubimax", SOLVE],
        [MPI4PY, "import cubimax", SOLVE, SUM],
        ["import cubimax", MPI4PY, SOLVE, SUM],
        ["import cubimax", "cubimax.solve('auc', (X, y))", MPI4PY, SUM, SOLVE],
    ],
)
def test_it_runs_with_mpi4py_imported_at_any_time(lines, ranks):
    assert run([*launcher(ranks), sys.executable, script(*lines)]).stdout == f"converged on {ranks}\n" * ranks


@pytest.mark.parametrize("order", ["cubimax, h5py, torch, onnx", "onnx, torch, h5py, cubimax"])
def test_it_shares_a_process_with_h5py_and_pytorch(order):
    lines = [
        f"import {order}",
        "with h5py.File('data.h5', 'w') as file: file.update({'train/features': X, 'train/labels': y})",
        "open_file = h5py.File('data.h5')",
        "square = lambda _: torch.ones(300, 300) @ torch.ones(300, 300) is None",
        "options = dict(model='mlp', max_iterations=5, threads=2, output='run', callback=square)",
        "result = cubimax.solve('auc', 'data.h5', **options)",
        "assert np.array_equal(h5py.File('run/result.h5')['x'], result.x) and open_file['train/labels'][0] == y[0]",
        "onnx.checker.check_model('run/model.onnx')",
    ]
    assert run([sys.executable, script(*lines)], env=os.environ | {"OMP_NUM_THREADS": "2"}).stderr == ""


def test_a_pools_workers_are_no_ranks():
    lines = [
        "import cubimax, multiprocessing",
        "def work(): sys.exit(cubimax.solve('auc', (X, y)).summary['ranks'] * cubimax.ranks() - 1)",
        "worker = multiprocessing.get_context('fork').Process(target=work); worker.start(); worker.join()",
        "assert worker.exitcode == 0",
        SOLVE,
    ]
    assert run([*launcher(2), sys.executable, script(*lines)]).stdout == "converged on 2\n" * 2


@pytest.mark.parametrize("failure", ["raise KeyError('between calls')", "sys.exit(0)"])
def test_a_rank_that_ends_between_calls_ends_the_job(failure):
    lines = ["import cubimax", SOLVE, f"if cubimax.rank() == 1: {failure}", SOLVE]
    assert "rank 1 has ended" in run([*launcher(2), sys.executable, script(*lines)], status=1, timeout=60).stderr


@pytest.mark.parametrize("first", ["import cubimax", MPI4PY])
def test_another_mpi_in_the_process_is_named(first):
    import mpi4py

    mpich = next(Path("/usr/lib").glob("*/libmpich.so.12"), None)
    if not mpich or mpi4py.__version__ < "4.1":
        pytest.skip("needs MPICH's library, and an mpi4py that can choose it")
    Path("libmpi.so.12").symlink_to(mpich)
    environment = os.environ | {"MPI4PY_LIBMPI": "libmpi.so.12", "LD_LIBRARY_PATH": str(Path.cwd())}
    lines = ["import mpi4py; mpi4py.rc.initialize = False", first, "import cubimax", MPI4PY, SOLVE]
    assert run([sys.executable, script(*lines)], env=environment).stdout == "converged on 1\n"
    message = run([*launcher(2), sys.executable, "script.py"], status=1, env=environment).stderr
    assert all(part in message for part in ["RuntimeError", "MPICH", "Open MPI", "--no-binary mpi4py"])


def test_tasks_that_mpi_cannot_join_are_refused():
    environment = os.environ | {"SLURM_STEP_ID": "0", "SLURM_STEP_NUM_TASKS": "4", "SLURM_PROCID": "1"}
    assert "4 tasks" in run([sys.executable, script("import cubimax", SOLVE)], status=1, env=environment).stderr
    run([sys.executable, script("import cubimax", "cubimax.solve('auc', (X, y), comm='self')")], env=environment)


def unbroken_bits():
    run([sys.executable, script(LONG.format("unbroken", "max_iterations=300"))])
    return Run("unbroken").x.tobytes()


@pytest.mark.parametrize(("ranks", "number"), [(1, signal.SIGTERM), (2, signal.SIGUSR1)])
def test_a_signal_to_one_rank_ends_the_script_with_a_checkpoint(ranks, number):
    with Background(script(LONG.format("run", SLOWLY), "print('went on')"), ranks=ranks, program=sys.executable) as job:
        wait_until(lambda: traced("run") > 3)
        os.kill(job.ranks()[-1], number)
        assert "went on" not in job.ends_with(75)
    run([sys.executable, script(LONG.format("run", "resume=True"))])
    assert Run("run").x.tobytes() == unbroken_bits()


@pytest.mark.skipif(not is_installed(), reason="SLURM is not installed")
def test_a_script_under_slurm_is_requeued_and_finishes(monkeypatch):
    monkeypatch.setenv("CUBIMAX_PYTHON", sys.executable)
    with cluster(monkeypatch):
        words = ["--parsable", "--partition=ours", "--ntasks=2", "--", script(LONG.format("run", SLOWLY))]
        job = ask(BUILD / "share/cubimax/slurm/submit", "python", *words)
        wait_until(lambda: traced("run") > 3)
        ask("scancel", "--signal=USR1", "--batch", job)
        assert "Requeueing" in finish(job)
        assert field(job, "Restarts") == ["1"]
    assert Run("run").summary["ranks"] == 2
    assert Run("run").column("iteration") == list(range(1, 301))
    assert Run("run").x.tobytes() == unbroken_bits()
