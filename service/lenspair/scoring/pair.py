"""Two events, their statistics and the verdict on them."""

import math
from typing import Literal, NamedTuple

from lenspair.scoring.factors import OPTIONAL_FACTORS

Route = Literal["sky", "delay"]


class Pair(NamedTuple):
    """A scored pair; ``first`` is the earlier event.

    What depends on the delay is None for a map without a time, which only `lenspair.compare`
    accepts. ``routes`` is empty unless the pair is a candidate. Every factor has a field.

    Examples
    --------
    >>> pair = archive.compare("MS260324d", "MS260323c")
    >>> pair.ids, pair.rank == pair.bayes_factor, pair.passes("npo")
    (('MS260323c', 'MS260324d'), True, False)
    """

    first: str
    second: str
    delay_s: float | None
    posterior_overlap: float
    npo: float
    cr90: float
    cross_hpd: float
    sky_bayes_factor: float
    delay_bayes_factor: float | None
    bayes_factor: float | None
    npo_threshold: float
    cr90_threshold: float
    cross_hpd_threshold: float
    sky_bayes_factor_threshold: float
    bayes_factor_threshold: float | None
    false_positive_probability: float
    clamped: bool
    routes: tuple[Route, ...]
    rule_id: str
    mass_bayes_factor: float = 1.0
    signal_probability: float = 1.0
    lensing_probability: float | None = None
    pair_id: str | None = None
    population_bayes_factor: float = 1.0
    spin_bayes_factor: float = 1.0

    @property
    def ids(self) -> tuple[str, str]:
        """The two event ids."""
        return self.first, self.second

    @property
    def rank(self) -> float:
        """What candidates are ranked by: ``bayes_factor``, or its other parts without a delay."""
        if self.bayes_factor is None:
            others = (getattr(self, factor.column) for factor in OPTIONAL_FACTORS)
            return math.prod(others, start=self.sky_bayes_factor)
        return self.bayes_factor

    def passes(self, statistic: str) -> bool | None:
        """Tell whether a statistic reaches its threshold; None if it has none."""
        value, threshold = getattr(self, statistic), getattr(self, f"{statistic}_threshold")
        return None if value is None or threshold is None else bool(value >= threshold)
