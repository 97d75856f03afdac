"""Two events, their statistics and the verdict on them."""

from dataclasses import dataclass
from datetime import datetime
from enum import StrEnum
from typing import Literal, NamedTuple

Route = Literal["sky", "delay"]


class Member(NamedTuple):
    """What scoring needs to know of a pairable event."""

    id: str
    posix_time: float
    snr: float
    detector_count: int
    significant: bool
    mock: bool
    map_id: str
    downsampled: bytes
    p_astro: float = 1.0
    mass_grade: int = 0
    mass_likelihood: bytes | None = None
    pe_map: bool = False
    snr_guessed: bool = False
    """Whether the SNR comes from the map's area."""
    chirp_mass: float | None = None
    """The median, for messages."""


class Pair(NamedTuple):
    """A scored pair; ``first`` is the earlier event.

    What depends on the delay is None for a map without a time, which only `lenspair.compare`
    accepts. ``routes`` is empty unless the pair is a candidate.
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

    @property
    def ids(self) -> tuple[str, str]:
        """The two event ids."""
        return self.first, self.second

    @property
    def rank(self) -> float:
        """What candidates are ranked by: ``bayes_factor``, or its other parts without a delay."""
        if self.bayes_factor is None:
            return self.sky_bayes_factor * self.mass_bayes_factor * self.signal_probability
        return self.bayes_factor

    def passes(self, statistic: str) -> bool | None:
        """Tell whether a statistic reaches its threshold; None if it has none."""
        value, threshold = getattr(self, statistic), getattr(self, f"{statistic}_threshold")
        return None if value is None or threshold is None else bool(value >= threshold)


class TriageStatus(StrEnum):
    """A person's verdict on a candidate."""

    NEW = "new"
    QUEUED = "queued"
    RUNNING = "running"
    DISMISSED = "dismissed"
    CONFIRMED = "confirmed"


@dataclass(frozen=True)
class Verdict:
    """One entry of a candidate's triage history."""

    status: TriageStatus
    note: str
    author: str
    bayes_factor: float
    time: datetime


@dataclass(frozen=True)
class Candidate:
    """A pair that passed the filter, now or before it was withdrawn."""

    pair: Pair
    withdrawn: bool = False
    triage: TriageStatus = TriageStatus.NEW
    triaged_bayes_factor: float | None = None

    @property
    def changed_since_triage(self) -> bool:
        """Whether the score moved by more than 1% after the last verdict."""
        then = self.triaged_bayes_factor
        return then is not None and abs(self.pair.rank - then) > 0.01 * then
