"""Two ranks against two runs, the cost of --reproducible, and the simulation beside real runs. It needs only Python."""

import argparse
import json
import os
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

from results import Results, spread
from studies import Studies, with_range

PARTS = ("pair", "threads", "reproducible", "simulation")
WARM_UP = 10


def check(process: "subprocess.Popen[bytes]") -> None:
    if process.wait() != 0:
        sys.exit(f"{process.args!r} failed")


@dataclass(frozen=True)
class Bench:
    command: Path
    data: Path
    scratch: Path
    results: Results
    repeats: int

    def start(self, launcher: list[str], output: str, options: str) -> "subprocess.Popen[bytes]":
        words = [*launcher, str(self.command), "solve", "--problem", "adversarial", "--data", str(self.data)]
        words += ["--output", str(self.scratch / output), "--overwrite", "--timing", str(WARM_UP), *options.split()]
        return subprocess.Popen(words, stdout=subprocess.DEVNULL)

    def two_ranks(self) -> list[str]:
        """The launcher of the command's own MPI."""
        return [subprocess.check_output([self.command, "--launcher", "mpirun"], text=True).splitlines()[0], "-n", "2"]

    def speed(self, output: str) -> float:
        """Iterations per second."""
        timing = json.loads((self.scratch / output / "summary.json").read_text())["timing"]
        return float(timing["iterations"] / timing["solve"])

    def on_two_ranks(self, options: str) -> float:
        check(self.start(self.two_ranks(), "both", options))
        return self.speed("both")

    def side_by_side(self, options: str) -> float:
        cores = sorted(os.sched_getaffinity(0))[:2]
        for process in [self.start(["taskset", "-c", str(i)], f"half{i}", f"{options} --seed {i}") for i in cores]:
            check(process)
        return sum(self.speed(f"half{i}") for i in cores) / 2

    def pair(self) -> None:
        rows = []
        for name, thinning in {"Defaults": "", "Without thinning": "--thinning 0"}.items():
            common = f"--batch-rule fixed --max-iterations 110 {thinning}"
            ratios = [
                self.on_two_ranks(f"{common} --batch 1024 --hessian-batch 256")
                / self.side_by_side(f"{common} --batch 512 --hessian-batch 128")
                for _ in range(self.repeats)
            ]
            rows.append({"Run": name, "Of the speed of two separate half-batch runs": spread(ratios, 3)})
        self.results.table("The CNN on two ranks, with batches of 1,024 and 256", rows)

    def threads(self) -> None:
        sparse = self.scratch / "sparse.h5"
        generate = [str(self.command), "generate", "sparse", "--samples", "300000", "--output", str(sparse)]
        check(subprocess.Popen(generate, stdout=subprocess.DEVNULL))
        tasks = {
            "CNN": f"--problem adversarial --data {self.data} --max-iterations 200",
            "`resnet`": f"--problem adversarial --data {self.data} --model resnet --max-iterations 30",
            "Sparse AUC": f"--problem auc --data {sparse} --l2 1e-4",
        }

        def seconds(launcher: list[str], options: str) -> float:
            output = self.scratch / "threads"
            words = f"{self.command} solve {options} --final-samples 0 --overwrite --output {output}"
            check(subprocess.Popen([*launcher, *words.split()], stdout=subprocess.DEVNULL))
            return float(json.loads((output / "summary.json").read_text())["seconds"]["solve"])

        rows = []
        for name, task in tasks.items():
            ratios = [seconds(self.two_ranks(), task) / seconds([], f"{task} --threads 2") for _ in range(self.repeats)]
            rows.append({"Problem": name, "Speed, over that of two ranks": spread(ratios, 2)})
        self.results.table("One rank with two threads", rows)

    def reproducible(self) -> None:
        rows = []
        for model in ("cnn", "mlp"):
            for batch, iterations in {96: 200, 1024: 40}.items():
                options = f"--model {model} --batch-rule fixed --batch {batch} --hessian-batch {batch // 4}"
                options += f" --max-iterations {iterations}"
                ratios = [
                    self.on_two_ranks(options) / self.on_two_ranks(f"{options} --reproducible")
                    for _ in range(self.repeats)
                ]
                rows.append({"Model": model, "Batch": str(batch), "Time, over that without": spread(ratios, 2)})
        self.results.table("--reproducible on two ranks", rows)

    def simulation(self) -> None:
        studies = Studies(self.command, self.results.folder, self.repeats, resume=False)
        solve = ["--problem", "adversarial", "--data", str(self.data), "--batch", "512", "--hessian-batch", "128"]
        rows = []
        for launcher in ("mpirun", "simgrid"):
            points = studies.points(f"check-{launcher}", f"weak --launcher {launcher}", [1, 2], solve)
            times = {f"Seconds on {point['ranks']:.0f}": with_range(point, "seconds") for point in points}
            rows.append({"Launcher": launcher} | times)
        self.results.table("The simulation against real runs", rows)


def main() -> None:
    parser = argparse.ArgumentParser("drivers/benchmarks/run scaling", description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(PARTS)}; by default all")
    for name in ("--command", "--data", "--scratch", "--output"):
        parser.add_argument(name, type=Path, required=True)
    parser.add_argument("--repeats", type=int, choices=range(1, 100), default=5, metavar="N")
    given = parser.parse_intermixed_args()
    for part in set(given.parts) - set(PARTS):
        parser.error(f"there is no part {part!r}. Choose from {', '.join(PARTS)}.")
    bench = Bench(given.command, given.data, given.scratch, Results(given.output), given.repeats)
    for part in given.parts or PARTS:
        getattr(bench, part)()


if __name__ == "__main__":
    main()
