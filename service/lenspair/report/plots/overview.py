"""Candidates above each Bayes factor, against chance."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from lenspair.report.plots.drawing import COLOURS, GRID, MUTED, open_frame, plain_numbers, render
from lenspair.report.records import Record

_FEWEST_SHOWN, _FEWEST_EVER = 0.05, 1e-4


def overview_figure(overview: Record, file_format: str = "png", *, narrow: bool = False) -> bytes:
    """Draw the curve of `lenspair.report.overview.overview`."""
    levels, found, expected, low, high = (
        np.array([point[key] for point in overview["curve"]], float)
        for key in ("bayes_factor", "candidates", "expected", "expected_low", "expected_high")
    )
    best = [pair["bayes_factor"] for pair in overview["best"]]
    # Reach down to what chance gives at the best pair, so that the gap can be read off.
    at_best = np.nan_to_num(np.interp(best[:1], levels, expected), nan=1)
    bottom = max((at_best / 2).min(initial=_FEWEST_SHOWN), _FEWEST_EVER)
    top = 3 * np.nanmax([found[0], high[0], 3])

    def draw(figure: Figure) -> None:
        figure.set_layout_engine("constrained")
        axes = figure.add_subplot(xscale="log", yscale="log")
        axes.set(xlim=(levels[0], levels[-1]), ylim=(bottom, top), xlabel="Bayes factor")
        axes.set_ylabel(f"{'Mock c' if overview['mock'] else 'C'}andidates at or above it")
        axes.step(levels, found, where="pre", color=COLOURS[0], lw=1.8, label="Found", zorder=3)
        axes.plot(best, range(1, len(best) + 1), "o", color=COLOURS[0], markersize=4.5, zorder=3)
        if not np.isnan(expected).any():
            axes.plot(levels, expected, "--", color=MUTED, lw=1.3, label="Expected by chance")
            axes.fill_between(
                levels, low, high, step="mid", color=GRID, alpha=0.3, lw=0, label="90% range"
            )
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_locator(LogLocator(numticks=6 if narrow else 10))
            axis.set_major_formatter(plain_numbers())
        axes.grid(color=GRID, alpha=0.3, lw=0.5)
        figure.legend(loc="outside upper center", ncols=3, columnspacing=1.2)
        open_frame(axes)

    return render(draw, (4.4, 3.8) if narrow else (10, 4), file_format)
