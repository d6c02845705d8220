"""Times the suite's problems beside L-BFGS, and beside JAX with trust-krylov, in turns on one core."""

import argparse
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import scipy.optimize
import scipy.sparse
from case import Array, Case
from cases import cases
from results import Results

Timed = tuple[float, float]  # Φ, and the seconds
Contender = Callable[[], Timed]


def lbfgs(case: Case) -> Contender:
    def run() -> Timed:
        start = time.perf_counter()
        return case.by_lbfgs(), time.perf_counter() - start

    return run


def trust_krylov(case: Case) -> Contender:
    """Compiling is left out. Sparse rows come in whichever form is quicker."""
    import jax
    from jax.experimental.sparse import BCOO

    jax.config.update("jax_enable_x64", True)

    def with_form(features: Array) -> Contender:
        objective = case.objective(jax.numpy, features)
        evaluate = jax.jit(objective)
        multiply = jax.jit(lambda x, v: jax.jvp(lambda z: objective(z)[1], (x,), (v,))[1])
        jax.block_until_ready((evaluate(case.start()), multiply(case.start(), case.start())))

        def run() -> Timed:
            start = time.perf_counter()
            case.objective(jax.numpy, features)  # What it computes beforehand counts too.
            jax.block_until_ready(jax.live_arrays())
            found = scipy.optimize.minimize(
                lambda x: tuple(map(np.asarray, evaluate(x))),
                case.start(),
                jac=True,
                hessp=lambda x, v: np.asarray(multiply(x, v)),
                method="trust-krylov",
                options={"gtol": 1e-6, "maxiter": 1000},
            )
            return float(found.fun), time.perf_counter() - start

        return run

    if not scipy.sparse.issparse(case.features):
        return with_form(jax.numpy.asarray(case.features))
    forms = BCOO.from_scipy_sparse(case.features), jax.numpy.asarray(case.features.toarray())
    return min(map(with_form, forms), key=lambda run: run()[1])


def cubimax(words: list[str], data: Path, l2: float) -> Contender:
    def run() -> Timed:
        output = data.parent / "run"
        subprocess.run(
            [*words, "--data", str(data), "--l2", str(l2), "--output", str(output), "--overwrite"],
            stdout=subprocess.DEVNULL,
            check=True,
        )
        summary = json.loads((output / "summary.json").read_text())
        if summary["status"] != "converged":
            sys.exit(f"{' '.join(words)} has ended as {summary['status']}.")
        return summary["phi"], summary["seconds"]["solve"]

    return run


def compare(case: Case, build: Path, folder: Path, repeats: int) -> dict[str, str]:
    case.write(folder / "formula.h5")
    words = [str(build / "examples/suite"), case.formula, "solve", *case.options]
    sides = {
        "L-BFGS": lbfgs(case),
        "JAX": trust_krylov(case),
        "Formula": cubimax(words, folder / "formula.h5", case.l2),
    }
    if case.built_in:
        case.write(folder / "dro.h5", for_built_in=True)
        words = [str(build / "bin/cubimax"), "solve", "--problem", "dro", *case.built_in]
        sides["dro"] = cubimax(words, folder / "dro.h5", case.l2)
    turns = [{name: run() for name, run in sides.items()} for _ in range(repeats)]
    phi = turns[0]["L-BFGS"][0]
    row = {"Φ": f"{phi:.8f}", "L-BFGS": "", "JAX": "", "Formula": "", "dro": ""}
    for name in sides:
        miss = turns[0][name][0] - phi
        row[name] = f"{statistics.median(turn[name][1] for turn in turns):.3g}"
        row[name] += "" if abs(miss) <= 1e-6 else f" (Φ {miss:+.1e})"
    return row


def main() -> None:
    parser = argparse.ArgumentParser("drivers/benchmarks/run suite", description=__doc__)
    parser.add_argument("names", nargs="*", help="by default all problems")
    parser.add_argument("--build", type=Path, required=True)
    parser.add_argument("--output", type=Path, required=True)
    parser.add_argument("--a9a", type=Path, help="LIBSVM's file, in place of generated rows of its shape")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--seed", type=int, default=0, help="of the generated data")
    arguments = parser.parse_intermixed_args()
    suite = cases(False, arguments.seed, arguments.a9a)
    for name in set(arguments.names) - set(suite):
        parser.error(f"there is no problem {name!r}. Choose from {', '.join(suite)}.")
    os.sched_setaffinity(0, [max(os.sched_getaffinity(0))])
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for name in arguments.names or suite:
            rows.append({"Problem": name, **compare(suite[name](), arguments.build, Path(folder), arguments.repeats)})
            print(*rows[-1].values(), sep="  ", file=sys.stderr, flush=True)
    Results(arguments.output).table("Seconds to convergence", rows)


if __name__ == "__main__":
    main()
