"""Where the benchmark's figures go."""

import statistics
from collections.abc import Sequence
from pathlib import Path


class Results:
    """Markdown, on the screen and in a folder's results.md, written as it comes."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.path = folder / "results.md"
        folder.mkdir(parents=True, exist_ok=True)
        self.path.write_text("")

    def write(self, text: str) -> None:
        print(text, end="\n\n", flush=True)
        with self.path.open("a", encoding="utf-8") as file:
            file.write(text + "\n\n")

    def table(self, title: str, rows: list[dict[str, str]]) -> None:
        names = list(rows[0])
        widths = [max(len(name), *(len(row[name]) for row in rows)) for name in names]
        lines = [names, ["-" * width for width in widths], *([row[name] for name in names] for row in rows)]
        padded = (" | ".join(map(str.ljust, line, widths)) for line in lines)
        self.write(f"## {title}\n\n" + "\n".join(f"| {line} |" for line in padded))


def spread(values: Sequence[float], digits: int = 4) -> str:
    """The mean, with the least and the greatest."""
    mean = f"{statistics.mean(values):.{digits}f}"
    return f"{mean} ({min(values):.{digits}f}–{max(values):.{digits}f})" if len(values) > 1 else mean
