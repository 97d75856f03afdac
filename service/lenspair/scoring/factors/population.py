"""Whether the shared mass is one that lenses give. Lensed sources are distant, so look heavy."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from lenspair.events.event import ScoringEvent
from lenspair.events.masses.likelihood import PRIOR, Array, Grade, Peak, cell_shares
from lenspair.scoring.factor import Factor, FactorValues
from lenspair.scoring.factors.mass import ROOT_PRIOR, MassFactor, Rows, outcomes

# benchmarks/fits/lensed_pairs.py fits these to the pairs that ler's galaxies give in O4.
LENSED_MASSES = (Peak(0.167, 16.6, 0.26), Peak(0.383, 52.3, 0.54), Peak(0.450, 76.7, 0.37))

# No model may make a pair impossible: a lensed neutron-star merger would be the greatest prize.
_ORDINARY_SHARE = 0.1
# Covers the rounding of two float32 dot products.
_SLACK = 1.0002


@dataclass(frozen=True)
class PopulationFactor(Factor):
    """∫L₁L₂π_L dM / ∫L₁L₂π dM, for the masses π_L of lensed pairs and π of ordinary events."""

    lensed_masses: tuple[Peak, ...] = LENSED_MASSES

    name = "population"
    column = "population_bayes_factor"
    meaning = "A lensed source's mass against an ordinary one's"
    in_favour = "lensed sources often have this mass"
    against = "lensed sources seldom have this mass"
    reads = MassFactor.reads
    constants = MassFactor.constants, _ORDINARY_SHARE
    assumes_a_lens_model = True
    graded = True

    def features(self, events: Sequence[ScoringEvent]) -> Rows:
        return MassFactor().features(events)

    def values(self, a: Rows, b: Rows) -> Array:
        p, q = a["grid"], b["grid"]
        a_known, b_known = p[:, :1] > 0, q[:, :1] > 0
        shared = np.where(a_known, p, ROOT_PRIOR) * np.where(b_known, q, ROOT_PRIOR)
        lensed, ordinary = (
            each.sum(axis=-1, dtype=float) for each in (shared * self._ratio, shared)
        )
        return np.where((a_known | b_known)[:, 0], lensed / ordinary, 1.0)

    def bounds(self, row: Rows, others: Rows) -> Array:
        (own,), grids = row["grid"], others["grid"]
        own = own if own[0] > 0 else ROOT_PRIOR
        lensed, ordinary = (np.einsum("ij,j->i", grids, each) for each in (own * self._ratio, own))
        with_unknown = np.full(len(others), self.values(row, np.zeros_like(row))[0])
        return _SLACK * np.divide(lensed, ordinary, out=with_unknown, where=ordinary > 0)

    def unrelated(self, grade_a: int, grade_b: int) -> FactorValues:
        (p, p_shares), (q, q_shares) = outcomes(Grade(grade_a)), outcomes(Grade(grade_b))
        values = ((p * PRIOR * self._ratio) @ q.T) / ((p * PRIOR) @ q.T)
        return FactorValues(values.ravel(), np.outer(p_shares, q_shares).ravel())

    @cached_property
    def _ratio(self) -> NDArray[np.float32]:
        lensed = cell_shares(self.lensed_masses) / PRIOR
        return (_ORDINARY_SHARE + (1 - _ORDINARY_SHARE) * lensed).astype(np.float32)
