"""Masses to show for an event of the first release, until `rescore` derives its likelihood."""

import math
from functools import cache

import numpy as np
from numpy.typing import NDArray

from lenspair.events.event import Event

LOG_MASSES = np.linspace(math.log(0.05), math.log(5000), 1200)

# σ/M = 0.64/SNR, as in arXiv:2306.04397: the bins carry no mass error themselves.
_MASS_ERROR_AT_UNIT_SNR = 0.64


def binned_masses(event: Event) -> NDArray[np.float64] | None:
    """Return probabilities on the grid of ln chirp mass, which lensing leaves unchanged."""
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
    low, middle, high = np.interp(
        [mean - spread, mean, mean + spread], *_log_redshift_by_distance()
    )
    return float(middle), float(high - low) / 2


@cache
def _log_redshift_by_distance() -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    from astropy.cosmology import Planck15

    log_redshifts = np.linspace(0, math.log(21), 200)
    return Planck15.luminosity_distance(np.expm1(log_redshifts)).to_value("Mpc"), log_redshifts
