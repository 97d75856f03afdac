"""The choices that decide which pairs are candidates."""

from collections.abc import Collection
from dataclasses import dataclass, field, replace
from typing import Any, Literal, get_args

from lenspair.events.masses.likelihood import Peak
from lenspair.events.runs import RUNS, Run
from lenspair.scoring.factor import Factor
from lenspair.scoring.factors import OPTIONAL_FACTORS
from lenspair.scoring.factors.delay import (
    ALL_LENSES,
    BURST_S,
    FOLD_LENSES,
    YEAR_S,
    DelayFactor,
    DelayPrior,
)
from lenspair.scoring.factors.mass import MassFactor
from lenspair.scoring.factors.population import LENSED_MASSES, PopulationFactor
from lenspair.scoring.factors.signal import SignalFactor
from lenspair.scoring.factors.spin import SpinFactor
from lenspair.scoring.pair import Route
from lenspair.scoring.probability import LENSED_FRACTION

Statistic = Literal["npo", "cr90", "cross_hpd", "sky_bayes_factor"]

EVIDENCE = tuple(factor.name for factor in OPTIONAL_FACTORS)
STATISTICS: tuple[Statistic, ...] = get_args(Statistic)
PAPER_STATISTICS = STATISTICS[:3]
ROUTES: tuple[Route, ...] = get_args(Route)


def delay_prior(evidence: Collection[str], **changes: Any) -> DelayPrior:
    """Return the default prior. The lensed population brings its short delays with it."""
    with_population = DelayPrior(ALL_LENSES + FOLD_LENSES, burst_s=BURST_S)
    return replace(with_population if "population" in evidence else DelayPrior(), **changes)


@dataclass(frozen=True)
class Rule:
    """Pass a share ``fpr`` of unrelated pairs, or else a share ``keep`` of lensed ones."""

    statistic: Statistic = "sky_bayes_factor"
    routes: tuple[Route, ...] = ROUTES
    fpr: float = 0.01
    keep: float | None = None
    prior: DelayPrior = field(default_factory=lambda: delay_prior(EVIDENCE))
    pair_low_significance: bool = False
    """Whether two low-significance events may pair with each other."""
    evidence: tuple[str, ...] = EVIDENCE
    runs: tuple[Run, ...] = field(default=RUNS, hash=False)
    lensed_masses: tuple[Peak, ...] = LENSED_MASSES
    lensed_fraction: float = LENSED_FRACTION

    @property
    def routes_in_use(self) -> tuple[Route, ...]:
        """``keep`` must hold whatever the delay, so it uses the sky route alone."""
        return self.routes if self.keep is None else ("sky",)

    @property
    def fpr_per_route(self) -> float:
        """Each route's share of the budget."""
        return self.fpr / len(self.routes_in_use)

    @property
    def factors(self) -> tuple[Factor, ...]:
        """What multiplies the sky's factor to give ``bayes_factor``."""
        optional = MassFactor(), SpinFactor(), PopulationFactor(self.lensed_masses), SignalFactor()
        return DelayFactor(self.prior), *(each for each in optional if each.name in self.evidence)

    @property
    def sky_route_factors(self) -> tuple[Factor, ...]:
        """Those that assume no lens model. ``keep`` must also hold for noise-like signals."""
        left_out = "signal" if self.keep else None
        return tuple(f for f in self.factors if not f.assumes_a_lens_model and f.name != left_out)

    def describe(self) -> dict[str, Any]:
        """Return the rule in the words of the settings.

        Without evidence it is the first release's rule, and keeps that one's description and id.
        """
        since_the_first = {
            "lensed_fraction": self.lensed_fraction,
            "evidence": list(self.evidence),
            "reach": [run.describe() for run in self.runs],
            "models": {factor.name: factor.digest() for factor in self.factors},
        }
        return {
            "statistic": self.statistic,
            "routes": list(self.routes_in_use),
            "fpr": self.fpr if self.keep is None else None,
            "keep": self.keep,
            "span_years": self.prior.span_s / YEAR_S,
            "lenses": [list(lens) for lens in self.prior.lenses],
            "pair_low_significance": self.pair_low_significance,
        } | (since_the_first if self.evidence or self.lensed_fraction != LENSED_FRACTION else {})


def pair_count(significant: int, faint: int, *, pair_low_significance: bool) -> int:
    """Count the pairs that hold a significant event, or else all."""
    if pair_low_significance:
        significant, faint = significant + faint, 0
    return significant * (significant - 1) // 2 + significant * faint
