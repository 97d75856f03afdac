"""What else two events say about each other. None of it ever vetoes a pair."""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import NDArray

from lenspair.event import Event

_ASTROPHYSICAL = ("BNS", "NSBH", "BBH")
_LOG_MASSES = np.linspace(math.log(0.05), math.log(5000), 1200)
# σ/M = 0.64/SNR, as in arXiv:2306.04397: the bins carry no mass error themselves.
_MASS_ERROR_AT_UNIT_SNR = 0.64
_MASS_TAIL = 0.005
_MASS_CLASH_BELOW = 0.05


@dataclass(frozen=True)
class Context:
    """Each field is None where an event lacks what it needs; pairs of values are (first, second).

    Attributes
    ----------
    distance_ratio_second_over_first
        Of the apparent distances. Magnification changes them, so any ratio suits lensing.
    classes_clash
        True only for a BNS against a BBH; images can straddle the nearer boundaries.
    chirp_mass_ranges
        The central 99% of each detector-frame chirp mass, in solar masses.
    chirp_mass_agreement
        The Bhattacharyya coefficient of the two, from 0 (disjoint) to 1 (the same).
    """

    distance_ratio_second_over_first: float | None
    classes: tuple[str | None, str | None]
    classes_clash: bool | None
    terrestrial: tuple[float | None, float | None]
    chirp_mass_ranges: tuple[tuple[float, float] | None, tuple[float, float] | None]
    chirp_mass_agreement: float | None
    chirp_masses_clash: bool | None


def context_of(first: Event, second: Event) -> Context:
    """Set two events side by side."""
    near, far = (event.map and event.map.distance_mpc for event in (first, second))
    classes = source_class(first), source_class(second)
    p, q = _detector_frame_masses(first), _detector_frame_masses(second)
    agreement = None if p is None or q is None else min(float(np.sqrt(p * q).sum()), 1.0)
    return Context(
        distance_ratio_second_over_first=far / near if near and far else None,
        classes=classes,
        classes_clash=set(classes) == {"BNS", "BBH"} if all(classes) else None,
        terrestrial=(
            first.details.classification.get("Terrestrial"),
            second.details.classification.get("Terrestrial"),
        ),
        chirp_mass_ranges=(_central_range(p), _central_range(q)),
        chirp_mass_agreement=agreement,
        chirp_masses_clash=None if agreement is None else agreement < _MASS_CLASH_BELOW,
    )


def source_class(event: Event) -> str | None:
    """Return the most probable astrophysical class."""
    probabilities = {name: event.details.classification.get(name, 0.0) for name in _ASTROPHYSICAL}
    best = max(probabilities, key=probabilities.__getitem__)
    return best if probabilities[best] > 0 else None


def _detector_frame_masses(event: Event) -> NDArray[np.float64] | None:
    """Return probabilities on the grid of ln chirp mass, which lensing leaves unchanged."""
    if event.mass_bins is None or event.snr is None or (shift := _log_redshift(event)) is None:
        return None
    edges = np.log(event.mass_bins.edges) + shift[0]
    cumulative = np.cumsum([0, *event.mass_bins.probabilities])
    binned = np.diff(np.interp(_LOG_MASSES, edges, cumulative), prepend=0)
    spread = math.hypot(_MASS_ERROR_AT_UNIT_SNR / event.snr, shift[1])
    offsets = (_LOG_MASSES[1] - _LOG_MASSES[0]) * np.arange(-200, 201)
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


def _central_range(masses: NDArray[np.float64] | None) -> tuple[float, float] | None:
    if masses is None:
        return None
    low, high = _LOG_MASSES[np.searchsorted(np.cumsum(masses), [_MASS_TAIL, 1 - _MASS_TAIL])]
    return math.exp(low), math.exp(high)
