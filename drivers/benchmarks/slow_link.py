"""Two ranks on two hosts with a slowed link between them, beside the simulator's time for that link."""

import argparse
import csv
import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from hosts import Host, obstacle, two_hosts
from results import Results

# The kind of data, and the options of the solve
CASES = {
    "CNN": ("images", "--problem adversarial --batch 1024 --hessian-batch 256 --max-iterations 8"),
    "MLP": ("images", "--problem adversarial --model mlp --batch 1024 --hessian-batch 256 --max-iterations 4"),
    "Wide MLP": ("images", "--problem adversarial --model mlp --hidden 3000,100 --batch 256 --max-iterations 1"),
    "Sparse AUC": ("sparse", "--problem auc --batch 4096 --hessian-batch 1024 --max-iterations 4"),
}
MPIRUN_OPTIONS = "--host n1,n2 --bind-to none --leave-session-attached --mca pml ob1 --mca btl self,tcp"
# Open MPI's own limit, above which a message waits for a handshake. cubimax raises it.
WITH_HANDSHAKES = "--mca btl_tcp_eager_limit 65536"
DATA = {"images": [], "sparse": ["--columns", "20000"]}


def output_of(words: list[str]) -> str:
    done = subprocess.run(words, stdin=subprocess.DEVNULL, capture_output=True, text=True, timeout=1800, check=False)
    if done.returncode != 0:
        sys.exit(f"{shlex.join(words)} failed:\n{done.stdout}{done.stderr}")
    return done.stdout


def login(hosts: list[Host], folder: Path) -> list[str]:
    """The words that run a command on n1, from where Open MPI reaches n2. Each host has one core."""
    cores = sorted(os.sched_getaffinity(0))
    if len(cores) < 2:
        sys.exit("Two hosts need two cores.")
    first, second = (["taskset", "-c", str(core), *host.entry()] for core, host in zip(cores, hosts, strict=False))
    agent = folder / "agent"
    agent.write_text(f'#!/bin/sh\nshift\nexec {shlex.join(second)} sh -c "$*"\n')
    agent.chmod(0o755)
    as_root = ["OMPI_ALLOW_RUN_AS_ROOT=1", "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1"]
    return [*first, "env", "-C", str(folder), f"OMPI_MCA_plm_rsh_agent={agent}", f"TMPDIR={folder}/local", *as_root]


def study(start: list[str], options: list[str], case: str, folder: Path) -> dict[str, float]:
    kind, solve = CASES[case]
    words = [*start, "scale", "strong", "--ranks", "2", *options, "--output", str(folder / "study"), "--overwrite"]
    output_of([*words, "--", "--data", str(folder / f"{kind}.h5"), *solve.split()])
    with (folder / "study/scaling.csv").open() as table:
        row = next(csv.DictReader(table))
    return {name: float(row[name]) for name in ("seconds", "least_seconds", "most_seconds", "communication")}


def compare(command: str, on_n1: list[str], megabits: float, repeats: int, folder: Path) -> list[dict[str, str]]:
    """The simulator is told the link's nominal rate, and the latency that `doctor` finds. Nothing is fitted."""
    doctor = output_of([*on_n1, "mpirun", *MPIRUN_OPTIONS.split(), command, "doctor"])
    print(doctor, file=sys.stderr)
    latency = re.findall(r"(\S+) µs for one number", doctor)[0]
    rounds = ["--repeats", str(repeats)]
    link = ["--launcher", "simgrid", "--bandwidth", str(megabits / 1000), "--latency", latency]
    rows = []
    for case in CASES:
        simulated = study([command], [*rounds, *link], case, folder)
        row = {"Link": f"{megabits:g} Mb/s, {latency} µs", "Problem": case, "Simulated": f"{simulated['seconds']:.3f}"}
        row["In messages"] = f"{simulated['communication'] / simulated['seconds']:.0%}"
        for name, more in {"Real": "", "With handshakes": WITH_HANDSHAKES}.items():
            real = study([*on_n1, command], [*rounds, f"--launcher-options={MPIRUN_OPTIONS} {more}"], case, folder)
            row[name] = "{seconds:.3f} ({least_seconds:.3f}–{most_seconds:.3f})".format(**real)
            row[name] += f", error {simulated['seconds'] / real['seconds'] - 1:+.0%}"
        print(*row.values(), sep="; ", file=sys.stderr, flush=True)
        rows.append(row)
    return rows


def main() -> None:
    parser = argparse.ArgumentParser("drivers/benchmarks/run link", description=__doc__)
    parser.add_argument("--command", required=True)
    parser.add_argument("--output", type=Path, required=True)
    parser.add_argument("--megabits", type=float, nargs="+", default=[100, 1000], metavar="N")
    parser.add_argument("--repeats", type=int, choices=range(1, 100), default=3, metavar="N")
    given = parser.parse_args()
    if min(given.megabits) < 1:
        parser.error("--megabits must be at least 1.")
    if reason := obstacle():
        sys.exit(reason)
    command = str(Path(shutil.which(given.command) or given.command).absolute())
    rows = []
    with tempfile.TemporaryDirectory(dir="/tmp") as scratch, two_hosts(Path(scratch), own_processes=False) as hosts:
        folder = Path(scratch)
        for kind, shape in DATA.items():
            output_of([command, "generate", kind, *shape, "--samples", "20000", "--output", str(folder / f"{kind}.h5")])
        for megabits in given.megabits:
            for host in hosts:
                host.limit(megabits)
            rows += compare(command, login(hosts, folder), megabits, given.repeats, folder)
    Results(given.output).table("Seconds of two ranks on a slowed link, and the simulator's error", rows)


if __name__ == "__main__":
    main()
