"""Every form of data gives the answer of dense linear algebra, and the bits of the same rows in a file."""

import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from harness import learnable_images, write_data
from samples import best_ranking, on_first_rank, table

import cubimax

FEATURES, LABELS = table()
COUNTS = np.round(np.abs(FEATURES) * 20) * (FEATURES > -0.5)  # Every type holds these exactly.
TYPES = ["u1", "i1", "u2", ">i2", "i4", "u8", "i8", "f2", "f4", ">f4", "f8", ">f8", "g", "O"]
SPARSE = ["csr", "csc", "coo", "bsr", "lil", "dok"]


def ranked(data, **options):
    result = cubimax.solve("auc", data, l2=1e-2, tolerance=1e-10, **options)
    assert result.status == "converged"
    return result


def unaligned(array):
    moved = np.frombuffer(bytearray(array.nbytes + 1), array.dtype, offset=1).reshape(array.shape)
    moved[:] = array
    return moved


def with_duplicates(array):
    half = scipy.sparse.csr_matrix(array / 2)
    return scipy.sparse.csr_matrix((np.repeat(half.data, 2), np.repeat(half.indices, 2), 2 * half.indptr), half.shape)


FORMS = {
    **{name: lambda a, name=name: a.astype(name) for name in TYPES},
    **{name: lambda a, name=name: scipy.sparse.csr_matrix(a).asformat(name) for name in SPARSE},
    "fortran": np.asfortranarray,
    "strided": lambda a: np.repeat(a[::-1], 2, axis=1)[::-1, ::2],
    "unaligned": unaligned,
    "lists": np.ndarray.tolist,
    "frame": pd.DataFrame,
    "sparse-array": lambda a: scipy.sparse.csr_array(a.astype(np.float32)),
    "duplicates": with_duplicates,
}


@pytest.mark.parametrize("form", FORMS)
def test_features_in_any_form_give_the_dense_solution(form):
    features = FORMS[form](COUNTS)
    result = ranked((features, LABELS))
    weights = best_ranking(COUNTS, LABELS, 1e-2)
    assert result.weights["fc1.weight"][0] == pytest.approx(weights, abs=1e-8)
    assert result.scores(features) == pytest.approx(COUNTS @ weights, abs=1e-6)


@pytest.mark.parametrize(
    "names",
    [[False, True], [-1, 1], [2.5, 10.0], ["no", "yes"], [b"a", b"b"], ["2", "10"], np.array(["é", "ü"], object)],
)
def test_labels_come_back_as_they_were_given(names):
    labels = np.array(names)[LABELS]
    result = ranked((FEATURES, labels))
    scores = FEATURES @ best_ranking(FEATURES, LABELS, 1e-2)
    border = (scores[LABELS == 0].mean() + scores[LABELS == 1].mean()) / 2
    assert result.predict(FEATURES).tolist() == np.array(names)[(scores > border).astype(int)].tolist()
    assert ranked((FEATURES, labels), positive=labels[LABELS == 0].tolist()[0]).x[:5] == pytest.approx(-result.x[:5])


CALLS = {
    "auc": ((FEATURES, LABELS), table(seed=1), {"l2": 1e-3, "train_samples": 250, "feature_scale": 0.5}),
    "dro": ((FEATURES.astype("f4"), LABELS), (FEATURES.astype("f4"), LABELS), {"validation": 0.2, "l2": 1e-3}),
    "adversarial": (
        *(learnable_images(rows, seed, (17, 20)) for rows, seed in ((200, 0), (50, 1))),
        {"max_iterations": 8, "threads": 2},
    ),
}


@pytest.mark.parametrize("problem", CALLS)
def test_arrays_whole_or_in_parts_give_the_bits_of_a_file(problem):
    train, test, options = CALLS[problem]
    on_first_rank(lambda: write_data("data.h5", train, test))
    filed = cubimax.solve(problem, "data.h5", **options)

    def own_part(arrays):  # The last rank of several gets no rows.
        ends = np.linspace(0, 1, max(cubimax.ranks(), 2)) ** 2 * len(arrays[0])
        begin, end = np.append(ends, ends[-1]).astype(int)[cubimax.rank() :][:2]
        return tuple(array[begin:end] for array in arrays)

    whole = cubimax.solve(problem, train, test=test, **options)
    parted = cubimax.solve(problem, own_part(train), test=own_part(test), sharded=True, **options)
    for result in whole, parted:
        assert result.x.tobytes() == filed.x.tobytes()
        assert (result.test, result.phi) == (filed.test, filed.phi)
        assert result.evaluate() == filed.evaluate()
        assert result.certify(samples=20, steps=3) == filed.certify(samples=20, steps=3)
        assert np.array_equal(result.scores(test[0]), filed.scores("data.h5"))


def test_sparse_parts_with_groups_and_names_join_in_rank_order():
    groups, labels = np.array(["north", "south", "west"])[np.arange(300) // 100], np.array(["no", "yes"])[LABELS]
    mine = slice(
        *np.array([0, 30, 50, 300] if cubimax.ranks() == 3 else [0, 30 if cubimax.ranks() == 2 else 300, 300])[
            cubimax.rank() :
        ][:2]
    )
    sparse = scipy.sparse.csr_matrix(COUNTS / 20)
    result = cubimax.solve("dro", (sparse[mine], labels[mine]), groups=groups[mine], sharded=True, penalty=0.1)
    losses = np.logaddexp(0, (1 - 2 * LABELS) * (sparse @ result.x[:5] + result.x[5])).reshape(3, 100).mean(1)
    assert result.status == "converged"
    assert result.phi == pytest.approx(0.1 * np.log(np.exp(losses / 0.1).mean()))
    assert result.y == pytest.approx(np.exp(losses / 0.1) / np.exp(losses / 0.1).sum())


def test_images_with_their_channels_last_are_moved():
    images, labels = learnable_images(60, 0)
    first, last = (
        cubimax.solve("adversarial", (own, labels), max_iterations=3) for own in (images, images.transpose(0, 2, 3, 1))
    )
    assert first.x.tobytes() == last.x.tobytes()


def test_the_synthetic_problem_needs_no_labels():
    result = cubimax.solve("synthetic", np.random.default_rng(0).uniform(0.5, 1.5, (400, 2)), x0=[0, 0, 0])
    assert np.abs(result.x) == pytest.approx([0, 0, 0.6], abs=1e-4)
    assert result.certify().verdict == "local-minimax"


@pytest.mark.parametrize("form", ["f8", "f4", "u1", "csr"])
def test_rows_that_fit_are_read_where_they_are(form):
    features = FORMS[form](np.tile(COUNTS, (100, 20)))
    values = features.data if form == "csr" else features
    tracemalloc.start()
    # A change that is made during the run shows in its last figures, unless the rows were copied.
    options = {"comm": "self", "final_samples": 30000, "callback": lambda _: values.fill(0) or True}
    result = cubimax.solve("auc", (features, np.tile(LABELS, 100)), **options)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < values.nbytes / 2
    assert result.phi == pytest.approx(LABELS.mean() * (1 - LABELS.mean()) * (1 + result.x[-2:] @ result.x[-2:]))


def test_a_frame_is_matched_by_name_and_its_categories_become_columns(caplog):
    sites = np.array(["a", "b", "c"])[np.arange(300) % 3]
    frame = pd.DataFrame({"depth": FEATURES[:, 0], "site": sites, "deep": FEATURES[:, 1] > 0, "sick": LABELS})
    result = ranked(frame, label="sick", test=frame[frame.columns[::-1]])
    features = np.column_stack([FEATURES[:, 0], sites[:, None] == ["a", "b", "c"], FEATURES[:, 1] > 0])
    assert result.x[:5] == pytest.approx(best_ranking(features, LABELS, 1e-2), abs=1e-8)
    assert result.test["phi"] == pytest.approx(result.phi)

    new = (
        frame[["site", "deep", "depth"]].assign(site=pd.Categorical(["b", "z"] * 150), note=1).rename(columns=str.title)
    )
    features[:, 1:4] = [[0, 1, 0], [0, 0, 0]] * 150
    assert pickle.loads(pickle.dumps(result)).scores(new) == pytest.approx(features @ result.x[:5])
    assert "150 values that training lacked" in caplog.text
    assert "['Note'] are left out" in caplog.text
    with pytest.raises(ValueError, match="no single column 'depth'"):
        result.predict(frame.drop(columns="depth"))
    assert ranked(frame.rename(columns={"sick": "target"})).x.tobytes() == result.x.tobytes()


@pytest.mark.parametrize("names", [range(5), range(2019, 2024)])
def test_columns_that_are_named_by_numbers_are_matched_too(names):
    frame = pd.DataFrame(FEATURES, columns=names)
    result = ranked((frame, LABELS))
    assert result.scores(frame.iloc[:, ::-1]) == pytest.approx(FEATURES @ result.x[:5])


def test_a_folder_loads_as_the_result_and_resumes_as_it():
    result = ranked((FEATURES, LABELS), output="run")
    for other in cubimax.load("run"), ranked((FEATURES, LABELS), output="run", resume=True):
        assert other.x.tobytes() == result.x.tobytes()
        assert other.summary == result.summary
        assert other.trace.tobytes() == result.trace.tobytes()
        assert other.weights.keys() == {"fc1.weight"}
    assert result.trace["iteration"].tolist() == list(range(1, result.iterations + 1))
    assert result.trace["phi"].tolist() == ranked((FEATURES, LABELS)).trace["phi"].tolist()
    assert cubimax.evaluate("run", (FEATURES, LABELS))["phi"] == pytest.approx(result.phi)
    assert cubimax.certify("run", (FEATURES, LABELS))["verdict"] == "local-minimax"
    assert np.array_equal(cubimax.predict("run", FEATURES), result.predict(FEATURES))
    with pytest.raises(ValueError, match="no longer has. Give data"):
        cubimax.certify("run")
    with pytest.raises(ValueError, match="overwrite=True"):
        ranked((FEATURES, LABELS), output="run")


def test_changed_arrays_are_noticed():
    features = FEATURES.copy()
    result = ranked((features, LABELS))
    features[7, 0] += 1
    with pytest.raises(ValueError, match="has changed"):
        result.certify()


def test_a_result_faces_another_adversary():
    result = cubimax.solve("adversarial", (FEATURES, LABELS), threat="linf", radius=0.1, max_epochs=5)
    gap = result.weights["fc1.weight"][1] - result.weights["fc1.weight"][0]
    margins = (2 * LABELS - 1) * np.diff(result.scores(FEATURES))[:, 0]
    robust = result.evaluate(threat="l2", radius=0.5)["robust_accuracy"]
    assert robust == pytest.approx(np.mean(margins > 0.5 * np.linalg.norm(gap)), abs=0.005)
    with pytest.raises(ValueError, match="radius"):
        result.evaluate(threat="l2")
