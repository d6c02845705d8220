"""What a run shows and tells while it goes on."""

import sys
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

from cubimax._errors import tell
from cubimax._options import Vector, flag


class Iteration(NamedTuple):
    """What a callback gets. Φ and the gradient's norm are the batch's estimates where the iteration began."""

    number: int
    seconds: float
    phi: float
    gradient_norm: float
    x: Vector  # What the run would return now


Callback = Callable[[Iteration], object]


def is_watched() -> bool:
    """In a notebook, or on a terminal."""
    shell = getattr(sys.modules.get("IPython"), "get_ipython", lambda: None)()
    return hasattr(shell, "kernel") or (hasattr(sys.stderr, "isatty") and sys.stderr.isatty())


class Watcher:
    """The extension calls it on rank 0."""

    def __init__(self, callback: Callback | None, progress: bool | None) -> None:
        if callback is not None and not callable(callback):
            raise TypeError(f"callback must be a function of an Iteration, and not {type(callback).__name__}.")
        self.callback, self.has_callback = callback, callback is not None
        self.shows = is_watched() if progress is None else flag("progress", progress)
        self.takes_signals = False
        self.bar: Any = None

    def begin(self, has_end: bool, notes: list[str]) -> None:
        tell(notes)
        if not self.shows:
            return
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # Without ipywidgets it has a plainer bar.
            from tqdm.auto import tqdm
        layout = "{percentage:3.0f}%|{bar}| {elapsed}<{remaining} {desc}" if has_end else "{elapsed} {desc}"
        self.bar = tqdm(
            total=1.0 if has_end else None, bar_format=layout, leave=False, miniters=0, smoothing=0, delay=0.2
        )

    def show(self, text: str, spent: float | None = None) -> None:
        if self.bar is not None:
            self.bar.set_description_str(text, refresh=False)
            self.bar.update(min(spent, 1.0) - self.bar.n if spent is not None and self.bar.total else 0)

    def show_stage(self, stage: str, share: float) -> None:
        self.show(f"{stage}: {share:.0%}")

    def notify(self, number: int, seconds: float, spent: float, phi: float, norm: float, x: Vector) -> bool:
        """Returns whether the run is to stop."""
        self.show(f"iteration {number}, Φ {phi:.6g}, gradient {norm:.2g}", spent)
        try:
            return self.callback is not None and bool(self.callback(Iteration(number, seconds, phi, norm, x)))
        except StopIteration:
            return True

    def close(self) -> None:
        if self.bar is not None:
            self.bar.close()
