"""predict, and a run's weights in other programs."""

import re
import runpy
from pathlib import Path

import h5py
import numpy as np
import pytest
from harness import SOURCE, cubimax, learnable_images, predicted, refused, solve, write_data
from tabular import table, write_sparse

EXAMPLES = SOURCE / "drivers/examples"


@pytest.mark.parametrize("model", ["linear", "mlp"])
@pytest.mark.parametrize("problem", ["adversarial", "auc"])
def test_scores_are_those_of_the_numpy_example(problem, model):
    features, labels = table(3000, 5)
    run = solve(
        "--problem",
        problem,
        "--model",
        model,
        "--data",
        write_data("data.h5", (features, 2 * labels - 1)),
        "--max-epochs",
        3,
    )
    expected = runpy.run_path(EXAMPLES / "load_numpy.py")["scores"]("run", features)
    write({"x": features})
    write_sparse("sparse.h5", train=(features, labels + 7))
    for words in [[], ["--data", "new.h5", "--memory", "20K"], ["--data", "sparse.h5"]]:
        header, names, scores = predicted(*words, ranks=2)
        assert np.allclose(scores, expected, rtol=1e-4, atol=1e-5)
    assert header[2:] == (["score"] if problem == "auc" else ["score_-1", "score_1"])
    positive = scores[:, 0] > run.x[-2:].mean() if problem == "auc" else scores[:, 1] > scores[:, 0]
    assert names == list(np.where(positive, "1", "-1"))


def write(arrays):
    with h5py.File("new.h5", "w") as file:
        file.update(arrays)


def test_the_cnns_classes_give_its_accuracy(images):
    run = solve(*images, "--max-iterations", 3)
    names = predicted()[1]
    assert np.mean(np.array(names, dtype=int) == learnable_images(100, seed=1)[1]) == run.summary["test"]["accuracy"]


def test_scores_are_those_of_the_pytorch_example(images):
    torch = pytest.importorskip("torch")
    solve(*images, "--max-iterations", 10)
    expected = runpy.run_path(EXAMPLES / "load_torch.py")["scores"](
        "run", torch.tensor(learnable_images(100, seed=1)[0])
    )
    assert np.allclose(predicted()[2], expected.tolist(), rtol=1e-4, atol=1e-4)


def test_class_names_stay_text_and_a_table_without_labels_is_predicted():
    names = ["=1+1", "007", "@home", 'a, "b"', "+1", "1-2", "größe"]
    solve(
        "--problem",
        "adversarial",
        "--data",
        write_data("data.h5", (9 * np.eye(7), np.arange(7)), classes=names),
        "--max-iterations",
        200,
    )
    np.savetxt("new.csv", 9 * np.eye(7), delimiter=",")
    cubimax("import", "new.csv", "--no-label", "--output", "new.h5")
    assert predicted("--data", "new.h5")[1] == ["'=1+1", "'007", "'@home", 'a, "b"', "+1", "'1-2", "größe"]
    assert predicted("--exact-names")[1] == names


def test_a_failed_prediction_replaces_nothing(synthetic):
    features, labels = table()
    solve("--problem", "auc", "--data", write_data("data.h5", (features, labels)))
    predicted()
    before = Path("out.csv").read_bytes()
    words = ["predict", "run", "--output", "out.csv", "--data", "new.h5"]
    write({"x": features[:, :2]})
    refused(*words, naming=["new.h5", "shape [2]"], ranks=2)
    features[20, 1] = np.nan
    write({"x": features})
    refused(*words, naming=["row 20", "column 1"])
    assert Path("out.csv").read_bytes() == before
    refused("predict", "run", "--output", "data.h5", naming=["--overwrite"])
    solve(*synthetic, "--overwrite")
    refused(*words[:4], naming=["no classes"])


def test_the_code_in_the_docs_is_the_examples_own():
    blocks = [
        block
        for page in (SOURCE / "docs").glob("*.md")
        if page.name != "python.md"  # The package's tests run its code.
        for block in re.findall(r"```(?:cpp|python)\n(.*?)```", page.read_text(), re.DOTALL)
    ]
    sources = [path.read_text() for path in EXAMPLES.iterdir() if path.is_file()]
    assert len(blocks) >= 4
    for block in blocks:
        assert any(block in source for source in sources), block
