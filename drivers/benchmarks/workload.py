"""What every side of the benchmark computes, and how a call is timed."""

import math
import statistics
import time
from collections.abc import Callable
from dataclasses import dataclass

Call = Callable[[], object]
# Ways to do one thing, by name: a call, and the number of samples that it takes.
Candidates = dict[str, tuple[Call, int]]

INPUT_GRADIENT, WEIGHT_GRADIENT, HESSIAN_PRODUCT = "input gradient", "weight gradient", "Hessian-vector product"
HIDDEN = {"cnn": None, "mlp": [128, 64]}
BATCHES = (32, 128, 512)


@dataclass(frozen=True)
class AdamRecipe:
    """Adam as a skilled user would tune it for the paper's CNN."""

    penalty: float = 2
    batch: int = 128
    ascent_steps: int = 5
    rate: float = 0.008
    epochs: float = 2
    rows: int = 50000

    @property
    def ascent_rate(self) -> float:
        return 0.3 / self.penalty

    @property
    def steps(self) -> int:
        return int(self.epochs * (self.rows // self.batch))

    def rate_at(self, step: int) -> float:
        return self.rate * (1 + math.cos(math.pi * step / self.steps)) / 2


def seconds_per_call(call: Call, rounds: int = 3) -> float:
    """The median over rounds, after a first call that may compile."""
    call()
    times = []
    for _ in range(rounds):
        start, calls = time.perf_counter(), 0
        while time.perf_counter() - start < 0.05:
            call()
            calls += 1
        times.append((time.perf_counter() - start) / calls)
    return statistics.median(times)


def fastest(candidates: Candidates) -> str:
    """The name of the call that takes least time for each of its samples. All take turns, as the machine drifts."""
    best = dict.fromkeys(candidates, math.inf)
    for _ in range(3):
        for key, (call, samples) in candidates.items():
            best[key] = min(best[key], seconds_per_call(call, rounds=1) / samples)
    return min(best, key=best.__getitem__)
