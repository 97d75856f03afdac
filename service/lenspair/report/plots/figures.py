"""The figures of a pair, a multiplet and an event."""

import math
from collections.abc import Sequence
from functools import partial
from itertools import cycle
from typing import NamedTuple

from matplotlib.artist import Artist
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from lenspair.common.text import format_number
from lenspair.report.comparison import Comparison, Side
from lenspair.report.multiplets import Multiplet
from lenspair.report.plots.drawing import COLOURS, MUTED, SHARED, Box, render
from lenspair.report.plots.evidence import draw_factors, draw_masses
from lenspair.report.plots.sky import draw_close_up, draw_whole_sky, peak_of
from lenspair.sky.skymap import SkyMap


class _Layout(NamedTuple):
    inches: tuple[float, float]
    whole_sky: Box
    close_up: Box
    legend_at: tuple[float, float]
    masses: Box
    factors: Box


_WIDE = _Layout(
    inches=(11, 6.8),
    whole_sky=(0.045, 0.48, 0.6, 0.5),
    close_up=(0.705, 0.51, 0.275, 0.44),
    legend_at=(0.5, 0.425),
    masses=(0.045, 0.055, 0.42, 0.28),
    factors=(0.59, 0.055, 0.39, 0.28),
)
_SKY_ONLY = _WIDE._replace(
    inches=(11, 4.4),
    whole_sky=(0.045, 0.2, 0.6, 0.77),
    close_up=(0.705, 0.24, 0.275, 0.68),
    legend_at=(0.5, 0.09),
)
_NARROW = _Layout(
    inches=(4.4, 10.5),
    whole_sky=(0.08, 0.8, 0.9, 0.195),
    close_up=(0.21, 0.435, 0.6, 0.235),
    legend_at=(0.5, 0.748),
    masses=(0.05, 0.235, 0.9, 0.14),
    factors=(0.24, 0.03, 0.71, 0.14),
)


def pair_figure(comparison: Comparison, file_format: str = "png", *, narrow: bool = False) -> bytes:
    """Draw both maps, close up where they agree best, both masses, and each factor."""
    layout, record = _NARROW if narrow else _WIDE, comparison.record()

    def draw(figure: Figure) -> None:
        _draw_sky(figure, layout, comparison.sides, comparison.combined)
        draw_masses(figure.add_axes(layout.masses), [side.event for side in comparison.sides])
        draw_factors(figure.add_axes(layout.factors), record)

    return render(draw, layout.inches, file_format)


def multiplet_figure(multiplet: Multiplet, file_format: str = "png") -> bytes:
    """Draw several maps and their product."""
    draw = partial(_draw_sky, layout=_SKY_ONLY, sides=multiplet.sides, combined=multiplet.joint[0])
    return render(draw, _SKY_ONLY.inches, file_format)


def _draw_sky(
    figure: Figure, layout: _Layout, sides: Sequence[Side], combined: SkyMap | None
) -> None:
    skymaps = [side.skymap for side in sides]
    centre = peak_of(combined or skymaps[0])
    smallest_deg2 = min(skymap.area90_deg2 for skymap in skymaps)
    radius_deg = min(max(1.1 * math.sqrt(smallest_deg2), 1.0), 40.0)
    draw_whole_sky(figure, layout.whole_sky, skymaps, centre, combined)
    close_up = draw_close_up(figure, layout.close_up, skymaps, centre, radius_deg, combined)
    peak = "peak of the combined map" if combined else "first map's peak"
    close_up.set_title(f"Around the {peak}")
    handles: list[Artist] = [*_handles(sides)]
    if combined:
        label = f"Combined: 90% in {format_number(combined.area90_deg2)} deg²"
        handles.append(Patch(color=SHARED, alpha=0.6, label=label))
    handles.append(Patch(color=MUTED, alpha=0.7, label="Darker: an event's 50% region"))
    handles.append(Line2D([], [], color="k", marker="+", linestyle="", label=f"The {peak}"))
    columns = 1 if layout is _NARROW else 3
    figure.legend(handles=handles, loc="center", bbox_to_anchor=layout.legend_at, ncols=columns)


def event_figure(side: Side) -> bytes:
    """Draw one map on the whole sky, as PNG."""

    def draw(figure: Figure) -> None:
        draw_whole_sky(figure, (0.06, 0.1, 0.9, 0.88), [side.skymap])
        figure.legend(handles=_handles([side]), loc="lower center")

    return render(draw, (6, 3.4), "png")


def _handles(sides: Sequence[Side]) -> list[Patch]:
    return [
        Patch(
            color=colour,
            alpha=0.5,
            label=f"{side.event.id}: 90% in {format_number(side.skymap.area90_deg2)} deg²",
        )
        for side, colour in zip(sides, cycle(COLOURS))
    ]
