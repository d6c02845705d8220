import pytest
from harness import cubimax, learnable_images, write_data


@pytest.fixture(autouse=True)
def _in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="session")
def synthetic(tmp_path_factory):
    """The options that name the synthetic problem and its data."""
    path = tmp_path_factory.mktemp("data") / "synthetic.h5"
    cubimax("generate", "synthetic", "--samples", 1000, "--output", path)
    return ["--problem", "synthetic", "--data", path]


@pytest.fixture(scope="session")
def images(tmp_path_factory):
    """The options that name the adversarial problem, on small images of two channels in three classes."""
    path = tmp_path_factory.mktemp("data") / "images.h5"
    write_data(path, learnable_images(600, seed=0), learnable_images(100, seed=1))
    return ["--problem", "adversarial", "--data", path]
