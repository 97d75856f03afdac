"""The shape that every factor has."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray


class Subject(Protocol):
    """What the factors may ask of an event."""

    @property
    def posix_time(self) -> float: ...
    @property
    def p_astro(self) -> float: ...
    @property
    def mass_grade(self) -> int: ...
    @property
    def mass_likelihood(self) -> bytes | None: ...


class FactorValues(NamedTuple):
    """The values that a factor takes among unrelated pairs of real signals, and how often.

    Weighting the shares by the values gives the spread among lensed pairs.
    """

    values: NDArray[np.float64]
    shares: NDArray[np.float64]
    aligned: NDArray[np.bool_] | bool = False
    """Marks the values at which both events see one antenna pattern, and so overlap more."""


CONSTANT = FactorValues(np.ones(1), np.ones(1))


class Factor(ABC):
    """Evidence for or against lensing, independent of the sky's. Where nothing is known it is 1."""

    name: ClassVar[str]
    """As in the settings."""
    column: ClassVar[str]
    """The field of a pair that holds its value."""
    meaning: ClassVar[str]
    grade_count: ClassVar[int] = 1
    """How many qualities of knowledge the thresholds tell apart. Grade 0 knows least."""

    @abstractmethod
    def features(self, events: Sequence[Subject]) -> NDArray[Any]:
        """Return what must be held in memory: a row for each event."""

    @abstractmethod
    def values(self, a: NDArray[Any], b: NDArray[Any]) -> NDArray[np.float64]:
        """Return the factor of each two rows; ``a`` may be one row for all. Order cannot matter."""

    @abstractmethod
    def unrelated(self, grade_a: int, grade_b: int) -> FactorValues:
        """Return the factor's distribution for events of two grades."""

    def grades(self, events: Sequence[Subject]) -> NDArray[np.intp]:
        """Say how well each event is known."""
        return np.zeros(len(events), np.intp)

    def bounds(self, row: NDArray[Any], others: NDArray[Any]) -> NDArray[np.float64]:
        """Return at least `values`, to within rounding, for one event against a whole archive."""
        return self.values(row, others)
