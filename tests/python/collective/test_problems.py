"""Problems in Python, against dense solves and against L-BFGS on envelopes that are derived by hand."""

import pickle

import numpy as np
import pytest
import scipy.sparse
from cases import cases
from functions import data_of, problem_of
from harness import write_data
from mpi4py import MPI
from samples import LeastSquares, least_squares, on_first_rank, table

import cubimax

CASES = cases(small=True)
X, Y = table()
BEST = np.linalg.lstsq(X, Y, rcond=None)[0]


@pytest.fixture(params=["jax", "torch"])
def xp(request):
    return pytest.importorskip({"jax": "jax.numpy", "torch": "torch"}[request.param])


def make(xp, *arguments, **options):
    return (cubimax.from_torch if xp.__name__ == "torch" else cubimax.from_jax)(*arguments, **options)


@pytest.mark.parametrize("name", list(CASES)[:: cubimax.ranks() ** 2])
def test_the_suite_converges_to_the_minima_of_its_envelopes(name, xp):
    case = CASES[name]()
    result = cubimax.solve(problem_of(case, xp), data_of(case), l2=case.l2)
    assert result.status == "converged"
    assert result.phi == pytest.approx(case.by_lbfgs(), abs=1e-7)


@pytest.mark.parametrize("form", [np.asarray, scipy.sparse.csr_matrix])
def test_derivatives_by_hand_reach_the_least_squares(form):
    result = cubimax.solve(LeastSquares(), (form(X), Y), test=(form(X[:50]), Y[:50]), tolerance=1e-10)
    assert result.x == pytest.approx(BEST)
    assert result.y is None
    assert result.test["phi"] == pytest.approx(np.mean((X[:50] @ BEST - Y[:50]) ** 2) / 2)
    assert result.certify().min_eigenvalue == pytest.approx(np.linalg.eigvalsh(X.T @ X / len(X))[0])
    assert cubimax.check_derivatives(LeastSquares(), (form(X), Y)) == []
    with pytest.raises(ValueError, match="is not a number"):
        result.evaluate((form(X), np.array(["no", "yes"])[Y]))
    with pytest.raises(ValueError, match="with a y per sample"):
        cubimax.solve(LeastSquares(), (form(X), Y), reproducible=True, max_iterations=3)


def test_a_wrong_derivative_or_shape_is_found():
    class Wrong(LeastSquares):
        def product(self, _x, _y, rows, _labels, v, u):
            return rows.T @ u, rows @ v - 2 * u

    assert [fault[:3] for fault in cubimax.check_derivatives(Wrong(), (X, Y))] == ["H22"]
    with pytest.raises(ValueError, match=r"first part of gradient\(\) of Short must have shape \(5,\)"):
        cubimax.solve(type("Short", (LeastSquares,), {"gradient": lambda *_: (np.ones(4), 0)})(), (X, Y))
    with pytest.raises(ValueError, match="read-only"):
        cubimax.solve(type("Writes", (LeastSquares,), {"values": lambda *given: given[3].fill(0)})(), (X, Y))


def test_a_run_from_a_file_resumes_loads_and_streams(xp):
    problem = make(xp, least_squares, np.zeros(5), 0.0, y_per_sample=True)
    features, labels = table(3000)
    on_first_rank(lambda: write_data("data.h5", (features, labels), classes=["-1", "+1"]))
    first = cubimax.solve(problem, "data.h5", output="run", max_iterations=1, memory="64K")
    last = cubimax.solve(problem, "data.h5", output="run", max_iterations=99, memory="64K", resume=True)
    assert (first.status, last.status, last.summary["streamed"]) == ("budget", "converged", True)
    assert last.trace[0] == first.trace[0]
    assert last.x == pytest.approx(np.linalg.lstsq(features, 2 * labels - 1, rcond=None)[0], abs=1e-5)
    assert cubimax.load("run", problem).certify().verdict == "local-minimax"
    with pytest.raises(ValueError, match="as problem="):
        cubimax.load("run").certify()


def test_texts_come_as_positions_and_x_and_y_in_their_own_form(xp):
    def f(x, y, rows, labels):
        assert "int64" in str(labels.dtype)
        assert "float64" in str(rows.dtype)
        residuals = rows @ x["w"][0] + x["b"] - labels
        return residuals * (y[0] + rows @ y[1]) - (y[0] ** 2 + y[1] @ y[1]) / 2

    problem = make(xp, f, {"w": np.zeros((1, 5), "f4"), "b": 0.0}, (1.0, np.zeros(5)))
    result = cubimax.solve(problem, (X.astype("f4"), np.array(["cat", "dog"])[Y]), tolerance=1e-9)
    best = np.linalg.lstsq(np.column_stack([X, np.ones(len(X))]), Y, rcond=None)[0]
    assert np.append(result.weights["w"], result.weights["b"]) == pytest.approx(best, abs=1e-6)
    assert np.append(*result.y) == pytest.approx(np.zeros(6), abs=1e-8)
    assert pickle.loads(pickle.dumps(result)).weights["b"] == result.x["b"]


@pytest.mark.parametrize(
    ("kind", "cause", "f"),
    [
        (ValueError, "each row's f_i, must have shape", lambda *given: least_squares(*given).sum()),
        (ValueError, "each row's f_i, must have shape", lambda *given: least_squares(*given)[:, None]),
        (ValueError, "other rows of its batch", lambda x, y, rows, b: least_squares(x, y, rows - rows.mean(0), b)),
        (ValueError, "concave", lambda *given: -least_squares(*given)),
        (cubimax.NumericalError, "NaN or infinite|not finite", lambda *given: least_squares(*given) / given[3]),
        (AttributeError, "typo", lambda x, *_: x.typo),
    ],
)
def test_an_unfit_function_is_named(xp, kind, cause, f):
    with pytest.raises(kind, match=cause):
        cubimax.solve(make(xp, f, np.zeros(5), 0.0, y_per_sample=True), (X, Y))


def test_a_shared_y_gives_the_same_bits_on_any_ranks(xp):
    case = CASES["instruments"]()
    problem, options = problem_of(case, xp), {"reproducible": True, "max_iterations": 3}
    together, alone = (cubimax.solve(problem, data_of(case), comm=comm, **options) for comm in (None, "self"))
    assert together.x.tobytes() == alone.x.tobytes()


def test_each_communicator_solves_its_own_problem():
    comm = MPI.COMM_WORLD.Split(MPI.COMM_WORLD.rank % 2)
    factor = 1 + MPI.COMM_WORLD.rank % 2
    result = cubimax.solve(LeastSquares(), (X, factor * Y), comm=comm, tolerance=1e-10)
    assert result.x == pytest.approx(factor * BEST)
    assert result.summary["ranks"] == comm.size
    assert result.certify().verdict == "local-minimax"
    assert (cubimax.rank(), cubimax.ranks()) == (MPI.COMM_WORLD.rank, MPI.COMM_WORLD.size)
    comm.Free()
    with pytest.raises(ValueError, match="comm is null"):
        result.certify()


def test_a_function_that_has_changed_is_compiled_again_and_continues_no_run(xp):
    factors = [1.0]
    problem = make(xp, lambda x, y, a, b: least_squares(x, y, a, factors[-1] * b), np.zeros(5), 0.0, y_per_sample=True)
    first = cubimax.solve(problem, (X, Y), output="run", tolerance=1e-10)
    factors.append(3.0)
    assert cubimax.solve(problem, (X, Y), tolerance=1e-10).x == pytest.approx(3 * BEST)
    for later in first.certify, lambda: cubimax.solve(problem, (X, Y), output="run", resume=True):
        with pytest.raises(ValueError, match="than when the run began"):
            later()
    if cubimax.ranks() > 1:
        factors.append(1.0 + cubimax.rank())
        with pytest.raises(ValueError, match="other values on rank 1"):
            cubimax.solve(problem, (X, Y))


def test_a_box_follows_the_order_of_y0(xp):
    def f(x, y, rows, _labels):
        return x * x + 5 * y["b"] + 9 * y["a"] - y["a"] ** 2 - y["b"] ** 2 + 0 * rows[:, 0]

    result = cubimax.solve(make(xp, f, 1.0, {"b": 0.0, "a": 0.0}, feasible_set=cubimax.Box(0, [1, 2])), X)
    assert result.y == {"b": 1, "a": 2}


def test_a_function_may_have_tensors_in_float32_and_must_use_its_x():
    torch = pytest.importorskip("torch")
    torch.manual_seed(0)
    layer = torch.nn.Linear(5, 5)
    problem = cubimax.from_torch(
        lambda x, y, a, b: least_squares(x, y, layer(a), b), torch.zeros(5), 0, y_per_sample=True
    )
    moved = X @ layer.weight.detach().double().numpy().T + layer.bias.detach().numpy()
    assert cubimax.solve(problem, (X, Y), tolerance=1e-11).x == pytest.approx(np.linalg.lstsq(moved, Y, rcond=None)[0])
    cut_off = cubimax.from_torch(lambda x, *more: least_squares(x.detach(), *more), np.zeros(5), 0, y_per_sample=True)
    with pytest.raises(ValueError, match="no gradient in x"):
        cubimax.solve(cut_off, (X, Y))
