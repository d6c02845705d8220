"""The package's command, and runs that pass between it and Python."""

import importlib.metadata
import json
import shutil
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from harness import SOURCE, Run, learnable_images, predicted, run, solve, write_data
from harness import cubimax as command
from samples import table

import cubimax


def test_the_package_has_the_command_and_its_types():
    version = importlib.metadata.version("cubimax")
    assert (
        command("--version").stdout
        == run([sys.executable, "-m", "cubimax", "--version"]).stdout
        == f"cubimax {version}\n"
    )
    assert cubimax.__version__ == version
    assert {"py.typed", "_core.pyi"} <= {path.name for path in Path(cubimax.__file__).parent.iterdir()}
    assert all(getattr(cubimax, name).__doc__ for name in cubimax.__all__)


@pytest.mark.parametrize("problem", ["auc", "dro", "adversarial"])
def test_python_gives_the_commands_bits(problem):
    data = learnable_images(200, 0) if problem == "adversarial" else table()
    words = ["--problem", problem, "--data", write_data("data.h5", data), "--l2", 1e-3, "--max-iterations", 20]
    expected = solve(*words)
    for given in "data.h5", Path("data.h5"), data:
        result = cubimax.solve(problem, given, l2=1e-3, max_iterations=20)
        assert result.x.tobytes() == expected.x.tobytes()
        assert result.trace["phi"].tolist() == expected.column("phi")
    assert result.evaluate() == json.loads(command("evaluate", "run").stdout)
    assert result.certify(samples=30, steps=4) == json.loads(
        command("certify", "run", "--samples", 30, "--steps", 4).stdout
    )
    assert cubimax.solve(problem, None, config="run/config.ini", output="again").x.tobytes() == expected.x.tobytes()


def test_the_command_applies_a_frames_run_to_a_csv_file_and_python_a_files_run_to_a_frame():
    frame = pd.read_csv(SOURCE / "data/wells.csv").assign(site=lambda f: np.where(f.depth_m > 50, "deep", "shallow"))
    frame[frame.columns[::-1]].to_csv("wells.csv", index=False)
    result = cubimax.solve("auc", frame, label="outcome", l2=1e-3, output="run")
    _, classes, scores = predicted("--data", "wells.csv")
    assert classes == result.predict(frame).tolist() == result.predict("wells.csv").tolist()
    assert scores[:, 0] == pytest.approx(result.scores(frame))

    command("import", "wells.csv", "--text", "one-hot", "--output", "wells.h5")
    solve("--problem", "auc", "--data", "wells.h5", "--l2", 1e-3, "--overwrite")
    assert cubimax.load("run").scores(frame) == pytest.approx(scores[:, 0], abs=1e-4)
    assert cubimax.evaluate("run", frame)["phi"] == pytest.approx(result.phi)


@pytest.mark.parametrize("name", ["auc", "images", "synthetic"])
def test_runs_of_the_first_release_load(name):
    shutil.copytree(SOURCE / "tests/released/1", ".", dirs_exist_ok=True)
    result, stored = cubimax.load(name), Run(name)
    assert result.x.tobytes() == stored.x.tobytes()
    assert {key: own.tolist() for key, own in result.weights.items()} == {
        key: own.tolist() for key, own in stored.model.items()
    }
    assert result.certify(steps=3).gradient_norm == pytest.approx(result.gradient_norm, rel=1e-3)
    assert len(result.trace) == result.iterations


def test_a_missing_library_is_named_with_the_way_to_get_it():
    package = Path(shutil.copytree(Path(cubimax.__file__).parent, "cubimax"))
    extension = next(package.glob("_core*.so"))
    extension.write_bytes(extension.read_bytes().replace(b"libhdf5", b"libhdf9"))
    message = run([sys.executable, "-c", "import cubimax"], status=1).stderr.splitlines()[-1]
    assert "libhdf9" in message
    assert "apt-get install" in message
    assert "libhdf5-dev" in message
