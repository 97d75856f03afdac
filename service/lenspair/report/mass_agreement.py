"""The key ``chirp_mass_agreement`` and its ranges. ``mass_bayes_factor`` decides, and is shown."""

import math

import numpy as np
from numpy.typing import NDArray

from lenspair.events.event import Event
from lenspair.events.masses.likelihood import EDGES, MassSource

LOG_MASSES = np.linspace(math.log(0.05), math.log(5000), 1200)

# σ/M = 0.64/SNR, as in arXiv:2306.04397: the bins carry no mass error themselves.
_MASS_ERROR_AT_UNIT_SNR = 0.64
_MASS_TAIL = 0.005

Range = tuple[float, float] | None


def mass_agreement(first: Event, second: Event) -> tuple[float | None, tuple[Range, Range]]:
    """Return the Bhattacharyya coefficient of two measured masses, and the central 99% of each."""
    p, q = _measured_mass(first), _measured_mass(second)
    agreement = None if p is None or q is None else min(float(np.sqrt(p * q).sum()), 1.0)
    return agreement, (_central_range(p), _central_range(q))


def _measured_mass(event: Event) -> NDArray[np.float64] | None:
    """Return probabilities on a grid of ln chirp mass. A class is no measurement."""
    if event.p_astro is None:
        return _binned_masses(event)
    if event.mass is None or event.mass.source == MassSource.CLASS:
        return None
    below = np.interp(LOG_MASSES, EDGES, np.append(0, np.cumsum(event.mass.shares)))
    return np.maximum(np.diff(below, prepend=0), 0)


def _central_range(masses: NDArray[np.float64] | None) -> tuple[float, float] | None:
    if masses is None:
        return None
    low, high = LOG_MASSES[np.searchsorted(np.cumsum(masses), [_MASS_TAIL, 1 - _MASS_TAIL])]
    return math.exp(low), math.exp(high)


def _binned_masses(event: Event) -> NDArray[np.float64] | None:
    """Read the bins of an event that release 1.0 stored, until `rescore` gives it a mass."""
    if event.mass_bins is None or event.snr is None or (shift := _log_redshift(event)) is None:
        return None
    edges = np.log(event.mass_bins.edges) + shift[0]
    cumulative = np.cumsum([0, *event.mass_bins.probabilities])
    binned = np.diff(np.interp(LOG_MASSES, edges, cumulative), prepend=0)
    spread = math.hypot(_MASS_ERROR_AT_UNIT_SNR / event.snr, shift[1])
    offsets = (LOG_MASSES[1] - LOG_MASSES[0]) * np.arange(-200, 201)
    smoothed = np.convolve(np.maximum(binned, 0), np.exp(-0.5 * (offsets / spread) ** 2), "same")
    return smoothed / smoothed.sum() if smoothed.any() else None


def _log_redshift(event: Event) -> tuple[float, float] | None:
    """Return the mean and spread of ln(1 + z) that GraceDB took out of the bins."""
    if (event.details.pipeline or "").lower() == "cwb" or event.details.group == "Burst":
        return 0.0, 0.0
    if event.map is None or event.map.distance_mpc is None:
        return None
    mean, spread = event.map.distance_mpc, event.map.distance_sd_mpc or 0.0
    from astropy.cosmology import Planck15

    shifts = np.linspace(0, math.log(21), 200)
    distances = Planck15.luminosity_distance(np.expm1(shifts)).to_value("Mpc")
    low, middle, high = np.interp([mean - spread, mean, mean + spread], distances, shifts)
    return float(middle), float(high - low) / 2
