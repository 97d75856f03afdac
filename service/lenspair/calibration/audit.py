"""What a rule really does to a given set of maps."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lenspair.calibration.turned_pairs import Sample, TurnedPairs, fold
from lenspair.decision.delay import DelayPrior, draw_delays
from lenspair.decision.judge import Judge
from lenspair.decision.rule import STATISTICS
from lenspair.sky.turning import earth_angle

_SNR_EDGES = (9, 15)
_SNR_CLASSES = ("SNR < 9", "SNR 9-15", "SNR > 15")
_ROC_RATES = np.geomspace(1e-4, 0.5, 14)
_ANGLE_BINS = 72
_UNRELATED_DRAWS, _LENSED_DRAWS = 4_000_000, 400_000
_RESAMPLINGS = 200

Estimate = dict[str, float | None]


class _Delays:
    """One population's delay factors, grouped by the angle through which the Earth turns."""

    def __init__(
        self, prior: DelayPrior, delays_s: NDArray[np.float64], angles: NDArray[Any]
    ) -> None:
        groups, factors = _angle_bin(fold(earth_angle(delays_s))), prior.bayes_factor(delays_s)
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

    The false-positive rate is a count. The share of lensed pairs kept weights the same pairs by
    their sky Bayes factor, which holds if the maps are calibrated posteriors.
    """

    def __init__(
        self, samples: Sequence[Sample], pairs: TurnedPairs, judge: Judge, seed: int
    ) -> None:
        rng, prior = np.random.default_rng(seed), judge.rule.prior
        significant = np.array([s.significant or judge.rule.pair_low_significance for s in samples])
        self._pairs = pairs = pairs.where(significant[pairs.first] | significant[pairs.second])
        self._judge = judge
        snrs, counts = np.array([(s.snr, min(s.detector_count, 3)) for s in samples]).T
        position = judge.table.locate(snrs, counts.astype(int))
        self._positions = [position.take(i.ravel()) for i in np.indices((len(snrs), len(snrs)))]
        self._classes = np.array(
            [
                f"{_SNR_CLASSES[band]}, {count:.0f} det."
                for band, count in zip(np.digitize(snrs, _SNR_EDGES), counts, strict=True)
            ]
        )
        self._size = size = len(samples)
        resampled = rng.multinomial(size, np.full(size, 1 / size), _RESAMPLINGS)
        self._multiplicities = np.vstack([np.ones(size), resampled])
        self._factors = pairs.values("sky_bayes_factor").astype(float)
        lenses = prior.reported_lenses
        delays = {"fpr": prior.draw_unrelated(_UNRELATED_DRAWS, rng)}
        delays |= {name: draw_delays(each, _LENSED_DRAWS, rng) for name, each in lenses.items()}
        self._populations = {name: _Delays(prior, d, pairs.angle) for name, d in delays.items()}

    def report(self) -> dict[str, Any]:
        """Measure the rule, overall and by class, and each statistic as a filter on its own."""
        tallies = self._tallies(self._judge)
        everything = np.ones((self._size, self._size), bool)
        classes = {name: self._classes == name for name in self._class_names()}
        judges = {name: self._variant(statistic=name, routes=("sky",)) for name in STATISTICS}
        alone = {name: self._tallies(judge) for name, judge in judges.items()}
        unsaturated = judges["cr90"].thresholds("cr90", *self._positions) < 1
        return {
            "events": self._size,
            "turned_pairs": len(self._factors),
            "mean_weight": float(self._factors.mean()),
            "rule": self._judge.description,
            **self._estimates(tallies, everything),
            "statistics": {name: self._estimates(each, everything) for name, each in alone.items()},
            "cr90_unsaturated": self._estimates(
                alone["cr90"], unsaturated.reshape(everything.shape)
            ),
            "classes": {
                name: {
                    "events": int(member.sum()),
                    **self._estimates(tallies, member | member[:, None]),
                }
                for name, member in classes.items()
            },
            "class_pairs": {
                f"{a} with {b}": self._estimates(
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
            tallies = [self._tallies(judge, ("fpr", kept)) for judge in judges]
            x, y = ([t[n][0].sum() / t[n][1].sum() for t in tallies] for n in ("fpr", kept))
            curves[label] = x, y
        return curves

    def _class_names(self) -> list[str]:
        ordered = [f"{band}, {count} det." for count in (1, 2, 3) for band in _SNR_CLASSES]
        return [name for name in ordered if name in self._classes]

    def _variant(self, **changes: Any) -> Judge:
        return Judge(replace(self._judge.rule, **changes), self._judge.table)

    def _tallies(
        self, judge: Judge, populations: Sequence[str] = ("fpr", "tpr", "tpr_galaxy", "tpr_cluster")
    ) -> dict[str, NDArray[np.float64]]:
        """For each population and pair of events, total the weight that passes, and all weight."""
        cells = self._pairs.first.astype(np.intp) * self._size + self._pairs.second
        by_sky, needed = np.zeros(len(cells), bool), np.full(len(cells), np.inf)
        for route, name in judge.deciding.items():
            thresholds = judge.thresholds(name, *self._positions)[cells]
            if route == "sky":
                by_sky = self._pairs.values(name) >= thresholds
            else:
                needed = thresholds / np.maximum(self._factors, 1e-300)
        tallies = {}
        for name in populations:
            delays = self._populations[name]
            weight = delays.weight * (1 if name == "fpr" else self._factors)
            passing = weight * np.maximum(by_sky, delays.share_reaching(needed))
            totals = [np.bincount(cells, each, self._size**2) for each in (passing, weight)]
            tallies[name] = np.array(totals, float).reshape(2, self._size, self._size)
        return tallies

    def _estimates(
        self, tallies: dict[str, NDArray[np.float64]], chosen: NDArray[np.bool_]
    ) -> Estimate:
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
