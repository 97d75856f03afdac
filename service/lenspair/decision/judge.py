"""A rule and a calibration table, applied to pairs."""

import hashlib
import json
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lenspair.decision.delay_route import bayes_factor_thresholds
from lenspair.decision.pair import Pair, Route
from lenspair.decision.rule import STATISTICS, Rule
from lenspair.decision.table import FLOOR, Position, ThresholdTable, interpolate, interpolate_rows
from lenspair.sky.statistics import Overlap

_ROUTES_BY_BITS: tuple[tuple[Route, ...], ...] = ((), ("sky",), ("delay",), ("sky", "delay"))
# Absorbs the rounding of an interpolated logarithm, so that a threshold of 1 can be met.
_ROUNDING = 1e-9


class Judge:
    """Thresholds and verdicts under one rule."""

    def __init__(self, rule: Rule, table: ThresholdTable) -> None:
        self.rule = rule
        self.table = table
        self.description = rule.describe() | {"calibration": table.id}
        self.id = hashlib.sha256(json.dumps(self.description).encode()).hexdigest()[:12]
        self._log_rates = np.log(table.rates)
        self.log_rate_asked: dict[str, NDArray[np.float64]] = {
            name: self._log_rate_by_node(name) for name in STATISTICS
        }
        self._curves: dict[str, NDArray[np.floating]] = {
            name: table.distributions[name].log_thresholds for name in STATISTICS
        }
        if "delay" in rule.routes_in_use:
            self.log_rate_asked["bayes_factor"] = self.log_rate_asked["sky_bayes_factor"]
            self._curves["bayes_factor"] = bayes_factor_thresholds(table, rule.prior)
        self._log_thresholds = {
            name: interpolate_rows(self.log_rate_asked[name], self._log_rates, curves)
            for name, curves in self._curves.items()
        }

    @property
    def deciding(self) -> dict[Route, str]:
        """The statistic of each route in use."""
        names = {"sky": self.rule.statistic, "delay": "bayes_factor"}
        return {route: names[route] for route in self.rule.routes_in_use}

    def thresholds(self, statistic: str, a: Position, b: Position) -> NDArray[np.float64]:
        """Return the value that a statistic must reach."""
        values = np.exp(interpolate(self._log_thresholds[statistic], a, b))
        if self.rule.keep is not None:
            # Pairs with no overlap must pass too, if fewer than ``keep`` lensed ones have any.
            values[values < FLOOR * 1.001] = 0
        return np.where(np.abs(values - 1) < _ROUNDING, 1, values)

    def pairs(
        self,
        ids: Sequence[tuple[str, str]],
        delays_s: NDArray[np.float64],
        overlaps: NDArray[np.float64],
        a: Position,
        b: Position,
        *,
        candidates_only: bool = False,
    ) -> list[Pair]:
        """Judge pairs from their rows of `Overlap` values. An unknown delay is NaN."""
        values = dict(zip(Overlap._fields, overlaps.T, strict=True))
        values["delay_s"] = delays_s
        values["delay_bayes_factor"] = self.rule.prior.bayes_factor(delays_s)
        values["bayes_factor"] = values["sky_bayes_factor"] * values["delay_bayes_factor"]
        values["bayes_factor_threshold"] = np.full(len(ids), np.nan)
        for name in self._curves:
            values[f"{name}_threshold"] = self.thresholds(name, a, b)
        passed = np.zeros(len(ids), int)
        for route, name in self.deciding.items():
            passed += _ROUTES_BY_BITS.index((route,)) * (
                values[name] >= values[f"{name}_threshold"]
            )

        rows = np.flatnonzero(passed) if candidates_only else np.arange(len(ids))
        values = {name: column[rows] for name, column in values.items()}
        a, b = a.take(rows), b.take(rows)
        values["false_positive_probability"] = self._false_positive_probability(values, a, b)
        columns: dict[str, Any] = {name: _with_none(column) for name, column in values.items()}
        columns["first"], columns["second"] = (
            [ids[row][i] for row in rows.tolist()] for i in (0, 1)
        )
        columns["clamped"] = (a.clamped | b.clamped).tolist()
        columns["routes"] = [_ROUTES_BY_BITS[bits] for bits in passed[rows]]
        columns["rule_id"] = [self.id] * len(rows)
        return list(map(Pair._make, zip(*(columns[name] for name in Pair._fields), strict=True)))

    def _log_rate_by_node(self, name: str) -> NDArray[np.float64]:
        kept = self.table.distributions[name].kept
        if self.rule.keep is None:
            return np.full(kept.shape[:2], np.log(self.rule.fpr_per_route))
        return interpolate_rows(self.rule.keep, kept, self._log_rates)

    def _false_positive_probability(
        self, values: dict[str, NDArray[np.float64]], a: Position, b: Position
    ) -> NDArray[np.float64]:
        """Return the lowest ``fpr`` at which each pair would be a candidate."""
        rates = []
        for name in self.deciding.values():
            curves = interpolate(self._curves[name], a, b)
            log_values = np.log(np.maximum(np.nan_to_num(values[name]), FLOOR / 2))
            rates.append(np.exp(interpolate_rows(-log_values, -curves, self._log_rates)))
        return np.asarray(np.minimum(len(rates) * np.min(rates, axis=0), 1.0))


def _with_none(column: NDArray[np.float64]) -> list[float | None]:
    return [None if value != value else value for value in column.tolist()]
