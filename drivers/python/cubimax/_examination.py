"""Tries a problem in Python on the first training rows, for mistakes that would give a wrong result unseen."""

import math
from contextlib import suppress
from typing import Any

import numpy as np

from cubimax._driver import Driver
from cubimax._errors import tell
from cubimax._options import Vector
from cubimax._problem import Definition
from cubimax._ranks import Ranks
from cubimax._request import Request, only_reading

ROWS = 16


def differ(first: Vector, second: Vector, driver: Driver) -> bool:
    """By more than another processor's rounding could explain."""
    sound = np.isfinite(first) & np.isfinite(second)
    slack = (3e-4 if driver.is_single_precision else 1e-6) * np.abs(first[sound]).max(initial=0)
    return bool(np.any(np.abs(first[sound] - second[sound]) > slack))


class Trial:
    def __init__(self, driver: Driver, shape: list[int], features: Vector, labels: Vector, is_sparse: bool) -> None:
        self.driver, self.shape, self.labels = driver, shape, labels
        self.features, self.is_sparse = features.reshape(len(labels), -1), is_sparse and driver.takes_sparse
        self.all = np.arange(ROWS) % len(labels)

    def arguments(self, rows: Any, x: Vector, shift: float) -> tuple[Any, Vector, Vector]:
        features: Any = self.features[rows]
        if self.is_sparse:
            own, columns = np.nonzero(features)
            features = features[own, columns], columns, np.searchsorted(own, np.arange(ROWS + 1))
        batch = self.driver.batch(features, self.shape, self.labels[rows], ROWS)
        return batch, x.copy(), np.tile(self.driver.y0 + shift, math.prod(self.driver.problem.lead(ROWS)))

    def values(self, rows: Any, x: Vector) -> Vector:
        """Off the start, where terms may vanish. That may leave f's domain, which is no mistake."""
        with suppress(Exception):
            return self.driver.values(*self.arguments(rows, x, 0.01))
        return np.full(ROWS, np.nan)

    def signature(self) -> str:
        """Three sums of f_i that tell one f from another. They don't depend on x0, which is often random."""
        x = 0.1 * np.random.default_rng(0).normal(size=self.driver.x0.size)
        both = self.values(self.all, x), self.values(self.all, np.abs(x))
        return ",".join(repr(float(own)) for own in (np.abs(both[0]).sum(), both[0] @ np.arange(ROWS), both[1].sum()))

    def find_mistakes(self) -> list[str]:
        """Raises on those that are certain, and returns notes on the others."""
        driver = self.driver
        x = driver.x0 + 0.05 * np.random.default_rng(0).normal(size=driver.x0.size)
        half = ROWS // 2
        among_all, among_some = (self.values(rows, x)[:half] for rows in (self.all, self.all * (self.all < half)))
        if differ(among_all, among_some, driver):
            raise ValueError(
                f"{driver.name}: a row's f_i changes with the other rows of its batch, or from call to call. Compute "
                "it from its own row alone: with no mean over the rows, no dropout and no statistics of the batch."
            )
        if np.isfinite(among_all).all() and np.array_equal(among_all, self.values(self.all, 2 * x - driver.x0)[:half]):
            return [f"{driver.name} doesn't change with x on the first rows. See that it uses the x that it gets."]
        return []


def is_same_function(driver: Driver, other: str) -> bool:
    own, theirs = (np.array(signature.split(","), float) for signature in (driver.signature, other))
    return own.shape != theirs.shape or not differ(own, theirs, driver)


def add_driver(ranks: Ranks, request: Request, problem: Definition, labels: str, signature: str = "") -> None:
    """Holds the problem to the `signature` of an earlier run, and to the other ranks'. Collective, in its context."""
    driver = request.driver = Driver(problem, labels)
    trial = Trial(driver, *ranks.core.first_rows(only_reading(request), ROWS))
    with ranks.together(), np.errstate(all="ignore"):
        driver.problem.begin(*trial.arguments(trial.all, driver.x0, 0))
        driver.signature, notes = trial.signature(), trial.find_mistakes()
    first = ranks.first_of(driver.signature)
    with ranks.together():
        if not is_same_function(driver, first):
            raise ValueError(
                f"{driver.name} has other values on rank {ranks.core.rank} than on rank 0. Give all ranks the same "
                "function, and seed whatever is random in it, such as a module's frozen parameters."
            )
        if signature and not is_same_function(driver, signature):
            raise ValueError(
                f"{driver.name} has other values on the first rows than when the run began, so the function or the "
                "data has changed. Give the run's own, or start another run."
            )
    if ranks.core.rank == 0:
        tell(notes)
