"""What parameter estimation says of a signal, from its samples or from a catalogue's bounds."""

import hashlib
import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import datetime
from typing import NamedTuple

import numpy as np

from lenspair.events.masses.gaussian import Gaussian
from lenspair.events.masses.likelihood import (
    CENTRES,
    WIDTHS,
    Array,
    Grade,
    Mass,
    MassSource,
    normal,
)
from lenspair.events.masses.stated import grade_of, usual_error

SDS_IN_90_PERCENT = 3.29
# How far waveform models differ, in ln M and in chi_eff.
_WAVEFORM_SDS = np.array([0.001, 0.02])
# Samples that all lie within this of chi_eff = 0 were confined there by their prior.
_CONFINED_SPIN = 0.05
_SPAN = (0.001, 0.999)

Span = tuple[float, float]


class Interval(NamedTuple):
    """A median and the central 90%."""

    median: float
    low: float
    high: float


class SamplingPrior(NamedTuple):
    """A density of M^``mass_power`` in ln M, and the spread of ``chi_eff``.

    The default is the usual one: uniform in both masses, and in the sizes of isotropic spins.
    """

    mass_power: float = 2.0
    spin_sd: float = 0.24


CONSTANTS = _WAVEFORM_SDS, SamplingPrior()


@dataclass(frozen=True)
class Posterior:
    """A likelihood, with the figures as they were published. The spans hold nearly all samples."""

    likelihood: Gaussian
    chi_eff: Interval | None = None
    chirp_mass: Interval | None = None
    chirp_mass_span: Span | None = None
    distance_span_mpc: Span | None = None

    def mass(self, source: MassSource) -> Mass | None:
        """Put the mass on the grid, on which it meets masses from other sources."""
        if not (alone := self.likelihood.mass_alone()).xx:
            return None
        mean, sd = alone.x_slope / alone.xx, alone.xx**-0.5
        grade = grade_of(sd)
        if source == MassSource.SAMPLES and self.chi_eff and grade == Grade.SHARP:
            grade = Grade.SAMPLES
        mass = Mass.of(source, grade, normal(CENTRES, mean, np.maximum(sd, 0.6 * WIDTHS)))
        return replace(mass, **self.chirp_mass._asdict()) if mass and self.chirp_mass else mass


@dataclass(frozen=True)
class Samples:
    """One analysis of one signal, which is found by ``name`` if there is one, else by ``time``."""

    posterior: Posterior
    count: int
    prior: str
    """In words."""
    time: datetime | None = None
    name: str | None = None
    label: str | None = None
    origin: str | None = None
    """The file's path or address."""
    chosen: datetime | None = None
    """When the user last asked for this analysis over the signal's others."""

    @property
    def id(self) -> str:
        """Identify the content, whichever file it came in."""
        figures = (f"{each:.6g}" for each in self.posterior.likelihood)
        return hashlib.sha256(repr([str(self.time), self.name, *figures]).encode()).hexdigest()[:8]


def best_samples(found: Iterable[Samples]) -> Samples | None:
    """Take the user's choice, else those with a spin, else the most."""

    def merit(each: Samples) -> tuple[float, bool, int, str]:
        chosen = each.chosen.timestamp() if each.chosen else 0
        return chosen, bool(each.posterior.chi_eff), each.count, each.id

    return max(found, key=merit, default=None)


def from_samples(
    chirp_mass: Array,
    chi_eff: Array | None = None,
    distance_mpc: Array | None = None,
    weights: Array | None = None,
    prior: SamplingPrior = SamplingPrior(),  # noqa: B008
) -> Posterior:
    """Fit one Gaussian to samples, and divide out their prior. Masses are detector-frame."""
    weights = np.ones(len(chirp_mass)) if weights is None else weights
    if chi_eff is not None and (np.abs(chi_eff).max() < _CONFINED_SPIN or not np.ptp(chi_eff)):
        chi_eff = None

    def quantiles(values: Array, levels: tuple[float, ...] = (0.5, 0.05, 0.95)) -> list[float]:
        order = np.argsort(values)
        below = np.cumsum(weights[order]) - weights[order]
        return np.interp(levels, below / below[-1], values[order]).tolist()

    def span(values: Array) -> Span:
        low, high = quantiles(values, _SPAN)
        return low, high

    points = np.array([np.log(chirp_mass), 0 * weights if chi_eff is None else chi_eff])
    # A few samples far too light would outweigh the rest. The allowance for strays covers them.
    low, high = quantiles(points[0], (0.01, 0.99))
    is_near = np.abs(points[0] - (low + high) / 2) <= high - low
    flattened = weights * is_near / chirp_mass**prior.mass_power
    mean = np.average(points, axis=1, weights=flattened)
    covariance = np.cov(points, aweights=flattened) + np.diag(_WAVEFORM_SDS**2)
    likelihood = Gaussian.of(mean, covariance, prior.spin_sd)
    return Posterior(
        likelihood.mass_alone() if chi_eff is None else likelihood,
        None if chi_eff is None else Interval(*quantiles(chi_eff)),
        Interval(*quantiles(chirp_mass)),
        span(chirp_mass),
        None if distance_mpc is None else span(distance_mpc),
    )


def from_bounds(chi_eff: Interval, chirp_mass: float | None, mass_sd: float | None) -> Posterior:
    """Take a catalogue's figures, which do not say how mass and spin are correlated."""
    log_mass = math.log(chirp_mass or 1)
    mass_sd = max(mass_sd or 0, float(usual_error(np.array(log_mass))))
    spin_sd = math.hypot((chi_eff.high - chi_eff.low) / SDS_IN_90_PERCENT, _WAVEFORM_SDS[1])
    mean, covariance = np.array([log_mass, chi_eff.median]), np.diag([mass_sd**2, spin_sd**2])
    likelihood = Gaussian.of(mean, covariance, SamplingPrior().spin_sd)
    return Posterior(likelihood if chirp_mass else likelihood.spin_alone(), chi_eff)
