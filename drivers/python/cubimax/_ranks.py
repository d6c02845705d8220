"""The ranks that a call runs on, and the signals that stop it."""

import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, ClassVar

from cubimax._errors import Interrupted, translated
from cubimax._library import core

IMPORTER = os.getpid()


def mpi4py_module() -> Any:
    return sys.modules.get("mpi4py.MPI")


def first_line(version: str) -> str:
    return " ".join(version.strip("\0").splitlines()[0].split(",")[0].split())


def mismatch() -> str:
    """How this process's MPI differs from cubimax's, if it does. Neither would survive the other's handles."""
    bound, mpi = core.mpi_library(), mpi4py_module()
    if ("Open MPI" in bound) != core.built_with_open_mpi:
        own = "Open MPI" if core.built_with_open_mpi else "another MPI"
        return f"cubimax was built with {own}, and this process has loaded {first_line(bound)} before it"
    if mpi is None:
        return ""
    theirs, running = first_line(mpi.Get_library_version()), mpi.Is_initialized() and not mpi.Is_finalized()
    if theirs == first_line(bound) and running == core.is_mpi_running():
        return ""
    return f"cubimax uses {first_line(bound)}, and mpi4py uses another library, {theirs}"


def is_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()


def is_worker() -> bool:
    """A pool's process inherits the launcher's variables, and is no rank."""
    return os.getpid() != IMPORTER or multiprocessing.parent_process() is not None


def choose(comm: Any) -> tuple[int | None, bool]:
    """The arguments of a core.Session."""
    mpi = mpi4py_module()
    if comm is not None and not (isinstance(comm, str) and comm == "self"):
        if mpi is None or not isinstance(comm, mpi.Comm):
            raise TypeError(f"comm must be an mpi4py communicator or 'self', and not {comm!r}.")
    elif comm is not None or is_worker():
        return None, True
    if fault := mismatch():
        if comm is None and not core.needs_mpi():
            return None, True
        raise RuntimeError(
            f"{fault}. Use one MPI for both: `pip install --force-reinstall --no-binary mpi4py mpi4py`, with the "
            f"mpicc that lies beside {core.mpi_launcher()} first on the path, and start the ranks with that launcher."
        )
    if not is_main_thread():
        if comm is not None or core.needs_mpi():
            raise RuntimeError("Only the main thread may use MPI. Call cubimax there, or give comm='self'.")
        return None, True
    if comm is not None and not mpi.Is_initialized():
        raise ValueError("comm is given, and MPI isn't running. Call MPI.Init() first.")
    if comm is not None and (mpi.Is_finalized() or comm == mpi.COMM_NULL):
        raise ValueError("comm is null, or MPI has been finalised. Call cubimax only on the ranks of a communicator.")
    return None if comm is None else comm.py2f(), False


class Ranks:
    """All but `core.rank` and `core.size` is collective."""

    has_signals: ClassVar[bool] = False  # A call within a callback leaves them to the outer one.

    def __init__(self, session: core.Session) -> None:
        self.core = session

    @contextmanager
    def together(self) -> Iterator[None]:
        """For work without messages. If it raises on any rank, it does on all."""
        try:
            yield
        except BaseException as error:
            cause = f"rank {self.core.rank} raised {type(error).__name__}: {error}"
            with suppress(core.Failure):
                self.core.agree(cause, isinstance(error, TypeError | ValueError))
            raise
        self.core.agree("", False)

    def first_of(self, text: str) -> str:
        """That of the first rank whose text isn't empty."""
        try:
            self.core.agree(text, False)
        except core.Failure as failure:
            return str(failure.args[1])
        return ""

    @contextmanager
    def stoppable(self, has_folder: bool = False) -> Iterator[bool]:
        """Gives the library those signals that have Python's default handlers. It yields whether it could."""
        if Ranks.has_signals or not is_main_thread():
            yield False
            return
        defaults: dict[signal.Signals, Any] = {signal.SIGINT: signal.default_int_handler}
        if has_folder:
            defaults |= dict.fromkeys([signal.SIGTERM, signal.SIGUSR1], signal.SIG_DFL)
        self.core.borrow([int(number) for number, handler in defaults.items() if signal.getsignal(number) == handler])
        Ranks.has_signals = True
        try:
            yield True
        finally:
            Ranks.has_signals = False
            if self.core.signal not in (0, signal.SIGINT) and sys.exc_info()[0] in (None, core.Failure):
                if self.core.rank == 0:
                    print("cubimax: stopped by a signal. Go on with resume=True.", file=sys.stderr, flush=True)
                raise Interrupted from None


@contextmanager
def session(comm: Any) -> Iterator[Ranks]:
    with translated():
        opened = core.Session(*choose(comm))
        try:
            yield Ranks(opened)
        finally:
            opened.close()


def place() -> tuple[int, int]:
    if is_worker() or (choose(None)[1] if is_main_thread() else not core.is_mpi_running()):
        return 0, 1
    with translated():
        return core.place()


def rank() -> int:
    """This process's number among those that mpirun or srun has started, or 0 if it runs alone."""
    return place()[0]


def ranks() -> int:
    """How many processes mpirun or srun has started, or 1 if this one runs alone."""
    return place()[1]
