"""The benchmark's data sets, as cubimax's HDF5 files."""

from pathlib import Path

import h5py
import numpy as np


def write_table(path: Path, features: np.ndarray, labels: np.ndarray, test_rows: int) -> None:
    with h5py.File(path, "w") as file:
        for split, rows in {"train": slice(-test_rows), "test": slice(-test_rows, None)}.items():
            file[f"{split}/features"] = features[rows].astype(np.float32)
            file[f"{split}/labels"] = labels[rows].astype(np.int32)


def generate_table(path: Path) -> None:
    """40 correlated columns of unequal scales, and five noisy classes from a random network."""
    random = np.random.default_rng(0)
    causes = random.normal(size=(220_000, 40))
    scores = np.tanh(causes @ random.normal(size=(40, 24)) / 4) @ random.normal(size=(24, 5))
    labels = (1.5 * scores + random.gumbel(size=scores.shape)).argmax(axis=1)
    mixing = (np.eye(40) + random.normal(size=(40, 40)) / 12) * np.geomspace(0.3, 3, 40)
    write_table(path, causes @ mixing, labels, 20_000)


def tabulate_images(images: Path, path: Path) -> None:
    """A table of real measurements: the sums of each image's rows and of its columns, standardised."""
    with h5py.File(images) as file:
        pixels = np.concatenate([file[f"{split}/features"][:] for split in ("train", "test")])
        labels = np.concatenate([file[f"{split}/labels"][:] for split in ("train", "test")])
        test_rows = len(file["test/labels"])
    sums = np.hstack([pixels.sum(axis=-1), pixels.sum(axis=-2)]).astype(float)
    write_table(path, (sums - sums.mean(axis=0)) / sums.std(axis=0), labels, test_rows)
