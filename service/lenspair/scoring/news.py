"""What is news about a pair. Messages, logs, metrics and `replay` all ask `news_of`."""

import math
from typing import Literal, NamedTuple, Self

from lenspair.scoring.candidate import UNTRIAGED, Triage, TriageStatus
from lenspair.scoring.pair import Pair

News = Literal["new", "updated", "withdrawn"]

FALSE_ALARMS_FOR_PEOPLE = 52.0
"""A year's worth: about a message a week, which people keep reading."""
NOTABLE_RATIO = 2.0


class ChannelLimits(NamedTuple):
    """Which candidates a channel wants to hear of."""

    min_bayes_factor: float = 0.0
    max_false_alarms_per_year: float = math.inf
    min_lensing_probability: float = 0.0
    hears_dismissed: bool = True
    """People have heard enough of a dismissed pair. Programs keep their own record of it."""

    def admit(self, bayes_factor: float, rate: float, probability: float | None) -> bool:
        """Tell whether a candidate with these figures is within every limit."""
        return (
            bayes_factor >= self.min_bayes_factor
            and rate <= self.max_false_alarms_per_year
            and (probability or 0.0) >= self.min_lensing_probability
        )


class Heard(NamedTuple):
    """What a listener last heard of a pair."""

    first: str
    second: str
    bayes_factor: float | None
    """None if the user discarded its withdrawal, which is then owed no longer."""
    lensing_probability: float | None
    triage: str = TriageStatus.NEW
    ln_coherence_ratio: float | None = None
    withdrawn: bool = False

    @classmethod
    def of(cls, pair: Pair, triage: Triage = UNTRIAGED) -> Self:
        """Hear of an open candidate."""
        return cls(
            *pair.ids,
            pair.rank,
            pair.lensing_probability,
            triage.status.value,
            triage.ln_coherence_ratio,
        )


EVERYTHING = ChannelLimits()


def news_of(
    pair: Pair | None,
    heard: Heard | None,
    limits: ChannelLimits = EVERYTHING,
    false_alarm_rate: float = 0.0,
    triage: Triage = UNTRIAGED,
) -> News | None:
    """Say what a listener must hear, given the open candidate or None if the pair is closed.

    Its limits matter only the first time. After that it hears all that becomes of the pair.
    """
    if triage.status == TriageStatus.DISMISSED and not limits.hears_dismissed:
        return None
    if heard is None:
        is_wanted = pair and limits.admit(pair.rank, false_alarm_rate, pair.lensing_probability)
        return "new" if is_wanted else None
    if heard.withdrawn:
        return "new" if pair else None
    if heard.bayes_factor is None:
        return "updated" if pair else None
    if pair is None:
        return "withdrawn"
    has_moved = (
        pair.ids != (heard.first, heard.second)
        or (triage.status, triage.ln_coherence_ratio) != (heard.triage, heard.ln_coherence_ratio)
        or _is_notable(heard.bayes_factor, pair.rank)
        or _is_notable(heard.lensing_probability, pair.lensing_probability)
    )
    return "updated" if has_moved else None


class Change(NamedTuple):
    """One pair before and after it was scored; None where it is no open candidate."""

    pair: Pair
    before: Pair | None
    after: Pair | None

    def news(self) -> News | None:
        """Say what this is to a listener without limits, who knew the pair as it was."""
        return news_of(self.after, Heard.of(self.before) if self.before else None)


def _is_notable(then: float | None, now: float | None) -> bool:
    if then is None or now is None:
        return False
    return now > then * NOTABLE_RATIO or then > now * NOTABLE_RATIO
