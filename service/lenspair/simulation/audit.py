"""What a rule really does to a given set of maps."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lenspair.errors import InputError
from lenspair.events.event import SAME_SIGNAL_S
from lenspair.scoring.factors.delay import YEAR_S, DelayFactor, DelayPrior, draw_delays
from lenspair.scoring.factors.signal import SignalFactor
from lenspair.scoring.judge import Columns, Judge
from lenspair.scoring.rule import STATISTICS
from lenspair.simulation.turned_pairs import Sample, TurnedPairs, either_way
from lenspair.sky.turning import earth_angle

_SNR_EDGES = (9, 15)
_SNR_CLASSES = ("SNR < 9", "SNR 9-15", "SNR > 15")
_ROC_RATES = np.geomspace(1e-4, 0.5, 14)
_ANGLE_BINS = 72
_UNRELATED_DRAWS, _LENSED_DRAWS = 4_000_000, 400_000
_RESAMPLINGS = 200
_SPAN_YEARS = (0.01, 100.0)

Estimate = dict[str, float | None]


class _Delays:
    """One population's delay factors, grouped by the angle through which the Earth turns."""

    def __init__(
        self, prior: DelayPrior, delays_s: NDArray[np.float64], angles: NDArray[Any]
    ) -> None:
        groups, factors = (
            _angle_bin(either_way(earth_angle(delays_s))),
            prior.bayes_factor(delays_s),
        )
        self._factors = [np.sort(factors[groups == group]) for group in range(_ANGLE_BINS)]
        pair_groups = _angle_bin(angles)
        self._pairs = [np.flatnonzero(pair_groups == group) for group in range(_ANGLE_BINS)]
        self.weight = (np.bincount(groups, minlength=_ANGLE_BINS) / len(groups))[pair_groups]
        """How common each pair's angle is in this population."""

    def share_reaching(self, needed: NDArray[np.float64]) -> NDArray[np.float64]:
        """Of the delays that give each pair's angle, return the share with the factor it needs."""
        shares = np.zeros(len(needed))
        for factors, pairs in zip(self._factors, self._pairs, strict=True):
            if len(factors):
                shares[pairs] = 1 - np.searchsorted(factors, needed[pairs]) / len(factors)
        return shares


class Audit:
    """Rates over turned pairs, with uncertainties from resampling the events.

    The false-positive rate is a count. With ``own_times`` it uses the events' own delays, and
    otherwise those of steady observing for ``span_years``. The share of lensed pairs kept weights
    the same pairs by their Bayes factor, which holds if maps and masses are calibrated posteriors.
    """

    def __init__(
        self,
        samples: Sequence[Sample],
        pairs: TurnedPairs,
        judge: Judge,
        seed: int,
        *,
        own_times: bool = False,
    ) -> None:
        rng, prior = np.random.default_rng(seed), judge.rule.prior
        self._judge, self._own_times = judge, own_times
        self._size = size = len(samples)
        self._turns = len(pairs.first) / (size * (size - 1) / 2)
        events = judge.columns([sample.for_scoring for sample in samples])
        self._delays_s = np.abs(events.posix_time - events.posix_time[:, None]).ravel()
        significant = events.significant | judge.rule.pair_low_significance
        may_pair = (significant | significant[:, None]).ravel() & (self._delays_s > SAME_SIGNAL_S)
        self._pairs = pairs = pairs.where(may_pair[self._cells_of(pairs)])
        self._cells = self._cells_of(pairs)
        if not len(self._cells):
            raise InputError("an audit needs at least two events with maps that may pair")
        self._positions = [events.position.take(i.ravel()) for i in np.indices((size, size))]
        rows = [judge.factor_values(events.take([row]), events) for row in range(size)]
        self._evidence = {name: np.concatenate([row[name] for row in rows]) for name in rows[0]}
        self._evidence[DelayFactor.column] = np.ones(size**2)
        weights = np.array([sample.weight for sample in samples])
        self._weights = np.outer(weights, weights).ravel()
        snrs, counts = np.array([(s.snr, min(s.detector_count, 3)) for s in samples]).T
        self._classes = np.array(
            [
                f"{_SNR_CLASSES[band]}, {count:.0f} det."
                for band, count in zip(np.digitize(snrs, _SNR_EDGES), counts, strict=True)
            ]
        )
        resampled = rng.multinomial(size, np.full(size, 1 / size), _RESAMPLINGS)
        self._multiplicities = np.vstack([np.ones(size), resampled])
        self._factors = pairs.values("sky_bayes_factor").astype(float)
        lenses = prior.reported_lenses
        delays = {"fpr": prior.draw_unrelated(_UNRELATED_DRAWS, rng)}
        delays |= {name: draw_delays(each, _LENSED_DRAWS, rng) for name, each in lenses.items()}
        self._populations = {name: _Delays(prior, d, pairs.angle) for name, d in delays.items()}

    def report(self) -> dict[str, Any]:
        """Measure the rule, overall and by class, and each statistic as a filter on its own."""
        tallies = self.tallies()
        everything = np.ones((self._size, self._size), bool)
        classes = {name: self._classes == name for name in self._class_names()}
        judges = {name: self._variant(statistic=name, routes=("sky",)) for name in STATISTICS}
        alone = {name: self.tallies(judge) for name, judge in judges.items()}
        unsaturated = judges["cr90"].thresholds("cr90", *self._positions) < 1
        return {
            "events": self._size,
            "turned_pairs": len(self._factors),
            "mean_weight": float(self._factors.mean()),
            "rule": self._judge.description,
            **self.estimates(tallies, everything),
            **self._chance(),
            "statistics": {name: self.estimates(each, everything) for name, each in alone.items()},
            "cr90_unsaturated": self.estimates(
                alone["cr90"], unsaturated.reshape(everything.shape)
            ),
            "classes": {
                name: {
                    "events": int(member.sum()),
                    **self.estimates(tallies, member | member[:, None]),
                }
                for name, member in classes.items()
            },
            "class_pairs": {
                f"{a} with {b}": self.estimates(
                    tallies, np.outer(classes[a], classes[b]) | np.outer(classes[b], classes[a])
                )
                for a, b in combinations_with_replacement(classes, 2)
            },
        }

    def roc_curves(self) -> dict[str, tuple[list[float], list[float]]]:
        """Trace the rate obtained against the share kept, as ``fpr`` runs over its range."""
        variants: dict[str, tuple[str, dict[str, Any]]] = {
            name: ("tpr", {"statistic": name, "routes": ("sky",)}) for name in STATISTICS
        }
        both = {"routes": ("sky", "delay")}
        variants["both routes, galaxy lenses"] = "tpr_galaxy", both
        variants["both routes, cluster lenses"] = "tpr_cluster", both
        curves = {}
        for label, (kept, changes) in variants.items():
            judges = (self._variant(fpr=float(rate), keep=None, **changes) for rate in _ROC_RATES)
            tallies = [self.tallies(judge, ("fpr", kept)) for judge in judges]
            x, y = ([t[n][0].sum() / t[n][1].sum() for t in tallies] for n in ("fpr", kept))
            curves[label] = x, y
        return curves

    def _class_names(self) -> list[str]:
        ordered = [f"{band}, {count} det." for count in (1, 2, 3) for band in _SNR_CLASSES]
        return [name for name in ordered if name in self._classes]

    def _variant(self, **changes: Any) -> Judge:
        return Judge(replace(self._judge.rule, **changes), self._judge.table)

    def _cells_of(self, pairs: TurnedPairs) -> NDArray[np.intp]:
        return pairs.first.astype(np.intp) * self._size + pairs.second

    def _chance(self) -> dict[str, float | None]:
        """Compare the events' own times with steady observing."""
        weights, own = (
            self._weights[self._cells],
            self._passing_at_own_times(self._judge, self._evidence),
        )
        steady = self._populations["fpr"]
        by_sky, needed = self._needs(self._judge, self._evidence)
        passing = np.maximum(by_sky, steady.share_reaching(needed))
        return {
            "fpr_own_times": float(np.average(own, weights=weights)),
            "fpr_steady": float(np.average(passing, weights=weights * steady.weight)),
            "fpr_real_signals": self._real_signal_rate(self._judge),
            "expected_chance_candidates": float(weights @ own / self._turns),
            "span_years_for_fpr": self._span_for_fpr(),
        }

    def _real_signal_rate(self, judge: Judge) -> float:
        """Return the rate that ``fpr`` promises: among real signals, here at their own times."""
        both_real = self._evidence.get(SignalFactor.column, 1)
        certain = self._evidence | {SignalFactor.column: np.ones(self._size**2)}
        weights = (self._weights * both_real)[self._cells]
        return float(np.average(self._passing_at_own_times(judge, certain), weights=weights))

    def _span_for_fpr(self) -> float | None:
        """Find the ``span_years`` that gives these events the rate asked for, if any does."""
        rule = self._judge.rule
        if "delay" not in rule.routes_in_use:
            return None

        def too_many(years: float) -> bool:
            judge = self._variant(prior=replace(rule.prior, span_s=years * YEAR_S))
            return self._real_signal_rate(judge) > rule.fpr

        low, high = _SPAN_YEARS
        if too_many(low) or not too_many(high):
            return None
        while high > 1.03 * low:
            middle = math.sqrt(low * high)
            low, high = (low, middle) if too_many(middle) else (middle, high)
        return float(f"{math.sqrt(low * high):.2g}")

    def _needs(
        self, judge: Judge, evidence: Columns
    ) -> tuple[NDArray[np.bool_], NDArray[np.float64]]:
        """Say which turned pairs pass the sky route, and what delay factor would pass each."""
        by_sky, needed = np.zeros(len(self._cells), bool), np.full(len(self._cells), np.inf)
        for route, name in judge.deciding.items():
            thresholds = judge.thresholds(name, *self._positions) / judge.multiplier(name, evidence)
            if route == "sky":
                by_sky = self._pairs.values(name) >= thresholds[self._cells]
            else:
                needed = thresholds[self._cells] / np.maximum(self._factors, 1e-200)
        return by_sky, needed

    def _passing_at_own_times(self, judge: Judge, evidence: Columns) -> NDArray[np.bool_]:
        by_sky, needed = self._needs(judge, evidence)
        return by_sky | (judge.rule.prior.bayes_factor(self._delays_s)[self._cells] >= needed)

    def tallies(
        self,
        judge: Judge | None = None,
        populations: Sequence[str] = ("fpr", "tpr", "tpr_galaxy", "tpr_cluster"),
    ) -> dict[str, NDArray[np.float64]]:
        """For each population and pair of events, total the weight that passes, and all weight."""
        judge = judge or self._judge
        cells, (by_sky, needed) = self._cells, self._needs(judge, self._evidence)
        lensed = self._factors * math.prod(self._evidence.values(), start=self._weights)[cells]
        tallies = {}
        for name in populations:
            delays = self._populations[name]
            if name == "fpr" and self._own_times:
                weight = self._weights[cells]
                passing = weight * self._passing_at_own_times(judge, self._evidence)
            else:
                weight = delays.weight * (self._weights[cells] if name == "fpr" else lensed)
                passing = weight * np.maximum(by_sky, delays.share_reaching(needed))
            totals = [np.bincount(cells, each, self._size**2) for each in (passing, weight)]
            tallies[name] = np.array(totals, float).reshape(2, self._size, self._size)
        return tallies

    def estimates(
        self, tallies: dict[str, NDArray[np.float64]], chosen: NDArray[np.bool_]
    ) -> Estimate:
        """Measure each rate on the pairs that a square mask of the samples chooses."""
        estimates: Estimate = {}
        for name, tally in tallies.items():
            counts = self._multiplicities
            passing, total = (((counts @ (each * chosen)) * counts).sum(axis=1) for each in tally)
            rates = passing[total > 0] / total[total > 0]
            estimates[name] = float(rates[0]) if total[0] > 0 else None
            estimates[f"{name}_sd"] = float(rates[1:].std()) if len(rates) > 2 else None
        return estimates


def _angle_bin(angles: NDArray[Any]) -> NDArray[np.intp]:
    return np.minimum((angles / np.pi * _ANGLE_BINS).astype(np.intp), _ANGLE_BINS - 1)
