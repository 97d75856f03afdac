"""Two events side by side, for people. No verdict depends on this."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from lenspair.events.event import Event
from lenspair.events.masses.likelihood import EDGES, MassSource
from lenspair.report.unscored_bins import LOG_MASSES, binned_masses

_ASTROPHYSICAL = ("BNS", "NSBH", "BBH")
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
    p, q = _measured_mass(first), _measured_mass(second)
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


def _measured_mass(event: Event) -> NDArray[np.float64] | None:
    """Return probabilities on a grid of ln chirp mass. A class is no measurement."""
    if event.p_astro is None:
        return binned_masses(event)
    if event.mass is None or event.mass.source == MassSource.CLASS:
        return None
    below = np.interp(LOG_MASSES, EDGES, np.append(0, np.cumsum(event.mass.shares)))
    return np.maximum(np.diff(below, prepend=0), 0)


def _central_range(masses: NDArray[np.float64] | None) -> tuple[float, float] | None:
    if masses is None:
        return None
    low, high = LOG_MASSES[np.searchsorted(np.cumsum(masses), [_MASS_TAIL, 1 - _MASS_TAIL])]
    return math.exp(low), math.exp(high)
