"""What rescoring an event did to its candidates, and which of them a channel wants."""

import math
from collections.abc import Iterable, Mapping
from typing import Literal, NamedTuple, Self

from lenspair.scoring.chance import Chance
from lenspair.scoring.pair import Pair

News = Literal["new", "updated", "withdrawn"]

FALSE_ALARMS_FOR_PEOPLE = 52.0
"""A year's worth: about a message a week, which people keep reading."""

_NOTABLE_RATIO = 2.0


class _TwoLimits(NamedTuple):
    min_bayes_factor: float
    max_false_alarms_per_year: float


class ChannelLimits(_TwoLimits):
    """Which candidates a channel wants to hear of. As a tuple it is the first two limits."""

    min_lensing_probability = 0.0

    def __new__(
        cls,
        min_bayes_factor: float = 0.0,
        max_false_alarms_per_year: float = math.inf,
        min_lensing_probability: float = 0.0,
    ) -> Self:
        limits = super().__new__(cls, min_bayes_factor, max_false_alarms_per_year)
        limits.min_lensing_probability = min_lensing_probability
        return limits

    def admit(self, bayes_factor: float, rate: float, probability: float | None) -> bool:
        """Tell whether a candidate with these figures is within every limit."""
        return (
            bayes_factor >= self.min_bayes_factor
            and rate <= self.max_false_alarms_per_year
            and (probability or 0.0) >= self.min_lensing_probability
        )


class OpenCandidate(NamedTuple):
    """An open candidate, with the score last announced and the best since it opened."""

    pair: Pair
    announced: float
    best: float
    lowest_false_alarm_rate: float | None = None
    """At any time that it was scored. Rates drift as an archive grows, but what was said stands."""

    @classmethod
    def fresh(cls, pair: Pair) -> "OpenCandidate":
        """Open a candidate."""
        return cls(pair, pair.rank, pair.rank)

    def reached(self, limits: ChannelLimits) -> bool:
        """Tell whether the candidate has at some time been good enough for a channel."""
        rate = self.lowest_false_alarm_rate or 0.0
        return limits.admit(self.best, rate, self.pair.lensing_probability)


class Change(NamedTuple):
    """One pair before and after; None where it is no open candidate."""

    pair: Pair
    before: OpenCandidate | None
    after: OpenCandidate | None

    def news(
        self,
        min_bayes_factor: float = 0.0,
        max_false_alarms_per_year: float = math.inf,
        min_lensing_probability: float = 0.0,
    ) -> News | None:
        """Classify the change for a reader who has followed every change within these limits.

        This serves the log and `replay`. Messages come from what each channel was really told.
        """
        limits = ChannelLimits(min_bayes_factor, max_false_alarms_per_year, min_lensing_probability)
        if self.before is None or not self.before.reached(limits):
            return "new" if self.after and self.after.reached(limits) else None
        if self.after is None:
            return "withdrawn"
        return "updated" if is_notable(self.before.announced, self.pair.rank) else None


def changes_between(
    before: Mapping[tuple[str, str], OpenCandidate],
    found: Iterable[Pair],
    chance: Chance | None = None,
) -> list[Change]:
    """Match an event's earlier open candidates with its present ones."""
    remaining = {ids: _with_rate(old, chance) for ids, old in before.items()}
    pairs = list(found)
    ranks = [pair.rank for pair in pairs]
    rates = chance.false_alarm_rate(ranks).tolist() if chance else [0.0] * len(pairs)
    changes = []
    for pair, rank, rate in zip(pairs, ranks, rates, strict=True):
        after = OpenCandidate(pair, rank, rank, rate)
        if old := remaining.pop(pair.ids, None):
            # Measured from the last announcement, so that small steps add up to news.
            announced = rank if is_notable(old.announced, rank) else old.announced
            lowest_rate = min(old.lowest_false_alarm_rate or 0.0, rate)
            after = OpenCandidate(pair, announced, max(old.best, rank), lowest_rate)
        changes.append(Change(pair, old, after))
    return changes + [Change(old.pair, old, None) for old in remaining.values()]


def _with_rate(candidate: OpenCandidate, chance: Chance | None) -> OpenCandidate:
    """Rate a candidate that `rescore` or an earlier release opened."""
    if chance is None or candidate.lowest_false_alarm_rate is not None:
        return candidate
    return candidate._replace(
        lowest_false_alarm_rate=float(chance.false_alarm_rate(candidate.best))
    )


def is_notable(announced: float, bayes_factor: float) -> bool:
    """Tell whether a Bayes factor has moved far enough from the one last announced."""
    return not announced / _NOTABLE_RATIO <= bayes_factor <= announced * _NOTABLE_RATIO
