"""The plot of Φ against time."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from matplotlib import rc_context, ticker
from matplotlib.figure import Figure

STYLES = {"PyTorch Adam": ("#D55E00", "s"), "JAX Adam": ("#009E73", "^"), "cubimax cubic": ("#0072B2", "o")}


@dataclass
class Curve:
    name: str
    points: list[list[tuple[float, float]]]  # Each point's seconds and Φ, for every seed that has it.


def plot_phi(panels: dict[str, list[Curve]], path: Path) -> None:
    """Lines go through the means over seeds. A dotted line marks where each peer ends."""
    figure = Figure(figsize=(4.6 * len(panels), 3.4), layout="constrained")
    for axes, (title, curves) in zip(figure.subplots(1, len(panels), squeeze=False)[0], panels.items(), strict=True):
        for curve in curves:
            colour, marker = STYLES[curve.name]
            means = np.array([np.mean(seeds, axis=0) for seeds in curve.points])
            axes.plot(*means.T, color=colour)
            axes.plot(*np.concatenate(curve.points).T, marker, color=colour, markersize=4, label=curve.name)
            if curve.name.endswith("Adam"):
                axes.axhline(means[-1, 1], color=colour, linestyle=":", linewidth=1)
        axes.set(title=title, xlabel="Seconds on one core", ylabel="Test Φ", xscale="log", yscale="log")
        axes.yaxis.set_major_locator(ticker.LogLocator(subs=(1, 1.5, 2, 3, 4, 5, 6, 8)))
        for axis in axes.xaxis, axes.yaxis:
            axis.set_major_formatter("{x:g}")
            axis.set_minor_formatter(ticker.NullFormatter())
        axes.grid(alpha=0.25)
        axes.legend(frameon=False)
    with rc_context({"svg.fonttype": "none"}):
        figure.savefig(path, metadata={"Date": None})
