"""Scores images [N, C, H, W] with the weights of the CNN."""

import h5py
import torch
from torch import nn


def scores(run: str, images: torch.Tensor) -> torch.Tensor:
    with h5py.File(f"{run}/result.h5") as result:
        weights = {name: torch.tensor(array[:]).float() for name, array in result["model"].items()}
        values = images.float() * float(result.attrs["scale"])
    net = nn.ModuleDict({"conv1": nn.Conv2d(images.shape[1], 10, 5), "conv2": nn.Conv2d(10, 20, 5)})
    net.update({name: nn.Linear(*weights[f"{name}.weight"].T.shape) for name in ("fc1", "fc2")})
    net.load_state_dict(weights)
    for name in ("conv1", "conv2"):
        values = torch.max_pool2d(net[name](values), 2).relu()
    return net["fc2"](net["fc1"](values.flatten(1)).relu()).detach()
