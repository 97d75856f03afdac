"""How probable it is that both events are signals at all."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from lenspair.events import p_astro
from lenspair.events.event import ScoringEvent
from lenspair.scoring.factor import CONSTANT, Factor, FactorValues


@dataclass(frozen=True)
class SignalFactor(Factor):
    """The product of both probabilities. Thresholds are set for real signals, which have 1."""

    name = "signal"
    column = "signal_probability"
    meaning = "Both events are astrophysical"
    against = "an event may be noise"
    reads = "signal"
    constants = p_astro.CONSTANTS

    def features(self, events: Sequence[ScoringEvent]) -> NDArray[np.float64]:
        return np.array([event.p_astro for event in events], float)

    def values(self, a: NDArray[np.float64], b: NDArray[np.float64]) -> NDArray[np.float64]:
        return a * b

    def unrelated(self, grade_a: int, grade_b: int) -> FactorValues:
        return CONSTANT
