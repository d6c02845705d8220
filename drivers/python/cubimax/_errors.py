"""The library's failures and notes, in Python's terms."""

import logging
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from cubimax._library import core
from cubimax._options import FLAGS, TABLE

BAD_INPUT, NUMERICAL, INTERRUPTED = 2, 3, 75


class NumericalError(ArithmeticError):
    """The run has diverged, or a function has given a value that isn't finite."""


class Interrupted(SystemExit):
    """SIGTERM or SIGUSR1 has stopped a run that has a folder. The script ends with status 75, as the command does."""

    def __init__(self) -> None:
        super().__init__(INTERRUPTED)


def reworded(message: str) -> str:
    """With keyword arguments in place of the command's options."""

    def keyword(found: re.Match[str]) -> str:
        name = found[1].replace("-", "_")
        if name in FLAGS or name == "overwrite":
            return f"{name}=True"
        return name if name in TABLE else found[0]

    message = message.replace("`solve --help` lists", "cubimax.options() lists")
    return re.sub(r"(?<![\w/-])--([a-z0-9]+(?:-[a-z0-9]+)*)", keyword, message)


def tell(notes: Iterable[str]) -> None:
    for note in notes:
        logging.getLogger("cubimax").warning("%s", reworded(note))


@contextmanager
def translated() -> Iterator[None]:
    try:
        yield
    except core.Failure as failure:
        status, message = failure.args
        kinds = {BAD_INPUT: ValueError, NUMERICAL: NumericalError, INTERRUPTED: KeyboardInterrupt}
        raise kinds.get(status, RuntimeError)(reworded(message)) from None
