"""How much a time delay favours lensing."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from lenspair.events.event import ScoringEvent
from lenspair.scoring.factor import Factor, FactorValues

DAY_S = 86400.0
YEAR_S = 365.25 * DAY_S
ALIGNED_WITHIN_S = 5400.0
"""Events closer in time than this share an antenna pattern."""

_DELAY_BINS = 2000
# Past this share of the span the unrelated density is held level, so it never reaches zero.
_LEVEL_FROM = 0.9


class LensPopulation(NamedTuple):
    """Lenses whose delays are log-normal: the mean and spread of log10(delay in days)."""

    weight: float
    mean: float
    sd: float


# Fits to the catalogues of More & More (arXiv:2111.03091) and GW-LMC (arXiv:2603.09289).
GALAXY_LENSES = (LensPopulation(0.216, 1.33, 0.43), LensPopulation(0.614, -0.02, 0.98))
GROUP_LENSES = (LensPopulation(0.13, 2.13, 0.79),)
CLUSTER_LENSES = (LensPopulation(0.04, 2.86, 0.83),)
ALL_LENSES = GALAXY_LENSES + GROUP_LENSES + CLUSTER_LENSES
# O4 hears mostly the two bright images beside a fold, which are close in time. These are fitted to
# ler's galaxies by benchmarks/fits/lensed_pairs.py. The catalogues disagree, so these get half.
FOLD_LENSES = (LensPopulation(0.663, -1.45, 1.28), LensPopulation(0.337, 0.66, 0.71))

BURST_S = 8.0
"""Noise comes in bursts. At this delay they double the chance pairs, and they grow as its inverse
square. It is fitted to O4's pairs with a significant event, by the same script."""


@dataclass(frozen=True)
class DelayPrior:
    """The delays of lensed pairs, and of unrelated events observed steadily for ``span_s``."""

    lenses: tuple[LensPopulation, ...] = ALL_LENSES
    span_s: float = 2.5 * YEAR_S
    burst_s: float = 0.0

    @property
    def reported_lenses(self) -> dict[str, tuple[LensPopulation, ...]]:
        """The populations whose share kept is reported, by the name of that figure."""
        galaxies = FOLD_LENSES if set(FOLD_LENSES) <= set(self.lenses) else GALAXY_LENSES
        return {"tpr": self.lenses, "tpr_galaxy": galaxies, "tpr_cluster": CLUSTER_LENSES}

    def unrelated_density(self, delay_s: ArrayLike) -> NDArray[np.float64]:
        """Return 2(T − Δt)/T² per second, level beyond 0.9 T."""
        remaining = np.maximum(1 - np.asarray(delay_s) / self.span_s, 1 - _LEVEL_FROM)
        return np.asarray(2 * remaining / self.span_s)

    def bayes_factor(self, delay_s: ArrayLike) -> NDArray[np.float64]:
        """Return p(Δt | lensed) / p(Δt | unrelated); delays under a second count as one."""
        delay = np.maximum(np.abs(np.asarray(delay_s, dtype=float)), 1.0)
        bursts = 1 + (self.burst_s / delay) ** 2
        return lensed_density(self.lenses, delay) / (self.unrelated_density(delay) * bursts)

    def draw_unrelated(self, count: int, rng: np.random.Generator) -> NDArray[np.float64]:
        """Draw the delays of unrelated pairs, in seconds."""
        return self.span_s * (1 - np.sqrt(rng.random(count)))


@dataclass(frozen=True)
class DelayFactor(Factor):
    """A lens's delay against a chance one. It is NaN for an event without a time."""

    prior: DelayPrior

    name = "delay"
    column = "delay_bayes_factor"
    meaning = "A lens's delay against a chance one"
    in_favour = "the delay is typical of a lens"
    against = "lenses seldom give this delay"
    reads = "time"
    optional = False
    constants = ALIGNED_WITHIN_S, _DELAY_BINS, _LEVEL_FROM
    assumes_a_lens_model = True

    def features(self, events: Sequence[ScoringEvent]) -> NDArray[np.float64]:
        return np.array([event.posix_time for event in events], float)

    def values(self, a: NDArray[np.float64], b: NDArray[np.float64]) -> NDArray[np.float64]:
        return self.prior.bayes_factor(np.round(a - b, 6))

    def unrelated(self, grade_a: int, grade_b: int) -> FactorValues:
        edges = np.geomspace(1, self.prior.span_s, _DELAY_BINS + 1)
        delays = np.sqrt(edges[1:] * edges[:-1])
        shares = -np.diff((1 - edges / self.prior.span_s) ** 2)
        return FactorValues(self.prior.bayes_factor(delays), shares, delays < ALIGNED_WITHIN_S)


def lensed_density(
    lenses: Sequence[LensPopulation], delay_s: NDArray[np.float64]
) -> NDArray[np.float64]:
    """Return the mixture's probability density per second of delay."""
    log_days = np.log10(delay_s / DAY_S)
    per_decade = sum(
        weight / sd * np.exp(-0.5 * ((log_days - mean) / sd) ** 2) for weight, mean, sd in lenses
    )
    total = sum(lens.weight for lens in lenses) * math.sqrt(2 * math.pi)
    return np.asarray(per_decade / (total * math.log(10) * delay_s))


def draw_delays(
    lenses: Sequence[LensPopulation], count: int, rng: np.random.Generator
) -> NDArray[np.float64]:
    """Draw the delays of lensed pairs, in seconds."""
    weights, means, sds = np.array(lenses).T
    chosen = rng.choice(len(weights), count, p=weights / weights.sum())
    return np.asarray(DAY_S * 10 ** rng.normal(means[chosen], sds[chosen]))
