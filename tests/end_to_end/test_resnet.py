"""--model resnet."""

import numpy as np
from harness import RANKS, refused, solve, write_data


def test_it_learns_and_names_its_layers_as_pytorch_would(images):
    start = solve(*images, "--model", "resnet", "--max-iterations", 0, output="start")
    run = solve(*images, "--model", "resnet", "--max-iterations", 60)
    assert run.summary["test"]["phi"] < 0.5 * start.summary["test"]["phi"]
    assert {name: array.shape for name, array in run.model.items() if name.endswith("weight")} == {
        "conv1.weight": (16, 2, 3, 3),
        "block1.conv1.weight": (16, 16, 3, 3),
        "block1.conv2.weight": (16, 16, 3, 3),
        "block2.conv1.weight": (32, 16, 3, 3),
        "block2.conv2.weight": (32, 32, 3, 3),
        "block2.shortcut.weight": (32, 16, 1, 1),
        "block3.conv1.weight": (64, 32, 3, 3),
        "block3.conv2.weight": (64, 64, 3, 3),
        "block3.shortcut.weight": (64, 32, 1, 1),
        "fc1.weight": (3, 64),
    }


def test_a_reproducible_run_has_the_same_bits_on_any_ranks(images):
    words = [*images, "--model", "resnet", "--reproducible", "--max-iterations", 8, "--final-samples", 0]
    first, *others = [solve(*words, output=f"run{ranks}", ranks=ranks) for ranks in RANKS]
    for run in others:
        assert run.x.tobytes() == first.x.tobytes()


def test_a_table_is_refused():
    write_data("table.h5", (np.eye(4), np.arange(4) % 2))
    words = ["--problem", "adversarial", "--data", "table.h5", "--model", "resnet", "--output", "run"]
    refused("solve", *words, naming=["--model resnet needs images"])
