from numpy import float64
from numpy.typing import NDArray

from cubimax._progress import Watcher
from cubimax._record import Fields, Record
from cubimax._request import Request

version: str
built_with_open_mpi: bool

class Failure(Exception):
    """Its arguments are the command's exit status and its message."""

def mpi_library() -> str:
    """The version of the library that MPI's functions are bound to."""

def mpi_launcher() -> str: ...
def is_mpi_running() -> bool: ...
def needs_mpi() -> bool:
    """Whether a launcher has started this process as one of several."""

def place() -> tuple[int, int]:
    """This rank, and the count of all. It starts MPI if that is needed, and sends no other message."""

def options() -> list[tuple[str, str, str, str]]:
    """Each one's name, use ("reading", "adversary" or none), placeholder and help."""

def load(folder: str, /) -> Fields: ...
def report(folder: str, /) -> str: ...
def read_model(path: str, /) -> bytes:
    """An ONNX file, with any weights that lie beside it."""

def trained_model(record: Record, /) -> bytes: ...

class Session:
    def __init__(self, handle: int | None, alone: bool, /) -> None: ...
    @property
    def rank(self) -> int: ...
    @property
    def size(self) -> int: ...
    @property
    def signal(self) -> int: ...
    def close(self) -> None: ...
    def borrow(self, signals: list[int] | None, /) -> None: ...
    def agree(self, failure: str, is_bad_input: bool, /) -> None: ...
    def broadcast(self, own: bytes, /) -> bytes: ...
    def solve(self, request: Request, watcher: Watcher, /) -> Fields: ...
    def check(self, request: Request, /) -> list[str]: ...
    def describe(self, request: Request, with_labels: bool, /) -> tuple[list[int], str]:
        """The shape of the files' rows, and the kind of their labels."""

    def first_rows(self, request: Request, count: int, /) -> tuple[list[int], NDArray[float64], NDArray[float64], bool]:
        """A row's shape, the dense features, the labels, and whether the rows were sparse."""

    def evaluate(self, record: Record, request: Request, samples: int | None, /) -> tuple[str, list[str]]:
        """JSON, and the notes on the rows."""

    def certify(
        self,
        record: Record,
        request: Request,
        samples: int | None,
        tolerance: float | None,
        steps: int | None,
        seconds: float | None,
        /,
    ) -> tuple[str, list[str]]: ...
    def predict(self, record: Record, request: Request, /) -> tuple[NDArray[float64], NDArray[float64], list[str]]:
        """Each row's class as a position, all scores, and the notes."""
