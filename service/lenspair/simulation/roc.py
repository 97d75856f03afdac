"""Plots of lensed pairs kept against unrelated pairs passed."""

from collections.abc import Mapping, Sequence
from itertools import cycle
from pathlib import Path

from matplotlib.figure import Figure

Curves = Mapping[str, tuple[Sequence[float], Sequence[float]]]


def plot_roc(panels: Mapping[str, Curves], path: Path, columns: int = 1) -> None:
    """Draw one panel for each title; the first has the legend."""
    rows = -(-len(panels) // columns)
    size = (7.0, 4.8) if len(panels) == 1 else (2.7 * columns, 2.8 * rows)
    figure = Figure(figsize=size, layout="constrained")
    grid = figure.subplots(rows, columns, sharex=True, sharey=True, squeeze=False)
    for axes, (title, curves) in zip(grid.flat, panels.items(), strict=False):
        # In small panels curves often coincide, and dashes let each show.
        styles = cycle(["-"] if len(panels) == 1 else ["-", "--", "-."])
        for (label, (passed, kept)), style in zip(curves.items(), styles, strict=False):
            axes.plot(passed, kept, style, label=label)
        axes.axvline(0.01, color="grey", linestyle=":")
        axes.set(title=title, xscale="log", ylim=(0, 1.02))
        axes.grid(alpha=0.3)
    grid[0, 0].legend(fontsize="small")
    figure.supxlabel("Share of unrelated pairs passed (FPR)", fontsize="medium")
    figure.supylabel("Share of lensed pairs kept (TPR)", fontsize="medium")
    figure.savefig(path, dpi=110)
