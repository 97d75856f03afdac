"""Credible regions on the sky, with east to the left.

The two projections are written out because ligo.skymap's would double the web server's memory.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Ellipse
from numpy.typing import NDArray

from lenspair.report.plots.drawing import COLOURS, GRID, MUTED, SHARED
from lenspair.sky.directions import direction_of, position_of
from lenspair.sky.skymap import SkyMap

Array = NDArray[np.float64]
Direction = tuple[float, float]
"""Right ascension and declination, in radians."""

_WHOLE_GRID, _CLOSE_GRID = (640, 320), (300, 300)
_STRIPS = 16
_MINUTE = math.radians(0.25)
_RA_STEPS = _MINUTE * np.array([2, 5, 10, 20, 30, 60, 120, 180])
_DEC_STEPS = np.radians([0.5, 1, 2, 5, 10, 15, 30])
_MOST_LINES = 4.5
# Mollweide's auxiliary angle has no closed form, so it is read from a table.
_AUXILIARY = np.linspace(-np.pi / 2, np.pi / 2, 721)


def peak_of(skymap: SkyMap) -> Direction:
    """Return the most probable direction."""
    return direction_of(int(skymap.ends[skymap.peak]) - 1)


def draw_whole_sky(axes: Axes, skymaps: Sequence[SkyMap], mark: Direction | None = None) -> None:
    """Draw one or two maps in Mollweide's projection, centred on 12 hours."""
    outline = Ellipse((0, 0), 4, 2, fill=False, edgecolor=MUTED, linewidth=0.8, clip_on=False)
    axes.add_patch(outline)
    _shade(axes, skymaps, _from_mollweide, (2, 1), _WHOLE_GRID)
    for shading in axes.collections:
        shading.set_clip_path(outline)
    for hours in range(3, 24, 3):
        ra = math.radians(15 * hours)
        axes.plot(*_to_mollweide(ra, np.linspace(-np.pi / 2, np.pi / 2, 181)), c=GRID, lw=0.4)
        axes.text(2 - hours / 6, -0.03, f"{hours}ʰ", ha="center", va="top", size=8)
    for degrees in range(-60, 90, 30):
        x, y = map(float, _to_mollweide(2 * np.pi, math.radians(degrees)))
        axes.plot([x, -x], [y, y], c=GRID, lw=0.4)
        axes.text(1.02 * x, 1.06 * y, _degrees(degrees), ha="right", va="center", size=8)
    if mark:
        axes.plot(*_to_mollweide(*mark), "k+", markersize=9)
    axes.set(xlim=(-2, 2), ylim=(-1, 1), aspect="equal")
    axes.set_axis_off()


def draw_close_up(axes: Axes, skymaps: Sequence[SkyMap], centre: Direction, radius: float) -> None:
    """Draw the maps on the plane that touches the sky at ``centre``, out to ``radius`` radians."""
    plane, half = _TangentPlane(centre), math.tan(radius)
    _shade(axes, skymaps, plane.to_sky, (half, half), _CLOSE_GRID)
    across = np.linspace(-half, half, 201)
    ra, dec = plane.to_sky(*np.meshgrid(across, across))
    bottom_ra = np.unwrap(ra[0])
    ra_step, dec_step = _step(bottom_ra, _RA_STEPS), _step(dec, _DEC_STEPS)
    for each in _multiples(ra, ra_step):
        axes.plot(*plane.from_sky(each, np.linspace(dec.min(), dec.max(), 90)), c=GRID, lw=0.4)
    for each in _multiples(dec, dec_step):
        axes.plot(*plane.from_sky(np.linspace(ra.min(), ra.max(), 180), each), c=GRID, lw=0.4)
    places, values = _crossings(across, bottom_ra, ra_step)
    axes.set_xticks(places, [_hours(value) for value in values])
    places, values = _crossings(across, dec[:, 0], dec_step)
    axes.set_yticks(places, [_degrees(math.degrees(value)) for value in values])
    axes.plot(0, 0, "k+", markersize=9)
    axes.tick_params(labelsize=8, color=MUTED)
    axes.set(xlim=(-half, half), ylim=(-half, half), aspect="equal")


def _shade(
    axes: Axes,
    skymaps: Sequence[SkyMap],
    to_sky: Callable[[Array, Array], tuple[Array, Array]],
    reach: tuple[float, float],
    points: tuple[int, int],
) -> None:
    """Shade the 90% and 50% regions, sampling each map at its own resolution."""
    # One grid for all contours, which would otherwise each keep their own.
    x, y = np.meshgrid(*(np.linspace(-end, end, n) for end, n in zip(reach, points, strict=True)))
    strips = zip(np.array_split(x, _STRIPS), np.array_split(y, _STRIPS), strict=True)
    positions = np.concatenate([position_of(*to_sky(*strip)) for strip in strips])

    def fill(depth: Array, level: float, colour: str, alpha: float) -> None:
        if depth.max() > level:
            axes.contourf(x, y, depth, [level, 2], colors=colour, alpha=alpha)
            if level < 0.5 and depth.min() < level:
                axes.contour(x, y, depth, [level], colors=colour, linewidths=0.8)

    depths = [
        skymap.probability_below(skymap.density)[np.searchsorted(skymap.ends, positions, "right")]
        for skymap in skymaps
    ]
    for depth, colour in zip(depths, COLOURS, strict=False):
        fill(depth, 0.1, colour, 0.22)
        fill(depth, 0.5, colour, 0.35)
    if len(depths) == 2:
        fill(np.minimum(*depths), 0.1, SHARED, 0.45)


def _declination(auxiliary: Array) -> Array:
    return np.arcsin(np.clip((2 * auxiliary + np.sin(2 * auxiliary)) / np.pi, -1, 1))


def _to_mollweide(ra: float, dec: Array | float) -> tuple[Array, Array]:
    auxiliary = np.interp(dec, _declination(_AUXILIARY), _AUXILIARY)
    return 2 * (1 - ra / np.pi) * np.cos(auxiliary), np.sin(auxiliary)


def _from_mollweide(x: Array, y: Array) -> tuple[Array, Array]:
    """Points outside the ellipse take the direction of its edge, so no contour runs along it."""
    auxiliary = np.arcsin(y)
    return np.pi * (1 - np.clip(x / (2 * np.cos(auxiliary)), -1, 1)), _declination(auxiliary)


class _TangentPlane:
    """The gnomonic projection. Right ascensions stay within 12 hours of the centre's."""

    def __init__(self, centre: Direction) -> None:
        self._ra, self._sin, self._cos = centre[0], math.sin(centre[1]), math.cos(centre[1])

    def to_sky(self, x: Array, y: Array) -> tuple[Array, Array]:
        outward, north = self._cos - y * self._sin, self._sin + y * self._cos
        return self._ra - np.arctan2(x, outward), np.arctan2(north, np.hypot(x, outward))

    def from_sky(self, ra: Array | float, dec: Array | float) -> tuple[Array, Array]:
        outward, north = np.cos(dec) * np.cos(ra - self._ra), np.sin(dec)
        depth = outward * self._cos + north * self._sin
        depth = np.where(depth > 0.1, depth, np.nan)
        east = np.cos(dec) * np.sin(ra - self._ra)
        return -east / depth, (north * self._cos - outward * self._sin) / depth


def _step(angles: Array, steps: Array) -> float:
    return float(steps[steps >= np.ptp(angles) / _MOST_LINES].min(initial=steps[-1]))


def _multiples(angles: Array, step: float) -> Array:
    return step * np.arange(math.ceil(angles.min() / step), math.floor(angles.max() / step) + 1.0)


def _crossings(places: Array, angles: Array, step: float) -> tuple[Array, Array]:
    """Find where the angles along one edge pass a multiple of the step, and which."""
    cells = np.floor(angles / step)
    before = np.flatnonzero(np.diff(cells))
    return (places[before] + places[before + 1]) / 2, step * np.maximum(cells[1:], cells[:-1])[
        before
    ]


def _hours(ra: float) -> str:
    hours, minutes = divmod(round(ra / _MINUTE) % 1440, 60)
    return f"{hours}ʰ{minutes:02}ᵐ" if minutes else f"{hours}ʰ"


def _degrees(dec_deg: float) -> str:
    return f"{round(dec_deg, 1) + 0:g}°".replace("-", "\N{MINUS SIGN}")
