"""From a call's arguments to a run."""

import os
import signal
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import Any

from cubimax import _modules as modules
from cubimax._errors import tell
from cubimax._examination import add_driver
from cubimax._options import OF_SOLVE, READING, flag, settings_of
from cubimax._problem import Definition, Problem, definition_of
from cubimax._progress import Callback, Watcher
from cubimax._ranks import Ranks, session
from cubimax._record import Record, option_in
from cubimax._request import Request, label_kind, require_alike, sample_shape
from cubimax._result import Result
from cubimax._source import source_of


@contextmanager
def with_problem(
    ranks: Ranks, request: Request, problem: Definition | None, earlier: Path | None = None
) -> Iterator[None]:
    """`earlier` is the folder of a run that goes on. Collective."""
    if problem is None:
        yield
        return
    if problem.y_per_sample and dict(request.settings).get("reproducible") == "true":
        raise ValueError(
            "reproducible: with a y per sample, the rows of a call depend on the rank count, and a framework's "
            "rounding on those. Drop it. Runs on the same number of ranks repeat without it."
        )
    signature = ""
    if earlier is not None and (earlier / "checkpoint.h5").exists():
        with suppress(OSError):
            signature = option_in((earlier / "config.ini").read_text(errors="replace"), "signature")
    with problem.context():
        add_driver(ranks, request, problem, label_kind(ranks, request), signature)
        if signature:  # Another processor rounds it otherwise.
            request.settings.append(("signature", signature))
        if not problem.y_per_sample and problem.y.start.any():
            request.settings.insert(0, ("y0", problem.y.start))
        yield


def add_module(ranks: Ranks, request: Request, module: Any, kept: Path | None) -> None:
    """All ranks get rank 0's weights. A run that goes on has `kept` its own, which a new module's need not equal."""
    shape, model = sample_shape(ranks, request), b""
    with ranks.together():
        if ranks.core.rank == 0:
            model = modules.export(module, shape)
            if kept is not None and kept.exists():
                modules.require_same_layout(model, kept)
                model = b""
    if model := ranks.core.broadcast(model):
        request.settings.append(("model", model))


def solve(
    problem: str | Problem | Definition,
    data: Any,
    *,
    comm: Any = None,
    callback: Callback | None = None,
    progress: bool | None = None,
    overwrite: bool = False,
    **options: Any,
) -> Result:
    """Looks for a local minimax point. Under mpirun or srun, every rank makes the same call.

    Args:
        problem: "auc", "adversarial", "dro" or "synthetic", or a problem from `from_torch`, `from_jax` or `Problem`.
        data: The path of a data set, or an array of features, or `(features, labels)`, or a pandas frame. Features
            may be sparse. The result keeps a reference to them, and C-ordered uint8, float32 and float64 aren't copied.
        comm: An mpi4py communicator, or "self" to work alone. By default it takes all of the launcher's ranks.
        callback: Rank 0 calls it with an `Iteration` after each. If it returns True, the run ends as "stopped".
        progress: Whether to show a bar. By default it does in a notebook and on a terminal.
        overwrite: Replace an earlier run in `output`.
        **options: Those of `cubimax solve`, with _ for -, which `cubimax.options()` lists. Without `output`, no file
            is written. `model` also takes a torch.nn.Module. For data in memory there are these too:

            - test: The test rows, in the same form as the data.
            - label: The name of a frame's column of labels.
            - groups, test_groups: For "dro", an array with each row's group, or the name of a frame's column.
            - sharded: Each rank gives only its own part of the rows. By default every rank gives all.

    Returns:
        The result. After Ctrl-C it is the result so far, with the status "interrupted".

    Raises:
        ValueError, TypeError: For unfit data or options.
        NumericalError: If the run diverges.
        Interrupted: After SIGTERM or SIGUSR1, once the run has written its checkpoint to `output`.
    """
    with session(comm) as ranks:
        with ranks.together():
            definition = None if isinstance(problem, str) else definition_of(problem)
            module = options.pop("model") if modules.is_module(options.get("model")) else None
            if data is None and definition is not None:
                raise TypeError("data is None. Give a path, an array, (features, labels) or a frame.")
            if os.environ.get("CUBIMAX_RESUME") and options.get("output") is not None:
                if overwrite:
                    raise ValueError("overwrite=True would discard the run whenever the job is requeued. Drop it.")
                options["resume"] = True if options.get("resume") is None else options["resume"]
            source = source_of(data, options, None if definition or problem == "synthetic" else True)
            request = Request(source, settings_of(options, OF_SOLVE, "solve"), overwrite=flag("overwrite", overwrite))
            if isinstance(problem, str):
                request.settings.append(("problem", problem))
            watcher = Watcher(callback, progress)
        require_alike(ranks, request, definition)
        given = dict(request.settings)
        earlier = Path(str(given["output"])) if given.get("resume") == "true" and "output" in given else None
        if module is not None:
            add_module(ranks, request, module, earlier and earlier / "start.onnx")
        if ranks.core.rank == 0:
            tell(source.notes)
        with (
            with_problem(ranks, request, definition, earlier),
            closing(watcher),
            ranks.stoppable("output" in given) as takes,
        ):
            watcher.takes_signals = takes
            record = Record(**ranks.core.solve(request, watcher))
        result = Result(record, definition, source)
        result._comm, result._has_seen_ctrl_c = comm, ranks.core.signal == signal.SIGINT
        if result.status == "interrupted" and ranks.core.rank == 0:
            tell([f"Stopped by Ctrl-C after {result.iterations} iterations. The result has the x so far."])
        return result


def check_derivatives(problem: Problem | Definition, data: Any, **options: Any) -> list[str]:
    """Holds a problem's derivatives to finite differences on a few rows, and tests its concavity in y.

    It returns a sentence for each fault, and so an empty list if all is well. The options are those of `solve` on the
    data, and `x0` for a point other than one near the start. A rank works alone.
    """
    definition = definition_of(problem)
    if definition.dtype.itemsize < 8:
        raise ValueError("Finite differences need float64. Make the problem with dtype=float for this check.")
    if data is None:
        raise TypeError("data is None. Give a path, an array, (features, labels) or a frame.")
    source = source_of(data, options, None)
    request = Request(source, settings_of(options, {*READING, "x0", "seed"}, "check_derivatives"))
    with session("self") as ranks, with_problem(ranks, request, definition):
        return ranks.core.check(request)
