"""A rule and a calibration table, applied to pairs."""

import hashlib
import json
import math
from collections.abc import Collection, Mapping, Sequence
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

    def __init__(
        self, rule: Rule, table: ThresholdTable, chosen: Mapping[str, Any] | None = None
    ) -> None:
        self.rule = rule
        self.table = table
        self.description = rule.describe() | {"calibration": table.id}
        self.id = hashlib.sha256(json.dumps(self.description).encode()).hexdigest()[:12]
        self.stored = self.description | ({} if chosen is None else {"chosen": chosen})
        """What an archive keeps, to rebuild this from the settings that were chosen."""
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

    @property
    def log_rate_asked(self) -> dict[str, NDArray[np.float64]]:
        """ln of the share of unrelated pairs that each statistic may pass, if no mass is known."""
        return {name: limits.log_rates_asked() for name, limits in self.limits.items()}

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
        also: Collection[tuple[str, str]] = (),
    ) -> list[Pair]:
        """Judge n pairs from their `Overlap` rows, shape (n, 5). ``a`` may be one for all of ``b``.

        With ``candidates_only``, those that fail are left out, unless they are named in ``also``.
        """
        a_position = a.position.take(np.arange(len(ids)) % len(a.posix_time))
        delays_s = np.abs(np.round(a.posix_time - b.posix_time, 6))
        values = self._statistics(
            delays_s, overlaps, a_position, b.position, self.factor_values(a, b)
        )
        values["lensing_probability"] = lensing_probability(
            values["bayes_factor"], a, b, self.rule.prior, self.rule.lensed_fraction
        )
        wanted = self._passed(values) > 0 if candidates_only else np.ones(len(ids), bool)
        if also:
            wanted |= np.array([each in also for each in ids])
        rows = np.flatnonzero(wanted)
        return self._as_pairs(
            [ids[row] for row in rows.tolist()],
            {name: column[rows] for name, column in values.items()},
            (a_position.take(rows), b.position.take(rows)),
            _pair_ids(a, b, rows),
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
    ) -> list[Pair]:
        """Judge pairs of which only the places on the grid are known. An unknown delay is NaN."""
        factors = factors or {DelayFactor.column: self.rule.prior.bayes_factor(delays_s)}
        values = self._statistics(delays_s, overlaps, a, b, factors)
        pairs = self._as_pairs(ids, values, (a, b), [None] * len(ids))
        return [pair for pair in pairs if pair.routes or not candidates_only]

    def _statistics(
        self,
        delays_s: NDArray[np.float64],
        overlaps: NDArray[np.float64],
        a: Position,
        b: Position,
        factors: Columns,
    ) -> dict[str, NDArray[np.float64]]:
        """Return each statistic and its threshold, shape (n,), by its field of `Pair`."""
        values = {factor.column: np.ones(len(delays_s)) for factor in FACTORS} | dict(factors)
        values |= dict(zip(Overlap._fields, overlaps.T, strict=True))
        values["delay_s"] = delays_s
        others = math.prod(values[factor.column] for factor in self.factors)
        values["bayes_factor"] = values["sky_bayes_factor"] * others
        unknown = np.full(len(delays_s), np.nan)
        values["bayes_factor_threshold"] = values["lensing_probability"] = unknown
        for name in self.limits:
            threshold = self.thresholds(name, a, b)
            values[f"{name}_threshold"] = threshold / self._unreported(name, values)
        return values

    def _passed(self, values: Columns) -> NDArray[np.int_]:
        """Return each pair's place in `_ROUTES_BY_BITS`."""
        bits = np.zeros(len(values["delay_s"]), int)
        for route, name in self.deciding.items():
            reached = values[name] >= values[f"{name}_threshold"]
            bits[reached] += _ROUTES_BY_BITS.index((route,))
        return bits

    def _as_pairs(
        self,
        ids: Sequence[tuple[str, str]],
        values: Columns,
        positions: tuple[Position, Position],
        pair_ids: Sequence[str | None],
    ) -> list[Pair]:
        a, b = positions
        columns: dict[str, Sequence[Any]] = {
            name: _with_none(each) for name, each in values.items()
        }
        columns |= {
            "first": [first for first, _ in ids],
            "second": [second for _, second in ids],
            "false_positive_probability": _with_none(
                self._false_positive_probability(values, a, b)
            ),
            "clamped": (a.clamped | b.clamped).tolist(),
            "routes": [_ROUTES_BY_BITS[bits] for bits in self._passed(values).tolist()],
            "pair_id": pair_ids,
            "rule_id": [self.id] * len(ids),
        }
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


def _pair_ids(a: EventColumns, b: EventColumns, rows: NDArray[np.intp]) -> list[str | None]:
    """Join the two signals' keys, the lower first; None if one has no time."""
    keys = (each[rows] for each in np.broadcast_arrays(a.signal_key, b.signal_key))
    return ["-".join(sorted(both)) if all(both) else None for both in zip(*keys, strict=True)]
