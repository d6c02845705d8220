"""Scores rows with the weights of a linear model or an MLP with ReLU."""

import h5py
import numpy as np


def scores(run: str, features: np.ndarray) -> np.ndarray:
    with h5py.File(f"{run}/result.h5") as result:
        model = {name: array[:] for name, array in result["model"].items()}
        values = features.reshape(len(features), -1) * result.attrs["scale"]
    layers = sum(name.endswith(".weight") for name in model)
    for k in range(1, layers + 1):
        values = values @ model[f"fc{k}.weight"].T + model.get(f"fc{k}.bias", 0)
        values = np.maximum(values, 0) if k < layers else values
    return values
