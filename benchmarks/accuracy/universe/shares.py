"""Measure how many of the planted lensed pairs are found, under release 1.1's rule and today's."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from background import O4, Trigger, background
from lenspair.report.notify.channels import FALSE_ALARMS_FOR_PEOPLE
from lenspair.scoring.judge import Judge
from lenspair.settings import Settings
from planting import DELAYS, is_faint, pair_count, plant
from play import Played, judged
from real_events import data_parser
from stored_maps import searched_probabilities

RULES = {"1.1": Settings(evidence=("mass", "signal")), "today": Settings()}
COLUMNS = ("Candidates", "Above 1 in 1,000", "Above 1 in 10,000", "Announced")
OUTRANKED = (1e-3, 1e-4)
PLACEMENTS, RESAMPLINGS = 4, 300


class Trial:
    """One rule's verdicts on the lensed pairs, and its ranks for unrelated significant events."""

    def __init__(self, judge: Judge, calendars: list[list[Trigger]]) -> None:
        self.judge, self.whole = judge, Played(judge, calendars[0])
        runs = [Played(judge, (t for t in each if t.alert.significant)) for each in calendars]
        self.unrelated = [np.array([pair.rank for pair in run.candidates]) for run in runs]
        self.pairs_in_each = len(runs[0].events) * (len(runs[0].events) - 1) / 2

    def verdicts(self, planted: list[list[Trigger]]) -> NDArray:
        """Return each pair's rank and false-alarm rate, which are 0 and infinite if it fails."""
        found = [(judged(self.judge, *images), images[1].for_scoring) for images in planted]
        rows = [
            (pair.rank, self.whole.false_alarm_rate(pair, later.posix_time))
            if pair.routes
            else (0, np.inf)
            for pair, later in found
        ]
        return np.reshape(rows, (-1, PLACEMENTS, 2))

    def shares(self, verdicts: NDArray, calendars: NDArray) -> list[float]:
        ranks, rates = verdicts.reshape(-1, 2).T
        unrelated = np.sort(np.concatenate([self.unrelated[each] for each in calendars]))[::-1]
        bars = [unrelated[int(s * self.pairs_in_each * len(calendars))] for s in OUTRANKED]
        heard = rates <= FALSE_ALARMS_FOR_PEOPLE
        return [*(np.mean(ranks > bar) for bar in (0, *bars)), np.mean(heard)]


def measure(data: Path, seeds: int) -> None:
    calendars = [list(background(data, O4, np.random.default_rng(seed))) for seed in range(seeds)]
    trials = [Trial(settings.judge(), calendars) for settings in RULES.values()]
    rng, faint = np.random.default_rng(0), np.array([is_faint(n) for n in range(pair_count())])
    print(f"| Second image | Delays | Rule | {' | '.join(COLUMNS)} |")
    for kind, pairs in {"significant": ~faint, "faint": faint}.items():
        for delays in DELAYS:
            chosen = np.repeat(np.flatnonzero(pairs), PLACEMENTS)
            planted = [plant(data, pair, delays, rng) for pair in chosen]
            verdicts = [trial.verdicts(planted) for trial in trials]
            # The first draw is the sample itself. Both rules see the same draws.
            counts = (pairs.sum(), seeds)
            draws = [[np.arange(count) for count in counts]]
            draws += [[rng.choice(count, count) for count in counts] for _ in range(RESAMPLINGS)]
            old, new = (
                100 * np.array([trial.shares(own[rows], runs) for rows, runs in draws])
                for trial, own in zip(trials, verdicts, strict=True)
            )
            for rule, each in zip((*RULES, "change"), (old, new, new - old), strict=True):
                cells = (f"{m:.1f} ± {e:.1f}" for m, e in zip(each[0], each.std(0), strict=True))
                print(f"| {kind} | {delays} | {rule} | {' | '.join(cells)} |", flush=True)


def main() -> None:
    parser = data_parser(__doc__)
    parser.add_argument("--seeds", type=int, default=8, help="how many calendars to fill")
    arguments = parser.parse_args()
    covered = searched_probabilities() <= 0.9
    print(f"The truth is in the 90% region of {covered.mean():.1%} of {len(covered)} maps.\n")
    measure(arguments.data, arguments.seeds)


if __name__ == "__main__":
    main()
