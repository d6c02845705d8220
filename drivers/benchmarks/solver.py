"""Runs of the cubimax command, each on one core."""

import json
import os
import queue
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

Summary = dict[str, Any]


@dataclass(frozen=True)
class Job:
    data: Path
    options: str
    seconds: float
    seed: int


class Solver:
    def __init__(self, command: Path, cores: Sequence[int]) -> None:
        self.command = command
        self.cores = cores

    def solve(self, data: Path, options: Sequence[str], core: int | None = None) -> Summary:
        """Without a core of its own, it runs on this process's."""
        pinned = [] if core is None else ["taskset", "--cpu-list", str(core)]
        with tempfile.TemporaryDirectory() as folder:
            command = [*pinned, os.fspath(self.command), "solve", "--problem", "adversarial", "--data", str(data)]
            done = subprocess.run([*command, "--output", folder, *options], capture_output=True, text=True)
            if done.returncode not in (0, 3):  # A run that diverges is a result too.
                sys.exit(done.stderr.strip() or f"cubimax ended with status {done.returncode}")
            summary: Summary = json.loads((Path(folder) / "summary.json").read_text())
        return summary

    def run(self, job: Job, core: int | None = None) -> Summary:
        options = [*job.options.split(), "--max-seconds", f"{job.seconds:.3f}", "--seed", str(job.seed)]
        print(f"cubimax on {job.data.stem}: {' '.join(options)}", file=sys.stderr, flush=True)
        return self.solve(job.data, options, core)

    def run_all(self, groups: Sequence[Sequence[Job]]) -> dict[Job, Summary]:
        """A group's jobs are to be compared, so they follow each other on one core."""
        free: queue.Queue[int] = queue.Queue()
        for core in self.cores:
            free.put(core)

        def run_on_a_free_core(group: Sequence[Job]) -> dict[Job, Summary]:
            core = free.get()
            try:
                return {job: self.run(job, core) for job in group}
            finally:
                free.put(core)

        with ThreadPoolExecutor(len(self.cores)) as pool:
            return {job: run for runs in pool.map(run_on_a_free_core, groups) for job, run in runs.items()}

    def score(self, data: Path, model: str, weights: np.ndarray) -> Summary:
        """Puts a peer's weights under the same attack as cubimax's own."""
        with tempfile.NamedTemporaryFile("w", suffix=".ini") as config:
            print("model =", model, file=config)
            print("x0 =", ",".join(map(repr, weights.tolist())), file=config, flush=True)
            return self.solve(data, ["--config", config.name, "--max-iterations", "0", "--train-samples", "16"])
