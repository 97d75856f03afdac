"""How well two chirp masses agree. Lensing leaves the detector-frame mass unchanged."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import NDArray

from lenspair.events import snr
from lenspair.events.event import ScoringEvent
from lenspair.events.masses import from_bins, from_map, gaussian, likelihood, posterior, stated
from lenspair.events.masses.from_map import reading_likelihoods
from lenspair.events.masses.gaussian import Gaussian, agreement, both_know, mass_alone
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
# L√π, so that the factor is a dot product, and the event's `Gaussian`. Zeros stand for unknown.
_ROW = np.dtype([("grid", np.float32, len(PRIOR)), ("gaussian", float, len(Gaussian._fields))])

Rows = NDArray[np.void]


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
        *(part.CONSTANTS for part in (gaussian, posterior)),
        _READINGS,
        _BIN_SD,
    )
    graded = True

    def features(self, events: Sequence[ScoringEvent]) -> Rows:
        packed = b"".join(event.mass_likelihood or _NOTHING for event in events)
        rows = np.empty(len(events), _ROW)
        rows["grid"] = np.frombuffer(packed, "<f4").reshape(len(events), len(PRIOR)) * ROOT_PRIOR
        rows["gaussian"] = gaussians(events)
        return rows

    def values(self, a: Rows, b: Rows) -> Array:
        return _finest((a["grid"] * b["grid"]).sum(axis=-1, dtype=np.float64), a, b)

    def bounds(self, row: Rows, others: Rows) -> Array:
        # Not BLAS, whose idle threads would spin against the sky's kernels.
        products = np.einsum("ij,j->i", others["grid"], row["grid"][0]).astype(np.float64)
        return _SLACK * _finest(products, row, others)

    def unrelated(self, grade_a: int, grade_b: int) -> FactorValues:
        if Grade.UNKNOWN in (grade_a, grade_b):
            return CONSTANT
        (p, p_shares), (q, q_shares) = outcomes(Grade(grade_a)), outcomes(Grade(grade_b))
        return FactorValues(((p * PRIOR) @ q.T).ravel(), np.outer(p_shares, q_shares).ravel())


def gaussians(events: Sequence[ScoringEvent]) -> Array:
    """Return a row of `Gaussian` for each event."""
    rows = np.zeros((len(events), len(Gaussian._fields)))
    for place, event in enumerate(events):
        if event.posterior:
            rows[place] = event.posterior.likelihood
    return rows


def _finest(on_grid: Array, a: Rows, b: Rows) -> Array:
    """Prefer the closed form where both masses have it: samples can be sharper than the grid."""
    values = np.where(on_grid > 0, on_grid, 1.0)
    known, first, second = both_know("xx", a["gaussian"], b["gaussian"])
    if known.any():
        values[known] = agreement(mass_alone(first), mass_alone(second))
    return values


@cache
def outcomes(grade: Grade) -> tuple[Array, Array]:
    """List the likelihoods that a grade can give, and how often the population gives each."""
    spacing: Array | float = 1.0
    if grade == Grade.UNKNOWN:
        return np.ones((1, len(PRIOR))), np.ones(1)
    if grade == Grade.CLASS:
        likelihoods = class_likelihoods()
    elif grade in (Grade.SAMPLES, Grade.SHARP, Grade.BIN):
        likelihoods, spacing = measurement(CENTRES, _BIN_SD * (grade == Grade.BIN)), WIDTHS
    else:
        likelihoods = reading_likelihoods(_READINGS, grade)
    shares = spacing * (likelihoods @ PRIOR)
    return with_strays(likelihoods), shares / shares.sum()
