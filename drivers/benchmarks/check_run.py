"""Loads a run's weights into PyTorch, repeats the attack there, and compares the test figures."""

import argparse
import configparser
import json
import sys
from dataclasses import replace
from pathlib import Path

import h5py
import torch
from torch_models import Network, PlannedNetwork, score
from workload import PLANS

AGREEMENT = 0.003


def read_config(run: Path) -> dict[str, str]:
    parser = configparser.ConfigParser(interpolation=None)
    parser.read_string("[run]\n" + (run / "config.ini").read_text())
    return {name: value.strip('"') for name, value in parser["run"].items()}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("run", type=Path, help="a finished adversarial run, on imported data with a test set")
    run = parser.parse_args().run
    config = read_config(run)

    with h5py.File(run / "result.h5") as result, h5py.File(config["data"]) as data:
        weights = {name: torch.tensor(array[:]) for name, array in result["model"].items()}
        features = torch.tensor(data["test/features"][:] * result.attrs["scale"]).float()
        labels = torch.tensor(data["test/labels"][:]).long()
        classes = len(result.attrs["classes"])
    if features.dim() == 3:
        features = features[:, None]
    widths = [int(width) for width in config.get("hidden", "").split(",") if width]
    hidden = None if config["model"] == "cnn" else widths
    activation = config.get("activation", "relu")
    if config["model"].lower().endswith(".onnx"):
        sys.exit("This checks the built-in models. docs/networks.md shows how to take an imported one to PyTorch.")
    if config["model"] == "resnet":
        plan = PLANS["resnet"]
        plan = replace(plan, stem=(replace(plan.stem[0], inputs=features.shape[1]),), widths=(plan.widths[0], classes))
        network: torch.nn.Module = PlannedNetwork(plan, activation)
    else:
        network = Network(features.shape[1:], classes, hidden, activation)
    network.load_state_dict(weights)
    network.requires_grad_(False)

    theirs = score(network, features, labels, float(config["penalty"]))
    theirs["phi"] += float(config["l2"]) / 2 * sum(float(weight.square().sum()) for weight in weights.values())
    ours = json.loads((run / "summary.json").read_text())["test"]
    print(f"{'':16}{'cubimax':>10}{'PyTorch':>10}")
    for name, value in theirs.items():
        print(f"{name:16}{ours[name]:10.5f}{value:10.5f}")
    return int(any(abs(ours[name] - value) > AGREEMENT for name, value in theirs.items()))


if __name__ == "__main__":
    sys.exit(main())
