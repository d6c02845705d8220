"""A run as plain values, which can be pickled."""

import json
import re
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

from cubimax._options import Vector

Fields: TypeAlias = dict[str, Any]


def option_in(config: str, name: str) -> str:
    found = re.search(rf"^{name} *= *(.*)$", config, re.MULTILINE)
    return found[1].strip('"') if found else ""


@dataclass
class Record:
    """The texts are those of the run's files, whether it has a folder or not."""

    folder: str
    config: str
    summary: str
    trace: str
    schema: str
    x: Vector
    y: Vector
    tensors: list[tuple[str, list[int], int]]  # Each one's name, shape and place in x
    model: bytes  # The ONNX file that it began with, if any
    function_seconds: float = 0

    @property
    def name(self) -> str:
        return self.folder or "the result"

    @cached_property
    def facts(self) -> dict[str, Any]:
        """Of the training data."""
        return dict(json.loads(self.schema))

    def option(self, name: str) -> str:
        return option_in(self.config, name)
