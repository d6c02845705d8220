"""The benchmarks' problems at a small size, with default options, against L-BFGS on their envelopes."""

import json
import sys

import pytest
from harness import BUILD, SOURCE, Run, cubimax

sys.path.append(str(SOURCE / "drivers/benchmarks/suite"))
from cases import cases  # noqa: E402

SUITE = {"program": BUILD / "examples/suite"}
CASES = cases(small=True)


def solved(case, *words, ranks=1):
    case.write("data.h5")
    words = ["--data", "data.h5", "--l2", case.l2, "--output", "run", *case.options, *words]
    cubimax(case.formula, "solve", *words, ranks=ranks, **SUITE)
    return Run("run")


@pytest.mark.parametrize(("ranks", "name"), [(1 + k % 3, name) for k, name in enumerate(CASES)])
def test_it_converges_to_the_minimum_of_its_envelope(name, ranks):
    case = CASES[name]()
    run = solved(case, ranks=ranks)
    assert run.summary["status"] == "converged"
    assert run.summary["phi"] == pytest.approx(case.by_lbfgs(), abs=1e-7)
    certificate = json.loads(cubimax(case.formula, "certify", "run", **SUITE).stdout)
    assert certificate["min_eigenvalue_bound"] > -1e-3
    assert certificate["verdict"] in ["local-minimax", "degenerate"]
    cubimax(case.formula, "check", "--data", "data.h5", *case.options, **SUITE)


@pytest.mark.parametrize("name", ["policy-60", "groups-0.01", "sparsemax"])
def test_reproducible_runs_have_the_same_bits_on_any_ranks_and_streamed_ones_the_same_minimum(name):
    case = CASES[name]()
    whole = solved(case, "--reproducible", "--max-iterations", 10**6)
    assert (
        solved(case, "--reproducible", "--max-iterations", 10**6, "--overwrite", ranks=3).x.tobytes()
        == whole.x.tobytes()
    )
    assert solved(case, "--memory", "64K", "--overwrite", ranks=2).summary["phi"] == pytest.approx(
        whole.summary["phi"], abs=1e-7
    )
