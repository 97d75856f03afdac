"""A rule and a calibration table, applied to pairs."""

import hashlib
import json
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lenspair.events.event import ScoringEvent
from lenspair.events.runs import signal_rates
from lenspair.events.snr import PE_SHARPENING
from lenspair.scoring.columns import EventColumns
from lenspair.scoring.factors import FACTORS
from lenspair.scoring.factors.delay import DelayFactor
from lenspair.scoring.pair import Pair, Route
from lenspair.scoring.probability import lensing_probability
from lenspair.scoring.rule import PAPER_STATISTICS, STATISTICS, Rule
from lenspair.scoring.table import Position, ThresholdTable
from lenspair.scoring.thresholds import Thresholds
from lenspair.sky.statistics import Overlap

Columns = Mapping[str, NDArray[np.float64]]

_ROUTES_BY_BITS: tuple[tuple[Route, ...], ...] = ((), ("sky",), ("delay",), ("sky", "delay"))


class Judge:
    """Thresholds and verdicts under one rule."""

    def __init__(self, rule: Rule, table: ThresholdTable) -> None:
        self.rule = rule
        self.table = table
        self.description = rule.describe() | {"calibration": table.id}
        self.id = hashlib.sha256(json.dumps(self.description).encode()).hexdigest()[:12]
        self.factors = rule.factors
        self._readers = {factor.reads: factor for factor in self.factors}
        sky = "sky_bayes_factor"
        self.limits = {name: Thresholds(rule, table, name) for name in PAPER_STATISTICS} | {
            sky: Thresholds(rule, table, sky, rule.sky_route_factors)
        }
        self.plain_sky_limits = Thresholds(rule, table, sky)
        if "delay" in rule.routes_in_use:
            self.limits["bayes_factor"] = Thresholds(rule, table, sky, self.factors)

    def __reduce__(self) -> tuple[Any, ...]:
        # The thresholds are quicker to work out again than to send to a worker.
        return Judge, (self.rule, self.table)

    @property
    def deciding(self) -> dict[Route, str]:
        """The statistic of each route in use."""
        names = {"sky": self.rule.statistic, "delay": "bayes_factor"}
        return {route: names[route] for route in self.rule.routes_in_use}

    def columns(self, events: Sequence[ScoringEvent]) -> EventColumns:
        """Place events on the table's grid, and gather what each factor keeps of them."""
        # Without evidence, only what the first release's SNR from area did by itself.
        sharper = [m.pe_map and (bool(self.rule.evidence) or m.snr_guessed) for m in events]
        snrs = np.array([m.snr for m in events]) * np.where(sharper, PE_SHARPENING, 1)
        position = self.table.locate(snrs, np.array([m.detector_count for m in events], int))
        graded = any(factor.graded for factor in self.factors)
        grades = np.array([event.mass_grade * graded for event in events], np.intp)
        return EventColumns(
            position._replace(node=position.node + grades * self.table.node_count),
            {name: reader.features(events) for name, reader in self._readers.items()},
            np.array([m.posix_time for m in events], float),
            np.array([m.significant for m in events], bool),
            np.array([m.p_astro for m in events], float),
            signal_rates(self.rule.runs, np.array([m.posix_time for m in events], float)),
            np.array([m.signal_key for m in events], object),
        )

    def position(self, snr: float, detector_count: int, mass_grade: int) -> Position:
        """Place a kind of event on the grid."""
        event = ScoringEvent(
            "", 0, snr, detector_count, True, False, "", b"", mass_grade=mass_grade
        )
        return self.columns([event]).position

    def factor_values(self, a: EventColumns, b: EventColumns) -> dict[str, NDArray[np.float64]]:
        """Return each factor in use, by its column. ``a`` may be one event for all of ``b``."""
        return {f.column: f.values(a.features[f.reads], b.features[f.reads]) for f in self.factors}

    def multiplier(self, statistic: str, factors: Columns) -> NDArray[np.float64] | int:
        """Return what the sky's statistic is multiplied by before it meets a threshold."""
        return math.prod(factors[factor.column] for factor in self.limits[statistic].factors)

    def thresholds(self, statistic: str, a: Position, b: Position) -> NDArray[np.float64]:
        """Return the value that a statistic must reach, where the other factors come to 1."""
        return self.limits[statistic].at(a, b)

    def pairs_of(
        self,
        ids: Sequence[tuple[str, str]],
        overlaps: NDArray[np.float64],
        a: EventColumns,
        b: EventColumns,
        *,
        candidates_only: bool = False,
    ) -> list[Pair]:
        """Judge each two events, in either order. ``a`` may be one for all of ``b``."""
        delays_s = np.abs(np.round(a.posix_time - b.posix_time, 6))
        position = a.position.take(np.arange(len(ids)) % len(a.posix_time))
        return self.pairs(
            *(ids, delays_s, overlaps, position, b.position),
            candidates_only=candidates_only,
            factors=self.factor_values(a, b),
            events=(a, b),
        )

    def pairs(
        self,
        ids: Sequence[tuple[str, str]],
        delays_s: NDArray[np.float64],
        overlaps: NDArray[np.float64],
        a: Position,
        b: Position,
        *,
        candidates_only: bool = False,
        factors: Columns | None = None,
        events: tuple[EventColumns, EventColumns] | None = None,
    ) -> list[Pair]:
        """Judge pairs from their `Overlap` rows and `factor_values`. An unknown delay is NaN."""
        values = {factor.column: np.ones(len(ids)) for factor in FACTORS}
        values |= factors or {DelayFactor.column: self.rule.prior.bayes_factor(delays_s)}
        values |= dict(zip(Overlap._fields, overlaps.T, strict=True))
        values["delay_s"] = delays_s
        others = math.prod(values[factor.column] for factor in self.factors)
        values["bayes_factor"] = values["sky_bayes_factor"] * others
        values["bayes_factor_threshold"] = values["lensing_probability"] = np.full(len(ids), np.nan)
        if events:
            values["lensing_probability"] = lensing_probability(
                values["bayes_factor"], *events, self.rule.prior, self.rule.lensed_fraction
            )
        for name in self.limits:
            values[f"{name}_threshold"] = self.thresholds(name, a, b) / self._unreported(
                name, values
            )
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
        columns["pair_id"] = _pair_ids(*events)[rows] if events else [None] * len(rows)
        columns["rule_id"] = [self.id] * len(rows)
        return list(map(Pair._make, zip(*(columns[name] for name in Pair._fields), strict=True)))

    def _unreported(self, statistic: str, values: Columns) -> NDArray[np.float64] | int:
        """Return the factors that a route judges, but its reported statistic does not hold."""
        return self.multiplier(statistic, values) if statistic in STATISTICS else 1

    def _false_positive_probability(
        self, values: Columns, a: Position, b: Position
    ) -> NDArray[np.float64]:
        """Return the lowest ``fpr`` at which each pair would be a candidate."""
        rates = [
            self.limits[name].rate_reaching(values[name] * self._unreported(name, values), a, b)
            for name in self.deciding.values()
        ]
        return np.asarray(np.minimum(len(rates) * np.min(rates, axis=0), 1.0))


def _with_none(column: NDArray[np.float64]) -> list[float | None]:
    return [None if value != value else value for value in column.tolist()]


def _pair_ids(a: EventColumns, b: EventColumns) -> NDArray[np.object_]:
    """Join the two signals' keys, the lower first; None if one has no time."""
    keys = zip(*np.broadcast_arrays(a.signal_key, b.signal_key), strict=True)
    return np.array(["-".join(sorted(both)) if all(both) else None for both in keys], object)
