"""A stored candidate, and people's verdicts on it. The command line loads this, but no NumPy."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from enum import StrEnum
from typing import TYPE_CHECKING, NamedTuple, Self

from lenspair.errors import InputError

if TYPE_CHECKING:
    from lenspair.scoring.pair import Pair


class TriageStatus(StrEnum):
    """A person's verdict on a candidate."""

    NEW = "new"
    QUEUED = "queued"
    RUNNING = "running"
    DISMISSED = "dismissed"
    CONFIRMED = "confirmed"


@dataclass(frozen=True)
class JointPeResult:
    """The natural logarithm of a pair's coherence ratio. It never changes the pair's scores."""

    ln_coherence_ratio: float
    error: float | None = None
    method: str = ""
    link: str = ""

    def __post_init__(self) -> None:
        if not (math.isfinite(self.ln_coherence_ratio) and 0 <= (self.error or 0) < math.inf):
            raise InputError("a log coherence ratio must be finite, and its error not negative")


@dataclass(frozen=True)
class Verdict:
    """One entry of a pair's history. ``bayes_factor`` is None if the pair was not stored."""

    status: TriageStatus
    note: str
    author: str
    bayes_factor: float | None
    time: datetime
    result: JointPeResult | None = None


class Triage(NamedTuple):
    """Where a pair's history stands: its last verdict, note and result."""

    status: TriageStatus = TriageStatus.NEW
    bayes_factor: float | None = None
    note: str | None = None
    result: JointPeResult | None = None

    @classmethod
    def of(cls, history: Sequence[Verdict]) -> Self:
        """Sum up at least one entry, given oldest first."""
        note = next((each.note for each in reversed(history) if each.note), None)
        result = next((each.result for each in reversed(history) if each.result), None)
        return cls(history[-1].status, history[-1].bayes_factor, note, result)

    @property
    def ln_coherence_ratio(self) -> float | None:
        """That of the last result."""
        return self.result.ln_coherence_ratio if self.result else None

    def has_changed(self, bayes_factor: float) -> bool:
        """Tell whether the score has moved by more than 1% since the last entry."""
        then = self.bayes_factor
        return then is not None and abs(bayes_factor - then) > 0.01 * then


UNTRIAGED = Triage()


@dataclass(frozen=True)
class Candidate:
    """A pair that passed the filter, now or before it was withdrawn."""

    pair: "Pair"
    withdrawn: bool = False
    triage: TriageStatus = TriageStatus.NEW
    triaged_bayes_factor: float | None = None

    @property
    def changed_since_triage(self) -> bool:
        """Whether the score moved by more than 1% after the last verdict."""
        return Triage(self.triage, self.triaged_bayes_factor).has_changed(self.pair.rank)
