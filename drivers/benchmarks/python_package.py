"""Measures the Python package: beside the command, on the suite, beside LibAUC, and over many solves."""

import argparse
import contextlib
import gc
import itertools
import os
import statistics
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from cases import cases
from functions import data_of, problem_of
from results import Results
from sklearn.datasets import load_svmlight_files
from sklearn.metrics import roc_auc_score

import cubimax

Value = TypeVar("Value")
Table = list[dict[str, str]]
Curve = list[tuple[float, float]]  # Test AUCs, each with its seconds
EPOCHS = 20  # Of LibAUC, whose rate falls tenfold after a half and after three quarters of them


def timed(work: Callable[..., Value], *arguments: Any, **options: Any) -> tuple[Value, float]:
    start = time.perf_counter()
    return work(*arguments, **options), time.perf_counter() - start


def command(*words: object) -> None:
    subprocess.run([Path(sys.prefix, "bin/cubimax"), *map(str, words)], stdout=subprocess.DEVNULL, check=True)


def beside_the_command(arguments: argparse.Namespace) -> Table:
    """Whole calls, with reading the file and writing the folder."""
    command("generate", "images", "--samples", 20000, "--output", "images.h5")
    command("generate", "sparse", "--samples", 200000, "--output", "sparse.h5")
    runs: list[tuple[str, str, dict[str, Any]]] = [
        ("adversarial", "images.h5", {"max_epochs": 4, "final_samples": 1000}),
        *((name, "sparse.h5", {"l2": 1e-4}) for name in ("auc", "dro")),
    ]
    rows = []
    for problem, data, options in runs:
        words = [word for name, value in options.items() for word in ("--" + name.replace("_", "-"), value)]
        words += ["--problem", problem, "--data", data, "--output", "theirs", "--overwrite"]
        turns = []
        for _ in range(arguments.repeats):
            theirs = timed(command, "solve", *words)[1]
            result, ours = timed(cubimax.solve, problem, data, output="ours", overwrite=True, progress=False, **options)
            turns.append((theirs, ours, ours / theirs))
        medians = (f"{statistics.median(own):.3f}" for own in zip(*turns, strict=True))
        same = result.x.tobytes() == cubimax.load("theirs").x.tobytes()
        rows.append(
            {
                "Problem": problem,
                **dict(zip(["Command", "Python", "Ratio"], medians, strict=True)),
                "Same bits": str(same),
            }
        )
    return rows


def on_the_suite(arguments: argparse.Namespace) -> Table:
    """The first solve compiles, and the second doesn't."""
    import jax.numpy

    rows = []
    for name, make in cases(False, 0, arguments.a9a).items():
        case = make()
        problem, row = problem_of(case, jax.numpy), {"Problem": name}
        for turn in ("First", "Second"):
            result, seconds = timed(cubimax.solve, problem, data_of(case), l2=case.l2, progress=False)
            row |= {
                turn: f"{seconds:.3g}",
                f"{turn}, in JAX": f"{result.summary['seconds']['functions'] / seconds:.0%}",
            }
        rows.append(row | {"Status": result.status, "Φ less L-BFGS's": f"{result.phi - case.by_lbfgs():.0e}"})
    return rows


def libauc_curve(train: Any, test: Any, rate: float, batch: int, squashed: bool) -> Curve:
    """The test AUC after each quarter of an epoch, with the seconds of training until then."""
    import torch
    from libauc.losses import AUCMLoss
    from libauc.optimizers import PESG

    torch.manual_seed(0)
    features, labels = torch.tensor(train[0].toarray()).float(), torch.tensor(train[1] > 0).float()
    model, loss = torch.nn.Linear(features.shape[1], 1), AUCMLoss()
    optimizer = PESG(model.parameters(), loss_fn=loss, lr=rate, verbose=False)
    curve, seconds = [], 0.0
    for epoch in range(EPOCHS):
        if epoch in (EPOCHS // 2, 3 * EPOCHS // 4):
            optimizer.update_regularizer(decay_factor=10)
        for quarter in torch.randperm(len(labels)).chunk(4):
            start = time.perf_counter()
            for rows in quarter.tensor_split(max(len(quarter) // batch, 1)):
                scores = model(features[rows])
                optimizer.zero_grad()
                loss(scores.sigmoid() if squashed else scores, labels[rows]).backward()
                optimizer.step()
            seconds += time.perf_counter() - start
            weights = np.nan_to_num(model.weight.detach().numpy()[0])
            curve.append((roc_auc_score(test[1], test[0] @ weights), seconds))
    return curve


def cubimax_curve(train: Any, test: Any, l2: float, repeats: int) -> Curve:
    """The test AUC after each iteration, with the median seconds since the call. The last are the whole call's."""

    def turn() -> list[tuple[Any, float]]:
        seen: list[tuple[Any, float]] = []
        start = time.perf_counter()

        def note(now: cubimax.Iteration) -> None:
            seen.append((now.x, time.perf_counter() - start))

        result = cubimax.solve("auc", train, l2=l2, callback=note, progress=False)
        return [*seen, (result.x, time.perf_counter() - start)]

    return [
        (roc_auc_score(test[1], test[0] @ same[0][0][:-2]), statistics.median(seconds for _, seconds in same))
        for same in zip(*(turn() for _ in range(repeats)), strict=True)
    ]


def beside_libauc(arguments: argparse.Namespace) -> Table:
    """LibAUC's clock leaves out preparing the data. Neither clock has the scoring."""
    arrays = load_svmlight_files([arguments.a9a, f"{arguments.a9a}.t"])
    train, test = tuple(arrays[:2]), tuple(arrays[2:])
    curves = {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for squashed, rate, batch in itertools.product([False, True], [0.01, 0.1, 1.0], [128, 1024]):
            name = f"LibAUC, rate {rate}, batch {batch}{', sigmoid' * squashed}"
            curves[name] = libauc_curve(train, test, rate, batch, squashed)
    goal = max(max(curve)[0] for curve in curves.values())
    curves |= {f"cubimax, l2 {l2}": cubimax_curve(train, test, l2, arguments.repeats) for l2 in (0, 1e-4, 1e-3, 1e-2)}

    def time_to(curve: Curve, least: float) -> str:
        return next((f"{seconds:.3g}" for auc, seconds in curve if auc >= least), "")

    return [
        {"Run": name, "Best AUC": f"{max(curve)[0]:.5f}", "Last AUC": f"{curve[-1][0]:.5f}"}
        | {"Seconds": f"{curve[-1][1]:.3g}", f"To {goal:.5f}": time_to(curve, goal), "To 0.900": time_to(curve, 0.9)}
        for name, curve in curves.items()
    ]


def over_many_solves(_arguments: argparse.Namespace) -> Table:
    """In turns: on arrays, on a file with a folder and two threads, from JAX, and one that fails."""
    import jax.numpy

    case = cases(True)["fair"]()
    case.write(Path("table.h5"))
    problem, rows = problem_of(case, jax.numpy), []
    for solves in range(4, 4001, 4):
        cubimax.solve("auc", (case.features.copy(), case.labels), progress=False).predict(case.features)
        cubimax.solve("dro", "table.h5", output="run", overwrite=True, threads=2, progress=False)
        cubimax.solve(problem, data_of(case), max_iterations=1, progress=False)
        with contextlib.suppress(ZeroDivisionError):
            cubimax.solve("auc", "table.h5", callback=lambda _: 1 / 0, progress=False)
        if solves % 1000 == 0 or solves == 200:
            gc.collect()
            resident = int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE")
            files = len(list(Path("/proc/self/fd").iterdir()))
            rows.append({"Solves": str(solves), "Resident MB": f"{resident / 1e6:.1f}", "Open files": str(files)})
    return rows


def main() -> None:
    parts = {"command": beside_the_command, "suite": on_the_suite, "libauc": beside_libauc, "many": over_many_solves}
    parser = argparse.ArgumentParser("drivers/benchmarks/run python", description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"some of {', '.join(parts)}; by default all")
    parser.add_argument("--output", type=Path, required=True)
    parser.add_argument("--a9a", type=lambda text: Path(text).absolute(), help="LIBSVM's file, with a9a.t beside it")
    parser.add_argument("--repeats", type=int, default=15)
    arguments = parser.parse_intermixed_args()
    chosen = arguments.parts or list(parts)
    if not set(chosen) <= set(parts) or ("libauc" in chosen and not arguments.a9a):
        parser.error(f"choose from {', '.join(parts)}, and give --a9a for libauc.")
    os.sched_setaffinity(0, [max(os.sched_getaffinity(0))])
    results = Results(arguments.output.absolute())
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        for name in chosen:
            results.table(name, parts[name](arguments))


if __name__ == "__main__":
    main()
