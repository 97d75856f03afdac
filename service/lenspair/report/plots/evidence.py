"""A pair's two chirp masses, and what each factor gives."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, MaxNLocator

from lenspair.common.text import format_number
from lenspair.events.event import Event
from lenspair.events.masses.likelihood import CENTRES, EDGES, PRIOR, WIDTHS
from lenspair.report.explain import MASS_SOURCES, factor_rows
from lenspair.report.plots.drawing import COLOURS, GRID, INK, MUTED, open_frame, plain_numbers
from lenspair.report.records import Record

_FOR, _AGAINST = "#009e73", "#d55e00"
_MASS_MARGIN = 1.5
# A factor of zero has no place on a logarithmic axis; its bar ends here.
_LEAST_DRAWN = 1e-4


def draw_masses(axes: Axes, events: Sequence[Event]) -> None:
    """Draw each event's chirp mass over that of all detected events, each to its own height."""
    masses, population = np.exp(CENTRES), PRIOR / WIDTHS
    ends = [end for event in events if event.mass for end in event.mass.quantiles([0.005, 0.995])]
    low, high = min(ends, default=1.5) / _MASS_MARGIN, max(ends, default=100) * _MASS_MARGIN
    axes.fill_between(
        masses, population / population.max() / 2, color=GRID, alpha=0.25, lw=0, label="All events"
    )
    for event, colour in zip(events, COLOURS, strict=False):
        if event.mass is None:
            axes.plot([], [], color=colour, label="Unknown")
            continue
        density = event.mass.shares / WIDTHS
        span = " to ".join(format_number(end, 2) for end in (event.mass.low, event.mass.high))
        label = f"{format_number(event.mass.median)} M☉ ({span}), {MASS_SOURCES[event.mass.source]}"
        axes.plot(masses, density / density.max(), color=colour, lw=1.3, label=label)
        axes.fill_between(masses, density / density.max(), color=colour, alpha=0.25, lw=0)
    axes.set(xscale="log", ylim=(0, 1.65), yticks=[], title="Chirp mass in the detector frame, M☉")
    axes.set_xlim(max(low, math.exp(EDGES[0])), min(high, math.exp(EDGES[-1])))
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)) if high > 6 * low else MaxNLocator(6))
    axes.xaxis.set_major_formatter(plain_numbers())
    axes.legend(loc="upper left", fontsize=8, borderaxespad=0.1, labelspacing=0.3)
    open_frame(axes, "left")


def draw_factors(axes: Axes, pair: Record) -> None:
    """Draw each factor as a bar that starts where the last one ended, and then their product."""
    rows, reached = factor_rows(pair), [1.0]
    for place, row in enumerate(rows):
        value = 1.0 if row.value is None else row.value
        start, end = reached[-1], reached[-1] * max(value, _LEAST_DRAWN)
        colour = _FOR if value > 1 else _AGAINST if value < 1 else GRID
        axes.barh(place, end - start, 0.6, start, color=colour, edgecolor=colour, lw=0.8)
        axes.plot([end, end], [place, place + 1], color=GRID, lw=0.6, zorder=0)
        _label(axes, place, max(start, end), row.text)
        reached.append(end)
    axes.barh(len(rows), reached[-1] - 1, 0.6, 1, color=INK)
    product = math.prod(row.value for row in rows if row.value is not None)
    _label(axes, len(rows), max(reached[-1], 1), format_number(product))
    axes.axvline(1, color=MUTED, lw=0.8)
    low, high = min(reached) / 2, max(*reached, 10)
    axes.set(xscale="log", xlim=(low, high * (high / low) ** 0.25), ylim=(len(rows) + 0.6, -0.6))
    axes.set_title("What each factor gives")
    total = "Product" if pair["bayes_factor"] is None else "Bayes factor"
    axes.set_yticks(range(len(rows) + 1), [*(row.name.capitalize() for row in rows), total])
    axes.tick_params(axis="y", length=0)
    axes.xaxis.set_major_locator(LogLocator(numticks=6))
    axes.xaxis.set_major_formatter(plain_numbers())
    open_frame(axes, "left")


def _label(axes: Axes, place: int, end: float, text: str) -> None:
    axes.annotate(text, (end, place), (5, 0), textcoords="offset points", va="center")
