"""Time per sample and GFLOP/s of cubimax's kernels beside PyTorch's, on one core in one run."""

import argparse
import json
import os
import statistics
import subprocess
import time
from collections import defaultdict
from collections.abc import Callable
from itertools import product

import torch
from torch.nn import functional
from torch_models import Network

HIDDEN = {"cnn": None, "mlp": [128, 64]}
# Multiply-adds of one forward pass: in the first layer, and in the others.
LAYER_COSTS = {
    "cnn": (10 * 24 * 24 * 25, 20 * 8 * 8 * 250 + 320 * 50 + 50 * 10),
    "mlp": (784 * 128, 128 * 64 + 64 * 10),
}
# How many passes of that size an operation makes by the textbook, whatever an implementation skips.
PASSES = {"input gradient": (2, 2), "weight gradient": (2, 3), "Hessian-vector product": (3, 8)}


def seconds_per_call(call: Callable[[], object], rounds: int = 5) -> float:
    """The median over rounds, after a warm-up."""
    call()
    times = []
    for _ in range(rounds):
        start, calls = time.perf_counter(), 0
        while time.perf_counter() - start < 0.05:
            call()
            calls += 1
        times.append((time.perf_counter() - start) / calls)
    return statistics.median(times)


def torch_operations(model: str, batch: int, layout: torch.memory_format) -> dict[str, Callable[[], object]]:
    network = Network((1, 28, 28), 10, HIDDEN[model])
    for weight in network.parameters():
        if weight.dim() == 4:
            weight.data = weight.data.to(memory_format=layout)
    images = torch.rand(batch, 1, 28, 28).to(memory_format=layout)
    labels = torch.arange(batch) % 10
    weights = list(network.parameters())
    direction = [torch.randn_like(weight) for weight in weights]

    def loss(inputs: torch.Tensor) -> torch.Tensor:
        return functional.cross_entropy(network(inputs), labels, reduction="sum")

    def input_gradient() -> object:
        inputs = images.detach().requires_grad_()
        return torch.autograd.grad(loss(inputs), inputs)

    def hessian_product() -> object:
        gradient = torch.autograd.grad(loss(images), weights, create_graph=True)
        return torch.autograd.grad(gradient, weights, direction)

    return {
        "input gradient": input_gradient,
        "weight gradient": lambda: torch.autograd.grad(loss(images), weights),
        "Hessian-vector product": hessian_product,
    }


def time_torch(model: str) -> dict[str, float]:
    """Seconds per sample of each operation, at its own best batch size and memory format."""
    best = dict.fromkeys(PASSES, float("inf"))
    layouts = [torch.contiguous_format, torch.channels_last] if model == "cnn" else [torch.contiguous_format]
    for batch, layout in product([32, 64, 128, 256, 512], layouts):
        for name, call in torch_operations(model, batch, layout).items():
            best[name] = min(best[name], seconds_per_call(call) / batch)
    return best


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("timer", help="the time_kernels program")
    parser.add_argument("--repeats", type=int, default=3, help="how often the two sides take turns")
    arguments = parser.parse_args()
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    torch.set_num_threads(1)

    times: dict[tuple[str, str], dict[str, list[float]]] = defaultdict(lambda: defaultdict(list))
    for _ in range(arguments.repeats):
        sides = {"PyTorch": {model: time_torch(model) for model in HIDDEN}}
        sides |= json.loads(subprocess.run([arguments.timer], check=True, capture_output=True).stdout)
        for side, model, operation in product(sides, HIDDEN, PASSES):
            times[model, operation][side].append(sides[side][model][operation])

    print(f"PyTorch {torch.__version__} ({torch.backends.cpu.get_cpu_capability()}), one core")
    print(f"{'model':6}{'operation':24}{'code':9}{'µs/sample':>10}{'GFLOP/s':>9}{'speed-up':>10}")
    for (model, operation), by_side in times.items():
        flops = 2 * sum(a * b for a, b in zip(LAYER_COSTS[model], PASSES[operation], strict=True))
        for side, samples in by_side.items():
            seconds = statistics.median(samples)
            ratio = statistics.median(by_side["PyTorch"]) / seconds
            print(f"{model:6}{operation:24}{side:9}{seconds * 1e6:10.1f}{flops / seconds / 1e9:9.1f}{ratio:10.2f}")


if __name__ == "__main__":
    main()
