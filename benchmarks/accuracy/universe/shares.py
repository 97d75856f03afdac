"""Measure how many planted lensed pairs are found, by lens model, delay and source of mass."""

from collections.abc import Iterator
from itertools import islice, pairwise
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from background import O4, Trigger, background
from knowledge import SOURCES, knowing
from lenspair.report.notify.channels import FALSE_ALARMS_FOR_PEOPLE
from lenspair.scoring.factors.delay import ALIGNED_WITHIN_S, DAY_S
from lenspair.settings import Settings
from planting import MODELS, MONTH_S, SIMULATIONS, lensed_pairs, phase_s
from play import Played, judged
from real_events import data_parser
from stored_maps import searched_probabilities

COLUMNS = ("Candidates", "Top 1 in 1,000", "Top 1 in 10,000", "Announced")
OUTRANKED = (1e-3, 1e-4)
DELAYS = ("under 90 minutes", "under a day", "under a month", "longer")
DELAY_EDGES_S = (0, ALIGNED_WITHIN_S, DAY_S, MONTH_S, np.inf)
PLANTED, RESAMPLINGS = 900, 200

Planted = list[list[Trigger]]
_VERDICT = [("pair", "U12"), ("delay_s", float), ("rank", float), ("false_alarm_rate", float)]


class Trial:
    """The default rule on some calendars, with the masses that one source gives."""

    def __init__(self, data: Path, source: str, calendars: list[list[Trigger]]) -> None:
        self.data, self.source, self.judge = data, source, Settings().judge()
        self.whole = Played(self.judge, self._informed(calendars[0]))
        significant = ([t for t in each if t.alert.significant] for each in calendars)
        runs = [Played(self.judge, self._informed(each)) for each in significant]
        self.unrelated = [np.array([pair.rank for pair in run.candidates]) for run in runs]
        self.pairs_in_each = len(runs[0].events) * (len(runs[0].events) - 1) / 2

    def verdicts(self, planted: Planted) -> NDArray:
        """Judge each pair. One that fails has a rank of 0, and an infinite false-alarm rate."""
        rows = []
        for first, second in map(self._informed, planted):
            pair = judged(self.judge, first, second)
            rate = self.whole.false_alarm_rate(pair, second.for_scoring.posix_time)
            figures = (pair.rank, rate) if pair.routes else (0, np.inf)
            rows.append((first.source, pair.delay_s, *figures))
        return np.array(rows, _VERDICT)

    def cells(self, verdicts: NDArray) -> Iterator[str]:
        """Write each share with its error, from resampling the localized pairs and calendars."""
        rng, (_, pairs) = np.random.default_rng(0), np.unique(verdicts["pair"], return_inverse=True)
        seeds = len(self.unrelated)
        shares = self._shares(verdicts, np.ones(len(pairs)), np.arange(seeds))
        draws = [
            self._shares(
                verdicts, rng.exponential(size=len(pairs))[pairs], rng.choice(seeds, seeds)
            )
            for _ in range(RESAMPLINGS)
        ]
        return (f"{m:.1f} ± {e:.1f}" for m, e in zip(shares, np.std(draws, axis=0), strict=True))

    def _shares(self, verdicts: NDArray, weights: NDArray, calendars: NDArray) -> NDArray:
        unrelated = np.sort(np.concatenate([self.unrelated[each] for each in calendars]))[::-1]
        bars = [unrelated[int(s * self.pairs_in_each * len(calendars))] for s in OUTRANKED]
        found = [verdicts["rank"] > bar for bar in (0, *bars)]
        found.append(verdicts["false_alarm_rate"] <= FALSE_ALARMS_FOR_PEOPLE)
        return 100 * np.average(found, axis=1, weights=weights)

    def _informed(self, triggers: list[Trigger]) -> list[Trigger]:
        return [knowing(self.data, self.source, trigger) for trigger in triggers]


def report(title: str, trial: Trial, planted: dict[tuple[str, bool], Planted]) -> None:
    passed = np.mean(list(map(len, trial.unrelated))) / trial.pairs_in_each
    print(f"\n{title}; {passed:.2%} of unrelated significant pairs pass")
    print(f"| Images | Pairs | {' | '.join(COLUMNS)} |")
    for kind, faint in (("significant", False), ("one faint", True)):
        rows = {m: trial.verdicts(planted[m, faint]) for m in MODELS if (m, faint) in planted}
        pooled = np.concatenate([rows[model] for model in SIMULATIONS])
        for name, (low, high) in zip(DELAYS, pairwise(DELAY_EDGES_S), strict=True):
            rows[name] = pooled[(low < pooled["delay_s"]) & (pooled["delay_s"] <= high)]
        rows["over a day"], rows["all three simulations"] = (
            pooled[pooled["delay_s"] > DAY_S],
            pooled,
        )
        for name, verdicts in rows.items():
            print(f"| {kind} | {name} | {' | '.join(trial.cells(verdicts))} |", flush=True)
        aligned = np.abs(phase_s(rows["over a day"]["delay_s"])) < ALIGNED_WITHIN_S
        print(f"{aligned.mean():.0%} of those over a day apart are within 90 sidereal minutes.")


def main() -> None:
    parser = data_parser(__doc__)
    parser.add_argument("--seeds", type=int, default=8, help="how many calendars to fill")
    parser.add_argument("--sources", nargs="*", choices=SOURCES, default=SOURCES)
    arguments = parser.parse_args()
    data, rng = arguments.data, np.random.default_rng(0)
    covered = searched_probabilities() <= 0.9
    print(f"The truth is in the 90% region of {covered.mean():.1%} of {len(covered)} maps.")
    kinds = [(model, False) for model in MODELS] + [(model, True) for model in SIMULATIONS]
    planted = {
        (model, faint): list(islice(lensed_pairs(data, model, rng, faint=faint), PLANTED))
        for model, faint in kinds
    }

    def calendars(*, virgo: bool) -> list[list[Trigger]]:
        rngs = map(np.random.default_rng, range(arguments.seeds))
        return [list(background(data, O4, each, virgo=virgo)) for each in rngs]

    o4 = calendars(virgo=True)
    for source in arguments.sources:
        report(f"Masses from {source}", Trial(data, source, o4), planted)
    report("As in IR1: LIGO alone, and bins", Trial(data, "bins", calendars(virgo=False)), planted)


if __name__ == "__main__":
    main()
