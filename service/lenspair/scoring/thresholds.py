"""One statistic's thresholds under a rule, for every two kinds of event.

A kind is a node of the table at a grade, which says how well its mass is known:
``grade × node_count + node``. Each two grades are worked out when they are first met.
"""

from collections.abc import Sequence
from itertools import product

import numpy as np
from numpy.typing import NDArray

from lenspair.events.masses.likelihood import Grade
from lenspair.scoring.factor import CONSTANT, Factor, FactorValues
from lenspair.scoring.products import FactorProduct, product_kept, product_thresholds
from lenspair.scoring.rule import Rule
from lenspair.scoring.table import FLOOR, Position, ThresholdTable, interpolate, interpolate_rows

# Absorbs the rounding of an interpolated logarithm, so that a threshold of 1 can be met.
_ROUNDING = 1e-9


class Thresholds:
    """For a statistic of the table, multiplied by some factors. Threads may share it."""

    def __init__(
        self, rule: Rule, table: ThresholdTable, statistic: str, factors: Sequence[Factor] = ()
    ) -> None:
        self.factors = factors
        self._rule, self._table = rule, table
        self._distribution = table.distributions[statistic]
        self._grades = grades = len(Grade) if any(factor.graded for factor in factors) else 1
        size = grades * table.node_count
        self._known = np.zeros((grades, grades), bool)
        self._curves = np.zeros((size, size, len(table.rates)), np.float32)
        self._log_thresholds, self._log_rates_asked = np.zeros((2, size, size))

    def at(self, a: Position, b: Position) -> NDArray[np.float64]:
        """Return the value that the product must reach."""
        values = np.exp(interpolate(self._log_thresholds, *self._covering(a, b)))
        if self._rule.keep is not None:
            # Pairs with no overlap must pass too, if fewer than ``keep`` lensed ones have any.
            values[values < FLOOR * 1.001] = 0
        return np.where(np.abs(values - 1) < _ROUNDING, 1, values)

    def against_all(self, one: Position, others: Position) -> NDArray[np.float64]:
        """Return `at` for one event and many, to within rounding, but several times as fast."""
        one, others = self._covering(one, others)
        (node,), (weight,) = one.node, one.weight
        row = (1 - weight) * self._log_thresholds[node] + weight * self._log_thresholds[node + 1]
        values = np.exp(row[others.node] + others.weight * np.diff(row)[others.node])
        return values if self._rule.keep is None else np.where(values < FLOOR * 1.002, 0, values)

    def rate_reaching(
        self, values: NDArray[np.float64], a: Position, b: Position
    ) -> NDArray[np.float64]:
        """Return the share of unrelated pairs that reach each value."""
        curves = interpolate(self._curves, *self._covering(a, b))
        log_values = np.log(np.maximum(np.nan_to_num(values), FLOOR / 2))
        return np.exp(interpolate_rows(-log_values, -curves, np.log(self._table.rates)))

    def at_nodes(self, a: Position, b: Position) -> tuple[NDArray[np.float64], NDArray[np.float32]]:
        """Without interpolating, return ln threshold: the rule's, and each tabulated rate's."""
        a, b = self._covering(a, b)
        return self._log_thresholds[a.node, b.node], self._curves[a.node, b.node]

    def log_rates_asked(self, grade_a: int = 0, grade_b: int = 0) -> NDArray[np.float64]:
        """Return ln of the share of unrelated pairs that may pass, for each two nodes."""
        grade_a, grade_b = grade_a % self._grades, grade_b % self._grades
        self._work_out(grade_a, grade_b)
        return self._log_rates_asked[self._block(grade_a, grade_b)]

    def factor_product(self, grade_a: int, grade_b: int, *, without: str = "") -> FactorProduct:
        """Return the distribution of the factors' product."""
        joint: dict[str, FactorValues] = {}
        for factor in (each for each in self.factors if each.name != without):
            own = factor.unrelated(grade_a, grade_b)
            earlier = joint.get(factor.reads, CONSTANT)
            joint[factor.reads] = own._replace(values=own.values * earlier.values)
        return FactorProduct(joint.values())

    def work_out_all(self) -> None:
        """Spare later calls the wait."""
        for grades in product(range(self._grades), repeat=2):
            self._work_out(*grades)

    def _covering(self, a: Position, b: Position) -> tuple[Position, Position]:
        nodes = self._table.node_count
        if self._grades == 1:
            a, b = (each._replace(node=each.node % nodes) for each in (a, b))
        if not self._known.all():
            met = (np.flatnonzero(np.bincount(each.node // nodes)).tolist() for each in (a, b))
            for grades in product(*met):
                self._work_out(*grades)
        return a, b

    def _block(self, *grades: int) -> tuple[slice, ...]:
        nodes = self._table.node_count
        return tuple(slice(grade * nodes, (grade + 1) * nodes) for grade in grades)

    def _work_out(self, grade_a: int, grade_b: int) -> None:
        if self._known[grade_a, grade_b]:
            return
        # In one order, so that swapping two events changes not even the rounding.
        factors, table = self.factor_product(*sorted((grade_a, grade_b))), self._table
        log_rates, (curves, kept, *_) = np.log(table.rates), self._distribution
        if not factors.constant:
            curves = product_thresholds(table, factors)
        if self._rule.keep is None:
            asked = np.full(curves.shape[:2], np.log(self._rule.fpr_per_route))
        else:
            kept = kept if factors.constant else product_kept(table, factors, curves.astype(float))
            asked = interpolate_rows(self._rule.keep, kept, log_rates)
        log_thresholds = interpolate_rows(asked, log_rates, curves)
        for block in (self._block(grade_a, grade_b), self._block(grade_b, grade_a)):
            self._curves[block], self._log_rates_asked[block] = curves, asked
            self._log_thresholds[block] = log_thresholds
        self._known[grade_a, grade_b] = self._known[grade_b, grade_a] = True
