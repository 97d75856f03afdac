"""How well two chirp masses agree. Lensing leaves the detector-frame mass unchanged."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import NDArray

from lenspair.events import snr
from lenspair.events.event import ScoringEvent
from lenspair.events.masses import from_bins, from_map, likelihood, stated
from lenspair.events.masses.from_map import reading_likelihoods
from lenspair.events.masses.likelihood import CENTRES, PRIOR, WIDTHS, Array, Grade, with_strays
from lenspair.events.masses.stated import class_likelihoods, measurement
from lenspair.scoring.factor import CONSTANT, Factor, FactorValues

ROOT_PRIOR = np.sqrt(PRIOR).astype(np.float32)
_NOTHING = bytes(4 * len(PRIOR))
# Covers the rounding of a float32 dot product.
_SLACK = 1.0001
_READINGS = np.arange(0.5, 7.5, 0.03)
# One occupied bin leaves the mass about this uncertain, in ln M.
_BIN_SD = 0.13


@dataclass(frozen=True)
class MassFactor(Factor):
    """∫L₁L₂π dM / (∫L₁π dM ∫L₂π dM), for likelihoods L and the population π."""

    name = "mass"
    column = "mass_bayes_factor"
    meaning = "One chirp mass against two"
    in_favour = "the chirp masses agree"
    against = "the chirp masses differ"
    reads = "mass_likelihood"
    constants = (
        *(part.CONSTANTS for part in (snr, likelihood, from_map, from_bins, stated)),
        _READINGS,
        _BIN_SD,
    )
    graded = True

    def features(self, events: Sequence[ScoringEvent]) -> NDArray[np.float32]:
        """Return L√π, so that the factor is a dot product; zeros where the mass is unknown."""
        packed = b"".join(event.mass_likelihood or _NOTHING for event in events)
        return np.frombuffer(packed, "<f4").reshape(len(events), len(PRIOR)) * ROOT_PRIOR

    def values(self, a: NDArray[np.float32], b: NDArray[np.float32]) -> Array:
        return _or_one((a * b).sum(axis=-1, dtype=np.float64))

    def bounds(self, row: NDArray[np.float32], others: NDArray[np.float32]) -> Array:
        # Not BLAS, whose idle threads would spin against the sky's kernels.
        return _or_one(_SLACK * np.einsum("ij,j->i", others, row[0]).astype(np.float64))

    def unrelated(self, grade_a: int, grade_b: int) -> FactorValues:
        if Grade.UNKNOWN in (grade_a, grade_b):
            return CONSTANT
        (p, p_shares), (q, q_shares) = outcomes(Grade(grade_a)), outcomes(Grade(grade_b))
        return FactorValues(((p * PRIOR) @ q.T).ravel(), np.outer(p_shares, q_shares).ravel())


def _or_one(products: Array) -> Array:
    return np.where(products > 0, products, 1.0)


@cache
def outcomes(grade: Grade) -> tuple[Array, Array]:
    """List the likelihoods that a grade can give, and how often the population gives each."""
    spacing: Array | float = 1.0
    if grade == Grade.UNKNOWN:
        return np.ones((1, len(PRIOR))), np.ones(1)
    if grade == Grade.CLASS:
        likelihoods = class_likelihoods()
    elif grade in (Grade.SHARP, Grade.BIN):
        likelihoods, spacing = measurement(CENTRES, _BIN_SD * (grade == Grade.BIN)), WIDTHS
    else:
        likelihoods = reading_likelihoods(_READINGS, grade)
    shares = spacing * (likelihoods @ PRIOR)
    return with_strays(likelihoods), shares / shares.sum()
