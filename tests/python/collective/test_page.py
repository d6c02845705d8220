"""The code of docs/python.md and of the README runs, from top to bottom."""

import re
from pathlib import Path

import pytest
from harness import SOURCE
from samples import on_first_rank


@pytest.mark.parametrize("page", ["README.md", "docs/python.md"])
def test_the_code_runs_and_its_claims_hold(page):
    pytest.importorskip("jax")
    on_first_rank(lambda: Path("data").symlink_to(SOURCE / "data"))
    blocks = re.findall(r"```python\n(.*?)```", (SOURCE / page).read_text(), re.DOTALL)
    names, claims = {}, 0
    for block in blocks:
        exec(block, names)
        for expression, value in re.findall(r'^(result\.\S+)  # ("[a-z-]+")$', block, re.MULTILINE):
            assert eval(expression, names) == eval(value)
            claims += 1
    assert claims > 0
