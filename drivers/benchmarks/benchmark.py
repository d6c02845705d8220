"""Runs the parts of the benchmark. `drivers/benchmarks/run` builds and installs what it needs."""

import argparse
import os
import platform
import re
from pathlib import Path

import ball_race
import data_sets
import equal_time
import per_sample
import race
from results import Results
from solver import Solver
from workload import MODELS

PARTS = ("kernels", "race", "resnet", "ball", "ablation", "tasks")


def processor() -> str:
    found = re.search(r"^model name\s*: (.*)$", Path("/proc/cpuinfo").read_text(), re.MULTILINE)
    return found[1] if found else platform.machine()


def positive(text: str) -> int:
    if int(text) < 1:
        raise ValueError(text)
    return int(text)


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser("drivers/benchmarks/run", description=__doc__)
    parser.add_argument("parts", nargs="*")
    parser.add_argument("--programs", type=Path, required=True)
    parser.add_argument("--data", type=Path, required=True)
    parser.add_argument("--output", type=Path, required=True)
    parser.add_argument("--seeds", type=positive, default=3)
    parser.add_argument("--repeats", type=positive, default=7)
    parser.add_argument("--models", nargs="+", choices=MODELS, default=MODELS)
    parser.add_argument("--jobs", type=positive, default=1)
    arguments = parser.parse_intermixed_args()
    for part in set(arguments.parts) - set(PARTS):
        parser.error(f"there is no part {part!r}. Choose from {', '.join(PARTS)}.")
    return arguments


def main() -> None:
    arguments = parse_arguments()
    parts = arguments.parts or PARTS
    cores = sorted(os.sched_getaffinity(0), reverse=True)[: arguments.jobs]
    os.sched_setaffinity(0, cores[:1])
    solver = Solver(arguments.programs / "cubimax", cores)
    results = Results(arguments.output)
    results.write(f"# Benchmark on {processor()}")
    images = {"MNIST": arguments.data / "mnist.h5", "Fashion-MNIST": arguments.data / "fashion.h5"}
    if not images["MNIST"].exists():
        del images["MNIST"]
        if set(parts) != {"kernels"}:
            results.write("MNIST is left out. Name the folder of its four IDX files with --mnist.")

    if "kernels" in parts:
        per_sample.run(arguments.programs / "time_kernels", arguments.models, arguments.repeats, results)
    if "race" in parts:
        race.run(solver, images, arguments.seeds, results)
    if "resnet" in parts:
        race.race(solver, "Fashion-MNIST, resnet", images["Fashion-MNIST"], race.RESNET, arguments.seeds, results)
    if "ball" in parts and "MNIST" in images:
        ball_race.run(solver.command, images["MNIST"], arguments.seeds, results)
    if "ablation" in parts:
        equal_time.ablate(solver, images, arguments.seeds, results)
    if "tasks" in parts:
        tables = {"Generated table": arguments.data / "table.h5", "Table of pixel sums": arguments.data / "sums.h5"}
        data_sets.generate_table(tables["Generated table"])
        data_sets.tabulate_images(images["Fashion-MNIST"], tables["Table of pixel sums"])
        equal_time.carry_over(solver, images | tables, arguments.seeds, results)
    print(f"The figures are in {results.path}")


if __name__ == "__main__":
    main()
