"""The tests in collective/ run on any number of ranks, and those in alone/ start their own."""

import os
import re
import sys
from pathlib import Path

import pytest

SOURCE = Path(__file__).parents[2]
sys.path += [str(SOURCE / folder) for folder in ("tests/python", "tests/end_to_end", "drivers/benchmarks/suite")]


@pytest.fixture(autouse=True)
def _in_a_folder_that_all_ranks_share(request, monkeypatch):
    folder = Path(os.environ["CUBIMAX_SCRATCH"], re.sub(r"\W", "_", request.node.name)[-120:])
    folder.mkdir(exist_ok=True)
    monkeypatch.chdir(folder)
