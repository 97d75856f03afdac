"""The shape that every factor has."""

import hashlib
import json
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import astuple, dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lenspair.events.event import ScoringEvent


class FactorValues(NamedTuple):
    """The values that a factor takes among unrelated pairs of real signals, and how often.

    Weighting the shares by the values gives the distribution among lensed pairs.
    """

    values: NDArray[np.float64]
    shares: NDArray[np.float64]
    aligned: NDArray[np.bool_] | bool = False
    """Marks the values at which both events see one antenna pattern, and so overlap more."""


CONSTANT = FactorValues(np.ones(1), np.ones(1))


@dataclass(frozen=True)
class Factor(ABC):
    """Evidence for or against lensing, independent of the sky's. Where nothing is known it is 1."""

    name: ClassVar[str]
    """As in the settings."""
    column: ClassVar[str]
    """The field of a pair that holds its value."""
    meaning: ClassVar[str]
    in_favour: ClassVar[str] = ""
    against: ClassVar[str] = ""
    """What a value above 1, and one below 1, say of a pair: clauses for a sentence."""
    reads: ClassVar[str]
    """What `features` gives. Factors that read the same are not independent, so they must list
    their `unrelated` values for the same outcomes."""
    constants: ClassVar[tuple[Any, ...]]
    """The numbers that decide its values, beside the settings in its fields."""
    optional: ClassVar[bool] = True
    """Whether the ``evidence`` setting can leave it out."""
    assumes_a_lens_model: ClassVar[bool] = False
    """If so, only the delay route uses it."""
    graded: ClassVar[bool] = False
    """Whether its distribution depends on how well the two masses are known."""

    @abstractmethod
    def features(self, events: Sequence[ScoringEvent]) -> NDArray[Any]:
        """Return what must be held in memory: a row for each event."""

    @abstractmethod
    def values(self, a: NDArray[Any], b: NDArray[Any]) -> NDArray[np.float64]:
        """Return the factor of each two rows; ``a`` may be one row for all. Order cannot matter."""

    @abstractmethod
    def unrelated(self, grade_a: int, grade_b: int) -> FactorValues:
        """Return the factor's distribution for events whose masses have these grades."""

    def bounds(self, row: NDArray[Any], others: NDArray[Any]) -> NDArray[np.float64]:
        """Return at least `values`, to within rounding, for one event against a whole archive."""
        return self.values(row, others)

    def digest(self) -> str:
        """Identify the model by its settings and constants, so that a change to any shows."""
        text = json.dumps(_rounded([astuple(self), self.constants]), sort_keys=True)
        return hashlib.sha256(text.encode()).hexdigest()[:8]


def _rounded(value: Any) -> Any:
    """Write values as JSON without their last digits, in which machines differ."""
    if isinstance(value, Mapping):
        return {str(key): _rounded(each) for key, each in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [_rounded(each) for each in value]
    return f"{value:.6g}" if isinstance(value, float | np.floating) else str(value)
