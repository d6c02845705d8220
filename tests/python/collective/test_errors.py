"""Bad input raises on every rank, with its cause, and the next call works."""

import random
import traceback

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from samples import LeastSquares, table

import cubimax

X, Y = table(40)
LAST = cubimax.rank() == cubimax.ranks() - 1
several = pytest.mark.skipif(cubimax.ranks() == 1, reason="needs several ranks")


def changed(array, place, value):
    other = array.astype(type(value) if isinstance(value, float) else object)
    other[place] = value
    return other


def damaged(part, place, value, form="csr"):
    matrix = scipy.sparse.csr_matrix(X).asformat(form)
    getattr(matrix, part)[place] = value
    return matrix


@pytest.mark.parametrize(
    ("kind", "cause", "data", "options"),
    [
        (TypeError, "Did you mean 'max_iterations'", (X, Y), {"max_iteration": 3}),
        (TypeError, "l2 can't be of type dict", (X, Y), {"l2": {}}),
        (TypeError, "l2 takes a value", (X, Y), {"l2": True}),
        (ValueError, 'max_iterations: can\'t use "2.5"', (X, Y), {"max_iterations": 2.5}),
        (ValueError, "method: can't use", (X, Y), {"method": "newton"}),
        (ValueError, "hidden: has no meaning", (X, Y), {"hidden": [4, 4]}),
        (ValueError, "x0 has 2 entries", (X, Y), {"x0": np.ones(2)}),
        (ValueError, "memory is for files", (X, Y), {"memory": "1G"}),
        (ValueError, "groups: has no meaning", (X, Y), {"groups": Y}),
        (TypeError, "comm must be", (X, Y), {"comm": 0}),
        (TypeError, "callback must be", (X, Y), {"callback": 3}),
        (TypeError, "test= is for data in memory", "data.h5", {"test": (X, Y)}),
        (ValueError, "missing.h5", "missing.h5", {}),
        (ValueError, "has no labels", X, {}),
        (ValueError, r"shape \(39,\), and there are 40 rows", (X, Y[1:]), {}),
        (ValueError, "tuple of 3", (X, Y, Y), {}),
        (ValueError, "has no rows", (X[:0], Y[:0]), {}),
        (ValueError, r"shape \(40, 0\)", (X[:, :0], Y), {}),
        (ValueError, r"shape \(40, 1, 1, 1, 5\)", (X.reshape(40, 1, 1, 1, 5), Y), {}),
        (ValueError, r"test rows \[4\]", (X, Y), {"test": (X[:, 1:], Y)}),
        (ValueError, "label 2 is not among", (X, Y), {"test": (X, Y + 1)}),
        (TypeError, "complex128", (X + 1j, Y), {}),
        (TypeError, "real numbers", (X.astype(str), Y), {}),
        (TypeError, "real numbers, and not dict", {"features": X}, {}),
        (ValueError, "row 33, column 2 .* NaN", (changed(X, (33, 2), np.nan), Y), {}),
        (ValueError, "masked", (np.ma.masked_greater(X, 1), Y), {}),
        (ValueError, "row 5.* NaN", (X, changed(Y, 5, np.nan)), {}),
        (ValueError, "row 5 .* None is not a label", (X, changed(Y.astype(str), 5, None)), {}),
        (ValueError, "'1.1' and '1.10', which would be one", (X, np.array(["1.1", "1.10"] * 20)), {}),
        (ValueError, "has 1 class", (X, 0 * Y), {}),
        (ValueError, "ind", (damaged("indices", 3, 99), Y), {}),
        (ValueError, "ind", (damaged("indices", 3, -1, "csc"), Y), {}),
        (ValueError, "ind", (damaged("indptr", 3, 10**6), Y), {}),
        (ValueError, "row 0, column 3 .* infinite", (damaged("data", 3, np.inf), Y), {}),
        (ValueError, "no single column 'sick'", pd.DataFrame(X), {"label": "sick"}),
        (ValueError, "plainly the label", pd.DataFrame(X), {}),
        (ValueError, "column 1, row 4 .* missing", (pd.DataFrame(changed(X, (4, 1), np.nan)), Y), {}),
        (TypeError, "'day' holds datetime", (pd.DataFrame({"day": pd.date_range("2020", periods=40)}), Y), {}),
    ],
)
def test_bad_input_is_named(kind, cause, data, options):
    with pytest.raises(kind, match=cause):
        cubimax.solve("auc", data, **options)


@pytest.mark.parametrize(("kind", "problem"), [(ValueError, "svm"), (TypeError, len), (TypeError, LeastSquares)])
def test_a_bad_problem_is_named(kind, problem):
    with pytest.raises(kind, match="problem"):
        cubimax.solve(problem, (X, Y))


def test_a_run_that_diverges_says_so():
    with pytest.raises(cubimax.NumericalError, match="smaller learning_rate"):
        cubimax.solve("auc", (X, Y), method="gda", learning_rate=100)


def test_any_values_give_a_result_or_a_named_error():
    values = [
        None,
        True,
        -1,
        0,
        1,
        3,
        0.5,
        np.nan,
        1e300,
        10**30,
        "",
        "all",
        "\0",
        "\udcff",
        b"x",
        [],
        [1, 2],
        X,
        Y,
        object(),
    ]
    names = sorted(cubimax.options().keys() - {"output", "max_iterations", "threads", "reproducible_blocks"})
    names += ["test", "label", "sharded", "overwrite", "progress"]
    choose, outcomes = random.Random(0).choice, set()
    for _ in range(300):
        data = choose([(X, Y)] * 6 + [(choose(values), Y), (X, choose(values)), choose(values)])
        try:
            result = cubimax.solve(choose(["auc", "dro"]), data, max_iterations=2, **{choose(names): choose(values)})
            outcomes.add(result.status)
        except (TypeError, ValueError, cubimax.NumericalError) as error:
            outcomes.add(type(error))
    assert outcomes >= {"budget", TypeError, ValueError}


class Mistake(Exception):
    pass


@pytest.mark.parametrize("method", ["values", "gradient", "product"])
@pytest.mark.parametrize("raised", [Mistake("on purpose"), SystemExit(4)])
def test_an_exception_comes_back_as_itself_and_ends_the_other_ranks_call(method, raised):
    problem, calls = LeastSquares(), []
    sound = getattr(problem, method)

    def faulty(*arguments):
        calls.append(arguments)
        if LAST and len(calls) == 9:
            raise raised
        return sound(*arguments)

    setattr(problem, method, faulty)
    with pytest.raises(type(raised) if LAST else RuntimeError) as caught:
        cubimax.solve(problem, (X, Y))
    if LAST:
        assert caught.value is raised
        assert traceback.extract_tb(raised.__traceback__)[-1].name == "faulty"
        assert len(calls) == 9
    else:
        assert f"rank {cubimax.ranks() - 1} raised" in str(caught.value)
        assert type(raised).__name__ in str(caught.value)


@pytest.mark.parametrize("threads", [1, 2])
def test_an_exception_in_a_callback_does_the_same(threads):
    with pytest.raises(ZeroDivisionError if cubimax.rank() == 0 else RuntimeError, match="division by zero"):
        cubimax.solve("auc", (X, Y), callback=lambda _: 1 / 0, threads=threads)


@several
@pytest.mark.parametrize(
    ("cause", "data", "options"),
    [
        ("other training rows", (X + LAST, Y), {}),
        ("other training rows", (X, Y[::-1] if LAST else Y), {}),
        ("other training rows", (X[LAST:], Y[LAST:]), {}),
        ("other types", (X.astype("f4" if LAST else "f8"), Y), {}),
        ("other types", (X, Y), {"test": (X, Y) if LAST else None}),
        ("seed is 1 on rank", (X, Y), {"seed": int(LAST)}),
        ("data is", "data.h5" if LAST else (X, Y), {}),
        ("there are 40 rows", (X, Y[LAST:]), {}),
    ],
)
def test_ranks_that_disagree_are_refused(cause, data, options):
    with pytest.raises(ValueError, match=cause):
        cubimax.solve("auc", data, **options)
