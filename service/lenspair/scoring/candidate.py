"""A stored candidate, and people's verdicts on it. The command line loads this, but no NumPy."""

from dataclasses import dataclass
from datetime import datetime
from enum import StrEnum
from typing import TYPE_CHECKING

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

    pair: "Pair"
    withdrawn: bool = False
    triage: TriageStatus = TriageStatus.NEW
    triaged_bayes_factor: float | None = None

    @property
    def changed_since_triage(self) -> bool:
        """Whether the score moved by more than 1% after the last verdict."""
        then = self.triaged_bayes_factor
        return then is not None and abs(self.pair.rank - then) > 0.01 * then
