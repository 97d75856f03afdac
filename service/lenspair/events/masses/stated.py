"""Masses that someone states: the user, a catalogue, a search's template or its class."""

import math
from collections.abc import Mapping

import numpy as np

from lenspair.events.masses.likelihood import (
    CENTRES,
    PRIOR,
    WIDTHS,
    Array,
    Grade,
    Mass,
    MassSource,
    normal,
)

# The error of ln M in one noise realization. Light binaries spend many more cycles in band.
_ERROR_AT = np.log([8, 13, 25, 45, 80]), np.array([0.015, 0.02, 0.06, 0.11, 0.15])
_WIDE_SHARE, _WIDE_BY = 0.1, 3.0
_BROAD_SD = 0.2

_CLASSES = ("BNS", "NSBH", "BBH")
# Where one class gives way to the next, and over how much of ln M.
_CLASS_BORDERS, _CLASS_BLUR = np.log([1.8, 4.5]), 0.15

CONSTANTS = _ERROR_AT, _WIDE_SHARE, _WIDE_BY, _BROAD_SD, _CLASS_BORDERS, _CLASS_BLUR


def usual_error(log_masses: Array) -> Array:
    """Return the error of each ln M, in an event of typical loudness."""
    return np.interp(log_masses, *_ERROR_AT)


def grade_of(sd: float) -> Grade:
    """Grade a measured mass by the error of its logarithm."""
    return Grade.BIN if sd > _BROAD_SD else Grade.SHARP


def measurement(log_masses: Array, least_sd: float = 0.0) -> Array:
    """Return the likelihood that each measured ln M gives, as rows."""
    measured = log_masses[:, None]
    sd = np.maximum(usual_error(measured), np.maximum(WIDTHS * 0.6, least_sd))
    core, wings = (normal(CENTRES, measured, sd * scale) for scale in (1, _WIDE_BY))
    return (1 - _WIDE_SHARE) * core + _WIDE_SHARE * wings


def from_value(source: MassSource, chirp_mass: float, sd: float | None = None) -> Mass | None:
    """Take a measured mass. The ``sd`` of its logarithm counts if it exceeds the usual error."""
    (likelihood,) = measurement(np.array([math.log(chirp_mass)]), sd or 0)
    return Mass.of(source, grade_of(sd or 0), likelihood)


def class_likelihoods() -> Array:
    """Return how often a search names each class, at each mass."""
    above = 1 / (1 + np.exp((_CLASS_BORDERS[:, None] - CENTRES) / _CLASS_BLUR))
    return -np.diff(above, axis=0, prepend=1, append=0)


def from_classes(classification: Mapping[str, float]) -> Mass | None:
    """Take what an alert's classes say; None if they say nothing."""
    shares = np.clip([classification.get(name, 0.0) for name in _CLASSES], 0, 1)
    # O3's fourth class: a component of 3 to 5 solar masses.
    shares[1:] += min(max(classification.get("MassGap", 0.0), 0), 1) / 2
    if not shares.any():
        return None
    likelihoods = class_likelihoods()
    return Mass.of(
        MassSource.CLASS, Grade.CLASS, shares / shares.sum() / (likelihoods @ PRIOR) @ likelihoods
    )
