"""Credible regions on ligo.skymap's axes."""

import warnings
from collections.abc import Sequence
from itertools import cycle
from typing import Any

import numpy as np
from astropy import units
from astropy.coordinates import SkyCoord
from matplotlib.figure import Figure

from lenspair.report.plots.drawing import COLOURS, GRID, MUTED, SHARED, Box
from lenspair.sky.healpix import peak_direction, position_of
from lenspair.sky.skymap import SkyMap

with warnings.catch_warnings(action="ignore"):  # Of its own use of other libraries.
    import ligo.skymap.plot  # noqa: F401  (It registers the projections.)

_WHOLE_GRID, _CLOSE_GRID = (640, 320), (300, 300)


def peak_of(skymap: SkyMap) -> SkyCoord:
    """Return the most probable direction."""
    return SkyCoord(*peak_direction(skymap), unit="rad")


def draw_whole_sky(
    figure: Figure,
    box: Box,
    skymaps: Sequence[SkyMap],
    mark: SkyCoord | None = None,
    combined: SkyMap | None = None,
) -> Any:
    """Add axes with some maps and their product, in Mollweide's projection."""
    axes = figure.add_axes(box, projection="astro hours mollweide")
    return _draw(axes, skymaps, mark, combined, _WHOLE_GRID)


def draw_close_up(
    figure: Figure,
    box: Box,
    skymaps: Sequence[SkyMap],
    centre: SkyCoord,
    radius_deg: float,
    combined: SkyMap | None = None,
) -> Any:
    """Add axes with the maps around one direction."""
    radius = radius_deg * units.deg
    axes: Any = figure.add_axes(box, projection="astro hours zoom", center=centre, radius=radius)
    # Near a pole, right ascensions and declinations would otherwise be labelled over each other.
    axes.coords[0].set_ticklabel_position("b")
    axes.coords[1].set_ticklabel_position("l")
    return _draw(axes, skymaps, centre, combined, _CLOSE_GRID)


def _draw(
    axes: Any,
    skymaps: Sequence[SkyMap],
    mark: SkyCoord | None,
    combined: SkyMap | None,
    points: tuple[int, int],
) -> Any:
    """Shade the 90% and 50% regions, sampling each map at its own resolution."""
    (left, right), (bottom, top) = axes.get_xlim(), axes.get_ylim()
    x, y = np.meshgrid(np.linspace(left, right, points[0]), np.linspace(bottom, top, points[1]))
    ra, dec = np.radians(axes.wcs.pixel_to_world_values(x, y))
    positions = position_of(np.nan_to_num(ra), np.nan_to_num(dec))

    def fill(skymap: SkyMap, colour: str, alphas: dict[float, float]) -> None:
        ranges = np.searchsorted(skymap.ends, positions, "right")
        depth = np.ma.masked_where(np.isnan(ra), skymap.probability_below(skymap.density)[ranges])
        for level, alpha in alphas.items():
            if depth.max() > level:
                axes.contourf(x, y, depth, [level, 2], colors=colour, alpha=alpha)
                if level < 0.5 and depth.min() < level:
                    axes.contour(x, y, depth, [level], colors=colour, linewidths=0.8)

    for skymap, colour in zip(skymaps, cycle(COLOURS)):
        fill(skymap, colour, {0.1: 0.22, 0.5: 0.35})
    if combined:
        fill(combined, SHARED, {0.1: 0.45})
    if mark is not None:
        axes.plot_coord(mark, "k+", markersize=9)
    axes.grid(color=GRID, linewidth=0.4)
    axes.coords.frame.set_color(MUTED)
    axes.coords[0].set_separator(("ʰ", "ᵐ", "ˢ"))
    for coordinate in axes.coords:
        coordinate.set_auto_axislabel(False)
        coordinate.set_ticklabel(size=8, exclude_overlapping=True)
    return axes
