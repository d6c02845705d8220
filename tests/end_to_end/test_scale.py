"""Scaling studies."""

import csv
import os
import shutil
import signal
from pathlib import Path

import pytest
from harness import COMMAND, Run, cubimax, refused
from processes import Background, wait_until

STUDY = 'it\'s a "study"'


def points(study=STUDY):
    with (Path(study) / "scaling.csv").open() as file:
        return [{name: float(value) for name, value in row.items()} for row in csv.DictReader(file)]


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


@pytest.mark.skipif(not COMMAND.with_name("cubimax-simgrid").exists(), reason="the build has no SimGrid")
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
