"""Scaling studies."""

import csv
import math
import os
import shutil
import signal
from pathlib import Path

import pytest
from harness import BUILD, COMMAND, Run, cubimax, refused, write_data
from processes import Background, wait_until
from tabular import table

STUDY = 'it\'s a "study"'
needs_simgrid = pytest.mark.skipif(not COMMAND.with_name("cubimax-simgrid").exists(), reason="the build has no SimGrid")


def points(study=STUDY):
    with (Path(study) / "scaling.csv").open() as file:
        return [{name: float(value or "nan") for name, value in row.items()} for row in csv.DictReader(file)]


def expect_sound(rows, ranks, weak):
    assert [row["ranks"] for row in rows] == ranks
    for row in rows:
        parts = [row[name] for name in ["compute", "communication", "waiting", "serial", "io"]]
        assert min(parts) >= 0
        assert sum(parts) == pytest.approx(row["seconds"], rel=1e-3)
        assert row["least_seconds"] <= row["seconds"] <= row["most_seconds"]
        ratio = rows[0]["seconds"] / row["seconds"]
        assert row["speedup"] == pytest.approx(ratio * (row["ranks"] if weak else 1), rel=1e-4)
        assert row["efficiency"] == pytest.approx(row["speedup"] / row["ranks"], rel=1e-4)


def test_a_strong_study_times_equal_work_and_marks_crowded_points(images):
    data = shutil.copy(images[-1], "the $data's #1.h5")
    words = [
        "scale",
        "strong",
        "--ranks",
        "1,2,3",
        "--repeats",
        2,
        "--output",
        STUDY,
        "--launcher-options=--bind-to none",
    ]
    one_core = {"preexec_fn": lambda: os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])}
    text = cubimax(*words, "--", *images[:-1], data, "--max-iterations", 3, "--batch", 60, **one_core).stdout
    rows = points()
    expect_sound(rows, [1, 2, 3], weak=False)
    assert [(row["oversubscribed"], row["repeats"], row["iterations"]) for row in rows] == [
        (0, 2, 3),
        (1, 2, 3),
        (1, 2, 3),
    ]
    assert rows[2]["oracle_calls"] == pytest.approx(rows[0]["oracle_calls"], rel=0.01)
    assert all(part in text for part in ["efficiency", "3*", "More ranks than cores"])
    assert cubimax("info", STUDY).stdout in text
    cubimax("report", STUDY, f"{STUDY}/ranks-1/run-1", "--output", "page.html", "--figures", "figures")
    assert all(part in Path("page.html").read_text() for part in ["ideal", "more ranks than cores", "Results"])
    assert Path("figures/strong-speedup.svg").exists()


def test_a_weak_study_goes_on_where_it_was_stopped(synthetic):
    words = ["scale", "weak", "--ranks", "1,2", "--output", STUDY, "--", *synthetic, "--batch", 100]
    with Background(*words) as job:
        wait_until((Path(STUDY) / "ranks-2").exists)
        job.process.send_signal(signal.SIGTERM)
        job.ends_with(75)
    first = (Path(STUDY) / "ranks-1/run-1/summary.json").read_bytes()
    assert "Run 1 of 3 on 1 rank" not in cubimax(*words).stdout
    assert (Path(STUDY) / "ranks-1/run-1/summary.json").read_bytes() == first
    expect_sound(points(), [1, 2], weak=True)
    assert Run(f"{STUDY}/ranks-2/run-3").column("gradient_batch") == [200] * 22
    refused(*words, "--l2", 0.5, naming=["l2", "0.5", "--overwrite"])


def test_a_study_stops_though_its_launcher_loses_a_signal(synthetic):
    deaf = Path("deaf").absolute()
    deaf.write_text(
        "#!/bin/sh\ntrap 'trap - USR1' USR1\ntouch ready\nfor _ in $(seq 300); do sleep 0.1; done\ntouch late\n"
    )
    deaf.chmod(0o755)
    with Background(
        "scale", "weak", "--ranks", 2, "--launcher-path", deaf, "--output", STUDY, "--", *synthetic, "--batch", 100
    ) as job:
        wait_until(Path("ready").exists)
        job.process.send_signal(signal.SIGTERM)
        job.ends_with(75)
    assert not Path("late").exists()


@needs_simgrid
def test_the_simulation_runs_the_real_solver_and_says_that_it_is_one(images):
    solve = ["--", *images, "--batch", 96, "--max-iterations", 2, "--reproducible"]
    simulated = ["scale", "strong", "--launcher", "simgrid", "--repeats", 1]
    assert "simulated seconds" in cubimax(*simulated, "--ranks", "1,8", "--output", STUDY, *solve).stdout
    assert [(row["simulated"], row["oversubscribed"]) for row in points()] == [(1, 0), (1, 0)]
    cubimax("scale", "strong", "--ranks", 2, "--repeats", 1, "--output", "real", *solve)
    assert Run(f"{STUDY}/ranks-8/run-1").x.tobytes() == Run("real/ranks-2/run-1").x.tobytes()
    assert "simulated ranks" in cubimax("info", f"{STUDY}/ranks-8/run-1").stdout
    cubimax("report", STUDY, "--output", "page.html")
    assert "(simulated)" in Path("page.html").read_text()

    # Each of two iterations has several messages, of which none can outrun the latency.
    cubimax(*simulated, "--ranks", 2, "--latency", 1e6, "--output", "slow", *solve)
    assert points("slow")[0]["seconds"] > 4


@needs_simgrid
def test_jitter_delays_every_sum_and_the_figure_without_it_stands_beside(synthetic):
    words = ["scale", "weak", "--launcher", "simgrid", "--ranks", "1,8", "--repeats", 1]
    solve = ["--", *synthetic, "--batch", 100, "--max-iterations", 60]
    text = cubimax(*words, "--jitter", 0.9, "--detour", 2000, "--output", "noisy", *solve).stdout
    assert "without jitter" in text
    assert "no jitter" in cubimax(*words, "--jitter", 0, "--output", "calm", *solve).stdout
    assert all(row["calm_seconds"] == row["seconds"] for row in points("calm"))
    one, eight = (row["seconds"] - row["calm_seconds"] for row in points("noisy"))
    assert eight > max(one, 0.002)
    assert all(row["calm_seconds"] >= row["serial"] > 0 for row in points("noisy"))
    refused(*words, "--jitter", 0, "--detour", 5, "--output", "bad", *solve, naming=["--detour", "--jitter"])
    refused(*words[:2], "--ranks", 1, "--jitter", 0.1, "--output", "bad", *solve, naming=["--launcher simgrid"])


@pytest.mark.parametrize("launcher", ["mpirun", pytest.param("simgrid", marks=needs_simgrid)])
def test_a_study_with_a_target_times_what_solve_would_do_for_each_seed(images, launcher):
    solve = [*images, "--model", "mlp", "--hidden", 16, "--reproducible", "--target-phi", 0.1]
    words = ["scale", "strong", "--launcher", launcher, "--ranks", "1,2", "--output", STUDY]
    text = cubimax(*words, "--", *solve, "--seed", 4).stdout
    alone = []
    for seed in (4, 5, 6):
        cubimax("solve", *solve, "--seed", seed, "--output", f"seed-{seed}")
        alone.append(Run(f"seed-{seed}"))
    counts = sorted(len(run.trace) for run in alone)
    rows = points()
    expect_sound(rows, [1, 2], weak=False)
    for row in rows:
        runs = [Run(f"{STUDY}/ranks-{row['ranks']:.0f}/run-{k}") for k in (1, 2, 3)]
        assert [run.x.tobytes() for run in runs] == [run.x.tobytes() for run in alone]
        assert row["seconds"] == pytest.approx(sorted(run.summary["seconds"]["solve"] for run in runs)[1], rel=1e-5)
        assert [row[name] for name in ("least_iterations", "iterations", "most_iterations", "reached")] == [*counts, 3]
    assert "batch" not in Path(STUDY, "ranks-2/solve.ini").read_text()
    assert "time to Φ = 0.1" in text
    cubimax("report", STUDY, "--output", "page.html", "--figures", "figures")
    for name in ("seconds", "iterations"):
        assert Path(f"figures/result-{name}.svg").read_text().count('class="range"') == 2


def test_a_missed_result_has_no_time(synthetic):
    words = ["scale", "strong", "--ranks", "1,2", "--repeats", 1]
    text = cubimax(*words, "--output", STUDY, "--", *synthetic, "--target-phi", -5, "--max-iterations", 3).stdout
    assert all(math.isnan(row["seconds"]) and math.isnan(row["speedup"]) and row["reached"] == 0 for row in points())
    assert "No rank count has reached" in text
    cubimax("report", STUDY, "--output", "page.html")
    assert "missed" in Path("page.html").read_text()

    cubimax(*words, "--to-convergence", "--output", "converged", "--", *synthetic)
    assert [row["reached"] for row in points("converged")] == [1, 1]
    cubimax(*words, "--to-convergence", "--output", "short", "--", *synthetic, "--max-iterations", 1)
    assert [row["reached"] for row in points("short")] == [0, 0]
    aim = ["--output", "bad", "--", *synthetic, "--target-phi", 0]
    refused(*words, "--to-convergence", *aim, naming=["two results"])
    refused(*words, "--warm-up", 3, *aim, naming=["--warm-up", "fixed work"])
    refused("scale", "weak", "--ranks", 1, *aim, naming=["--target-phi", "strong"])


@pytest.mark.parametrize(
    ("seconds", "advice"),
    [
        ([8, 3, 1.5, 1.2], "Beyond 16 ranks"),
        ([8, 7, 1, ""], "Beyond 16 ranks"),
        ([8, 9, 9, 9], "Beyond 1 rank,"),
        ([8, 3, 1.5, 0.9], "still pay at 64 ranks"),
    ],
)
def test_the_report_of_a_released_study_names_where_cores_are_wasted(seconds, advice):
    Path("old").mkdir()
    Path("old/study.ini").write_text("scaling = strong\nlauncher = mpirun\n")
    header = "ranks,seconds,speedup,efficiency,compute,communication,waiting,serial,io,load,least_seconds,most_seconds,"
    rows = "".join(f"{4**k},{time}" + ",1" * 13 + ",0,0\n" for k, time in enumerate(seconds))
    Path("old/scaling.csv").write_text(header + "repeats,iterations,oracle_calls,oversubscribed,simulated\n" + rows)
    cubimax("report", "old", "--output", "page.html")
    assert advice in Path("page.html").read_text()


@needs_simgrid
def test_a_users_program_is_simulated_as_it_is_and_its_layers_get_a_networks_defaults():
    program = {"program": shutil.copy(BUILD / "examples" / "robust_network", Path("a user's program").absolute())}
    data = write_data("data.h5", table(200, 5))
    solve = ["--data", data, "--reproducible", "--batch", 48, "--hessian-batch", 16, "--final-samples", 0]
    words = ["scale", "strong", "--launcher", "simgrid", "--ranks", 5, "--repeats", 1, "--output", STUDY]
    cubimax(*words, "--", *solve, "--max-iterations", 2, **program)
    cubimax("solve", *solve, "--batch-rule", "fixed", "--max-iterations", 4, "--output", "real", **program)
    simulated = Run(f"{STUDY}/ranks-5/run-1")
    assert (simulated.summary["simulated"], simulated.summary["ranks"]) == (True, 5)
    assert simulated.x.tobytes() == Run("real").x.tobytes()
    assert "metric = kronecker" in (simulated.folder / "config.ini").read_text()


def test_a_study_that_cannot_be_fair_or_cannot_run_is_refused(synthetic):
    words = ["scale", "weak", "--ranks", "1,2", "--output", "study"]
    refused(*words, naming=["after a --"])
    refused(*words, "--", *synthetic, naming=["without mpirun"], ranks=2)
    refused(*words, "--", *synthetic, "--max-seconds", 1, naming=["--max-seconds", "equal work"])
    refused(*words, "--", *synthetic, "--batch", 600, naming=["1000 rows", "600", "2 ranks"])
    refused("scale", "weak", "--ranks", "1,0", "--output", "study", "--", *synthetic, naming=["--ranks"])
    assert not Path("study").exists()
    refused(*words, "--", *synthetic, "--x0", "1,2", naming=["1 rank", "--x0 has 2 entries", "run-1.log"])
    cubimax(*words, "--repeats", 1, "--", *synthetic)
