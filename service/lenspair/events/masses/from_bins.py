"""The mass behind GraceDB's coarse bins of source-frame chirp mass."""

from collections.abc import Sequence
from functools import cache
from statistics import NormalDist

import numpy as np

from lenspair.events.masses.likelihood import Array, Grade, Mass, MassSource, normal
from lenspair.events.masses.stated import measurement
from lenspair.sky.distance import SIGMAS

_HUBBLE_DISTANCE_MPC, _MATTER = 299_792.458 / 67.74, 0.309  # Planck15, as the bins use.
_POINTS = (np.arange(48) + 0.5) / 48
# Bins are rounded to three decimals. What shows as empty may lie a little nearer than that implies.
_ROUNDING, _EMPTY_BEYOND_SIGMAS = 0.0005, 2.6
_MATCH_SIGMAS = 0.1
_SHARP_WITHIN = 0.1
_BURST_SD = 0.36
# ln(1 + z) of detected black holes, for an event without a distance.
_ANY_REDSHIFT = np.maximum(0.35 + 0.2 * SIGMAS, 0)

CONSTANTS = (
    (_HUBBLE_DISTANCE_MPC, _MATTER, _ANY_REDSHIFT, _POINTS),
    (_ROUNDING, _EMPTY_BEYOND_SIGMAS, _MATCH_SIGMAS, _SHARP_WITHIN, _BURST_SD),
)


def log_redshift(distance_mpc: Array) -> Array:
    """Return ln(1 + z) at luminosity distances."""
    return np.interp(distance_mpc, *_distance_table())


def invert(
    edges: Sequence[float], probabilities: Sequence[float], distances_mpc: Array
) -> Mass | None:
    """Find the template's mass, which the bins spread over its own BAYESTAR map's distances.

    The share above an edge e is the probability that 1 + z < M / e. ``distances_mpc`` are the
    map's quantiles at `SIGMAS`. Two occupied bins fix M; one only brackets it.
    """
    log_edges, shifts = np.log(edges), log_redshift(distances_mpc)
    above = 1 - np.cumsum(probabilities)[:-1] / np.sum(probabilities)
    seen = np.array([NormalDist().inv_cdf(share) for share in np.clip(above, 1e-9, 1 - 1e-9)])
    measured = np.minimum(above, 1 - above) >= _ROUNDING
    occupied = np.flatnonzero(probabilities)
    trials = np.linspace(log_edges[occupied[0]], log_edges[occupied[-1] + 1] + shifts[-1], 1500)
    predicted = np.interp(trials[:, None] - log_edges[1:-1], shifts, SIGMAS)
    too_near = np.maximum(_EMPTY_BEYOND_SIGMAS - predicted * np.sign(seen), 0)
    # Rounding blurs a small share most.
    tolerance = np.hypot(_MATCH_SIGMAS, measured * _ROUNDING / 2 / normal(seen, 0, 1))
    misfit = np.sum((np.where(measured, predicted - seen, too_near) / tolerance) ** 2, axis=1)
    templates = _points(trials, np.exp(-0.5 * (misfit - misfit.min())))
    grade = Grade.SHARP if np.ptp(templates) < _SHARP_WITHIN else Grade.BIN
    return Mass.of(MassSource.BINS, grade, measurement(templates).mean(axis=0))


def from_histogram(
    edges: Sequence[float], probabilities: Sequence[float], distances_mpc: Array | None
) -> Mass | None:
    """Move a histogram of source-frame masses to the detector frame."""
    shifts = _ANY_REDSHIFT if distances_mpc is None else log_redshift(distances_mpc)
    low, middle, high = np.interp([-1, 0, 1], SIGMAS, shifts)
    likelihoods = measurement(_within(edges, probabilities) + middle, (high - low) / 2)
    return Mass.of(MassSource.BINS, Grade.BIN, likelihoods.mean(axis=0))


def from_burst(edges: Sequence[float], probabilities: Sequence[float]) -> Mass | None:
    """Take cWB's rough estimate, which is binned in the detector frame."""
    likelihoods = measurement(_within(edges, probabilities), _BURST_SD)
    return Mass.of(MassSource.BINS, Grade.ROUGH_MAP, likelihoods.mean(axis=0))


def _within(edges: Sequence[float], probabilities: Sequence[float]) -> Array:
    """Spread points evenly through the bins, taking none to be more than a factor 2.5 wide."""
    lows, highs = np.log(edges[:-1]), np.log(edges[1:])
    widths = np.minimum(highs - lows, np.log(2.5))
    # The outer bins are open-ended in all but name, and their events lie at the inner side.
    lows[0] = highs[0] - widths[0]
    below = np.append(0, np.cumsum(probabilities)) / np.sum(probabilities)
    bins = np.searchsorted(below, _POINTS) - 1
    return lows[bins] + widths[bins] * (_POINTS - below[bins]) / np.diff(below)[bins]


def _points(values: Array, weights: Array) -> Array:
    return np.interp(_POINTS, (np.cumsum(weights) - weights / 2) / weights.sum(), values)


@cache
def _distance_table() -> tuple[Array, Array]:
    # Astropy's cosmology agrees, but takes a second to import.
    log_redshifts = np.linspace(0, np.log(31), 1000)
    stretch = np.exp(log_redshifts)
    slope = stretch / np.sqrt(_MATTER * stretch**3 + 1 - _MATTER)
    comoving = np.append(0, np.cumsum((slope[1:] + slope[:-1]) / 2 * np.diff(log_redshifts)))
    return _HUBBLE_DISTANCE_MPC * stretch * comoving, log_redshifts
