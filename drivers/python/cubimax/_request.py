"""What one call asks of the library."""

import json
import zlib
from dataclasses import dataclass, field

from cubimax._driver import Driver
from cubimax._options import READING, Setting
from cubimax._problem import Definition
from cubimax._ranks import Ranks
from cubimax._source import Source


@dataclass
class Request:
    source: Source
    settings: list[Setting] = field(default_factory=list)
    driver: Driver | None = None
    overwrite: bool = False
    split: str = ""
    is_own: bool = False  # The source's rows are those that the run was trained on.


def only_reading(request: Request) -> Request:
    wanted = READING | {"config"}
    reading = [setting for setting in request.settings if setting[0].replace("-", "_") in wanted]
    return Request(request.source, reading, request.driver)


def sample_shape(ranks: Ranks, request: Request) -> tuple[int, ...]:
    """Collective."""
    splits = request.source.splits
    return splits[0].shape if splits else tuple(ranks.core.describe(only_reading(request), False)[0])


def label_kind(ranks: Ranks, request: Request) -> str:
    """What a problem in Python gets as its labels. Collective."""
    if not request.source.splits:
        return ranks.core.describe(only_reading(request), True)[1]
    labels = request.source.splits[0].labels
    if labels is None:
        own = "none"
    elif labels.names:
        own = "classes"
    else:
        own = "numbers" if labels.dtype.kind == "f" else "integers"
    # A rank without rows can't tell.
    return ranks.first_of(own if len(request.source.splits[0]) > 0 else "") or own


def require_alike(ranks: Ranks, request: Request, problem: Definition | None) -> None:
    """Ranks with other options would take other steps, and wait for each other for ever. Collective."""
    if ranks.core.size == 1:
        return
    settings = [
        *request.settings,
        ("data", request.source.path or "in memory"),
        ("sharded", str(request.source.sharded)),
    ]
    own = {
        name: value if isinstance(value, str) else f"an array with the checksum {zlib.crc32(bytes(value))}"
        for name, value in settings
    }
    if problem is not None:
        own["problem"] = f"{problem.name} with {problem.outline()}"
    first = json.loads(ranks.first_of(json.dumps(own)))
    with ranks.together():
        for name in (name for name in own | first if own.get(name) != first.get(name)):
            raise ValueError(
                f"{name.replace('-', '_')} is {own.get(name)} on rank {ranks.core.rank}, and {first.get(name)} on rank "
                "0. Give all ranks the same, or give comm='self' to let each work alone."
            )
