"""A run's result, and what can be asked of it."""

import contextlib
import html
import io
import json
import math
import os
import signal
import tempfile
import unicodedata
from collections.abc import Callable, Collection
from functools import cached_property
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from cubimax import _modules as modules
from cubimax._arrays import Labels
from cubimax._errors import tell, translated
from cubimax._examination import add_driver
from cubimax._library import core
from cubimax._options import ADVERSARY, READING, Vector, amount, count, scalar_text, settings_of
from cubimax._problem import Definition, Problem, definition_of
from cubimax._ranks import Ranks, session
from cubimax._record import Record
from cubimax._request import Request, label_kind
from cubimax._source import Source, source_of

PathLike: TypeAlias = str | os.PathLike[str]


class Certificate(dict[str, Any]):
    """What `cubimax certify` prints: verdict, gradient_norm, min_eigenvalue and more, as keys and as attributes."""

    def __getattr__(self, name: str) -> Any:
        try:
            return self[name]
        except KeyError:
            raise AttributeError(name) from None


class Page(str):
    """HTML, which a notebook shows in a frame, as it has a style of its own."""

    def _repr_html_(self) -> str:
        return f'<iframe srcdoc="{html.escape(self)}" style="width: 100%; height: 40em; border: 0"></iframe>'


def figures_of(text: str) -> dict[str, Any]:
    """JSON has null for a number that isn't finite."""
    return dict(json.loads(text, object_hook=lambda own: {k: math.nan if v is None else v for k, v in own.items()}))


def classes_of(names: list[str], labels: Labels | None) -> NDArray[Any]:
    """As the training labels were, if those are known."""
    if labels is not None and labels.names:
        known = {
            unicodedata.normalize("NFC", name): own for name, own in zip(labels.names, labels.originals, strict=True)
        }
        return np.array([known.get(name, name) for name in names], object if labels.dtype == object else None)
    try:
        values = np.array(names, float)
    except ValueError:
        return np.array(names)
    if not np.isfinite(values).all() or np.any(np.abs(values) >= 2**53):
        return np.array(names)
    return values.astype(labels.dtype if labels is not None else int if np.all(values % 1 == 0) else float)


class Result:
    """What `solve` and `load` return. Every rank has all of it.

    Attributes:
        status: "converged", "stopped", "budget" or "interrupted".
        x: The solution. For a problem in Python it has the form of x0, with a dict of arrays in place of a module.
        y: The shared y at x, likewise, or None if each sample has its own.
        phi, gradient_norm: Φ and ‖∇Φ‖ at x. They are NaN if the run was interrupted.
        iterations, seconds: Of the solve, without loading and evaluation.
        test: The figures on the test rows, if there are any.
        summary: All of summary.json.
        classes: The labels' distinct values, in the order of the model's scores.
        folder: The run's `output`, or None.

    A pickled result is without its arrays of data and its problem in Python.
    """

    def __init__(self, record: Record, problem: Definition | None = None, source: Source | None = None) -> None:
        self._record, self._problem, self._comm = record, problem, None
        self._source = source if source is not None and source.splits else None
        self._has_seen_ctrl_c = False
        self.summary = figures_of(record.summary)
        if problem is not None and record.function_seconds:
            self.summary["seconds"]["functions"] = record.function_seconds
        self.status: str = self.summary["status"]
        self.phi: float = self.summary["phi"]
        self.gradient_norm: float = self.summary["gradient_norm"]
        self.iterations: int = self.summary["iterations"]
        self.seconds: float = self.summary["seconds"]["solve"]
        self.test: dict[str, float] = self.summary["test"]
        self.folder = Path(record.folder) if record.folder else None
        self.classes = classes_of(record.facts["classes"], self._source.splits[0].labels if self._source else None)
        self._has_form = problem is not None
        self.x: Any = record.x
        self.y: Any = record.y if record.y.size else None
        if problem is not None:
            if problem.x.start.size != record.x.size or (self.y is not None and problem.y.start.size != self.y.size):
                raise ValueError(
                    f"{record.name} has x of {record.x.size} entries, and the problem {problem.outline()}."
                )
            self.x, self.y = problem.x.arrays(record.x), problem.y.arrays(record.y) if record.y.size else None

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_source": None, "_problem": None, "_comm": None}

    def __repr__(self) -> str:
        figures = {"phi": self.phi, "gradient_norm": self.gradient_norm}
        figures |= {f"test {name}": value for name, value in self.test.items()}
        listed = ", ".join(f"{name} {value:.6g}" for name, value in figures.items())
        return f"<cubimax.Result: {self.status} after {self.iterations} iterations and {self.seconds:.3g} s; {listed}>"

    def _repr_html_(self) -> str:
        return self.report()._repr_html_()

    @cached_property
    def trace(self) -> NDArray[np.void]:
        """A record for each iteration, with the columns of trace.csv: `trace["phi"]`, or `pandas.DataFrame(trace)`."""
        header, _, rows = self._record.trace.partition("\n")
        whole = "iteration", "accepted", "batch", "samples"
        kind = np.dtype([(name, int if name.endswith(whole) else float) for name in header.strip().split(",")])
        return np.loadtxt(io.StringIO(rows), kind, delimiter=",", ndmin=1) if rows.strip() else np.zeros(0, kind)

    @property
    def weights(self) -> Any:
        """The model's arrays under PyTorch's names. For a problem in Python, x in the form of its x0."""
        x = self._record.x
        if self._is_in_python():
            if not self._has_form:
                raise ValueError(f"Only the problem knows the form of x in {self._record.name}. Give load() problem=.")
            return self.x
        return {name: x[at : at + math.prod(shape)].reshape(shape) for name, shape, at in self._record.tensors}

    def report(self) -> Page:
        """The page of `cubimax report`, as HTML."""
        record = self._record
        with translated(), tempfile.TemporaryDirectory() as scratch:
            with contextlib.suppress(OSError):
                if self.folder is not None and (self.folder / "summary.json").read_text() == record.summary:
                    return Page(core.report(record.folder))
            folder = Path(scratch, "result")
            folder.mkdir()
            for name, text in (
                ("config.ini", record.config),
                ("summary.json", record.summary),
                ("trace.csv", record.trace),
            ):
                (folder / name).write_text(text, "utf-8", "surrogateescape")
            return Page(core.report(str(folder)))

    def evaluate(
        self, data: Any = None, *, split: str | None = None, final_samples: int | None = None, **options: Any
    ) -> dict[str, float]:
        """The figures of `cubimax evaluate`, on `data` or else on the run's own. Every rank must call it.

        `split` is "train", "validation" or "test", and by default the test rows if there are any. The options are
        those of `solve` on the data, the adversary, `threads` and `comm`.
        """
        if split not in (None, "train", "validation", "test"):
            raise ValueError(f"split is {split!r}. Give 'train', 'validation' or 'test'.")
        samples = count("final_samples", final_samples)
        text = self._ask(data, split, options, "evaluate", ADVERSARY, lambda c, r: c.evaluate(self._record, r, samples))
        return figures_of(text)

    def certify(
        self,
        data: Any = None,
        *,
        samples: int | None = None,
        tolerance: float | None = None,
        steps: int | None = None,
        max_seconds: float | None = None,
        **options: Any,
    ) -> Certificate:
        """Tests whether x is a local minimax point, on the training rows or on `data`. Every rank must call it.

        The arguments are those of `cubimax certify`. Give `samples` for a large network.
        """
        limits = count("samples", samples), amount("tolerance", tolerance, True), count("steps", steps)
        seconds = amount("max_seconds", max_seconds)
        text = self._ask(
            data, "train", options, "certify", (), lambda c, r: c.certify(self._record, r, *limits, seconds)
        )
        return Certificate(figures_of(text))

    def predict(self, data: Any, *, split: str | None = None, **options: Any) -> NDArray[Any]:
        """Each row's class, or in a regression its predicted label. The rows need no labels, and a rank works alone."""
        positions, scores = self._predict(data, split, options)
        return self.classes[positions] if len(self.classes) else scores

    def scores(self, data: Any, *, split: str | None = None, **options: Any) -> Vector:
        """Each row's logits, or its one score, which is higher for the positive class."""
        return self._predict(data, split, options)[1]

    def load_into(self, module: Any) -> Any:
        """Gives a torch.nn.Module the trained weights, puts it in evaluation mode, and returns it.

        It serves runs with `model=`, be that a module, an ONNX file or a built-in network, and those of `from_torch`
        with a module as x0. The module takes the features times the data's scale. One that doesn't fit is refused.
        """
        if not modules.is_module(module):
            raise TypeError(f"load_into() takes a torch.nn.Module, and not {type(module).__name__}.")
        if self._is_in_python():
            modules.load_named(module, self.weights)
            return module.eval()
        facts = self._record.facts
        sizes = np.array([own["typical"] or 1 for own in facts["magnitudes"]] or [1])
        probe = (2 * sizes * np.random.default_rng(0).random((8, math.prod(facts["sample_shape"])))).astype(np.float32)
        probe = probe.reshape(-1, *facts["sample_shape"])
        scores = self._predict(probe, None, {"feature_scale": 1}, is_quiet=True)[1]
        with translated():
            stored = modules.stored_tensors(core.trained_model(self._record)) if self._record.model else {}
        modules.load_into(module, stored, self.weights, probe, scores)
        return module.eval()

    def _is_in_python(self) -> bool:
        return self._record.option("problem").startswith("python:")

    def _definition(self) -> Definition:
        if self._problem is None:
            raise ValueError(f"{self._record.name} lacks its problem in Python. Give it to load(), as problem=.")
        return self._problem

    def _request(self, data: Any, options: dict[str, Any], function: str, more: Collection[str]) -> Request:
        wants_labels = function != "predict" and (bool(self._record.facts["classes"]) or None)
        source = source_of(data, options, wants_labels, self._record.facts["recipe"])
        if data is None and self._source is None and not self._record.option("data"):
            raise ValueError(f"{self._record.name} was trained on rows in memory, which it no longer has. Give data.")
        settings = settings_of(options, {*READING, *more}, function)
        if data is None and self._source is not None:
            return Request(self._source, settings, is_own=True)
        return Request(source, settings)

    def _ask(
        self,
        data: Any,
        split: str | None,
        options: dict[str, Any],
        function: str,
        more: Collection[str],
        ask: Callable[[core.Session, Request], tuple[str, list[str]]],
    ) -> str:
        with session(options.pop("comm", self._comm)) as ranks, contextlib.ExitStack() as stack:
            with ranks.together():
                request = self._request(data, options, function, {*more, "threads"})
                request.split = split or ""
                problem = self._definition() if self._is_in_python() else None
            if problem is not None:
                stack.enter_context(problem.context())
                self._add_driver(ranks, request, problem, data is None)
            with ranks.stoppable():
                text, notes = ask(ranks.core, request)
            if ranks.core.signal == signal.SIGINT:
                raise KeyboardInterrupt
            if ranks.core.rank == 0:
                tell(([] if request.is_own else request.source.notes) + notes)
            return text

    def _add_driver(self, ranks: Ranks, request: Request, problem: Definition, is_own: bool) -> None:
        record, rows = self._record, request
        if is_own and self._source is None:
            reading = {name: record.option(name.replace("_", "-")) or None for name in READING}
            rows = Request(Source(record.option("data")), settings_of(reading, READING, "load"))
        elif is_own:
            rows = Request(request.source, settings_of({"feature_scale": record.facts["scale"]}, READING, "load"))
        labels = "classes" if record.facts["classes"] else label_kind(ranks, rows).replace("classes", "numbers")
        add_driver(ranks, rows, problem, labels, record.option("signature") if is_own else "")
        request.driver = rows.driver

    def _predict(
        self, data: Any, split: str | None, options: dict[str, Any], is_quiet: bool = False
    ) -> tuple[NDArray[np.intp], Vector]:
        if self._is_in_python():
            raise TypeError("A problem in Python has no model to predict with. Use the result's x or its weights.")
        if split not in (None, "train", "test"):
            raise ValueError(f"split is {split!r}. Give 'train' or 'test'.")
        request = self._request(data, options, "predict", ())
        request.split, request.is_own = split or "", False
        request.settings.append(("threads", "1"))
        with session("self") as ranks:
            positions, scores, notes = ranks.core.predict(self._record, request)
        tell([] if is_quiet else request.source.notes + notes)
        if scores.size > positions.size:
            scores = scores.reshape(len(positions), -1)
        return positions.astype(np.intp), scores


def load(folder: PathLike, problem: Problem | Definition | None = None) -> Result:
    """The result in a run's folder, which the command may have written.

    A run of a problem in Python needs that `problem` again for `evaluate`, `certify` and `load_into`.
    """
    if not isinstance(folder, str | os.PathLike):
        raise TypeError(f"A run is a Result or the path of its folder, and not {type(folder).__name__}.")
    with translated():
        result = Result(
            Record(**core.load(scalar_text("folder", folder))), None if problem is None else definition_of(problem)
        )
    if problem is not None and not result._is_in_python():
        raise ValueError(f"{folder} is a run of {result.summary['problem']}, and not of a problem in Python.")
    return result


def result_of(run: Result | PathLike) -> Result:
    return run if isinstance(run, Result) else load(run)


def evaluate(run: Result | PathLike, data: Any = None, **options: Any) -> dict[str, float]:
    """`Result.evaluate`, for a result or a run's folder."""
    return result_of(run).evaluate(data, **options)


def certify(run: Result | PathLike, data: Any = None, **options: Any) -> Certificate:
    """`Result.certify`, for a result or a run's folder."""
    return result_of(run).certify(data, **options)


def predict(run: Result | PathLike, data: Any, **options: Any) -> NDArray[Any]:
    """`Result.predict`, for a result or a run's folder."""
    return result_of(run).predict(data, **options)
