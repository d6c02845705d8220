"""Time per sample, GFLOP/s and share of the peak: cubimax's kernels beside the peers', on one core."""

import json
import statistics
import subprocess
from collections import defaultdict
from contextlib import ExitStack
from itertools import product
from pathlib import Path
from typing import Any

import peer
from results import Results
from workload import HESSIAN_PRODUCT, INPUT_GRADIENT, PLANS, WEIGHT_GRADIENT

# Each layer's multiply-adds in one forward pass.
LAYER_COSTS = {
    "cnn": [10 * 24 * 24 * 25, 20 * 8 * 8 * 250, 320 * 50, 50 * 10],
    "mlp": [784 * 128, 128 * 64, 64 * 10],
} | {model: plan.costs() for model, plan in PLANS.items()}
# How many passes of that size an operation makes by the textbook, whatever an implementation skips: in the first
# layer, and in the others.
PASSES = {INPUT_GRADIENT: (2, 2), WEIGHT_GRADIENT: (2, 3), HESSIAN_PRODUCT: (3, 8)}


def time_cubimax(timer: Path, *arguments: str) -> Any:
    return json.loads(subprocess.run([timer, *arguments], check=True, capture_output=True).stdout)


def compare(
    timer: Path, instruction_set: str, narrowed: bool, models: list[str], repeats: int, results: Results
) -> None:
    """The sides take turns at each operation, since a machine's speed drifts."""
    rows = []
    with ExitStack() as stack:
        peers = {name: stack.enter_context(peer.peer_process(name, narrowed)) for name in peer.MODULES}
        for model, operation in product(models, PASSES):
            times: dict[str, list[float]] = defaultdict(list)
            variants, peaks = {}, []
            for _ in range(repeats):
                for name, call in peers.items():
                    variants[name], seconds = call(peer.time_operation, model, operation)
                    times[name].append(seconds)
                ours = time_cubimax(timer, instruction_set, model, operation)
                times["cubimax"].append(ours["seconds"])
                peaks.append(ours["peak"])
            median = {side: statistics.median(samples) for side, samples in times.items()}
            fastest = min(peers, key=median.__getitem__)
            first, *others = LAYER_COSTS[model]
            flops = 2 * (first * PASSES[operation][0] + sum(others) * PASSES[operation][1])
            rate, peak = flops / median["cubimax"], statistics.median(peaks)
            rows.append(
                {"Network": model.upper(), "Operation": operation}
                | {side: f"{seconds * 1e6:.1f}" for side, seconds in median.items()}
                | {
                    "Speed-up": f"{median[fastest] / median['cubimax']:.1f}",
                    "GFLOP/s": f"{rate / 1e9:.0f}",
                    "Of the peak": f"{rate / peak:.0%} of {peak / 1e9:.0f}",
                    "Fastest peer": f"{fastest} {variants[fastest]}",
                }
            )
        versions = ", ".join(f"{name} {call(peer.version)}" for name, call in peers.items())
    results.table(f"µs per sample with {instruction_set} ({versions})", rows)


def run(timer: Path, models: list[str], repeats: int, results: Results) -> None:
    best, *others = time_cubimax(timer)
    compare(timer, best, False, models, repeats, results)
    if "AVX2" in others:
        compare(timer, "AVX2", True, models, repeats, results)
