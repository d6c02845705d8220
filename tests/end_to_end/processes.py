"""Runs that go on in the background, and the signals that end them."""

import contextlib
import os
import signal
import subprocess
import time
from pathlib import Path

from harness import COMMAND, launcher


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.01)
    return result


def traced(folder):
    """The iterations in a run's trace so far."""
    path = Path(folder) / "trace.csv"
    return path.read_bytes().count(b"\n") - 1 if path.exists() else -1


def descendants(pid):
    children = []
    for path in Path(f"/proc/{pid}/task").glob("*/children"):
        with contextlib.suppress(OSError):
            children += map(int, path.read_text().split())
    return children + [further for child in children for further in descendants(child)]


class Background:
    def __init__(self, *words, ranks=1, program=COMMAND, env=None):
        self.log = Path("background.log")
        with self.log.open("w") as log:
            command = [str(word) for word in [*launcher(ranks), program, *words]]
            self.process = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=log, stderr=log, env=env)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.kill()

    def ranks(self):
        """Not MPICH's proxy, which stands between the launcher and them."""
        return sorted(pid for pid in descendants(self.process.pid) if not descendants(pid)) or [self.process.pid]

    def has_ended(self):
        return self.process.poll() is not None

    def kill(self):
        for pid in [] if self.has_ended() else [*sorted(descendants(self.process.pid)), self.process.pid]:
            with contextlib.suppress(ProcessLookupError):
                os.kill(pid, signal.SIGKILL)
        self.process.wait()

    def ends_with(self, status):
        assert self.process.wait(120) == status, self.log.read_text()
        return self.log.read_text()
