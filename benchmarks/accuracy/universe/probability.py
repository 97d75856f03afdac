"""Check the probability of lensing on O4's calendar, with lenses at a known rate and without."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray

from background import O4, background
from lenspair.scoring.pair import Pair
from lenspair.scoring.probability import LENSED_FRACTION, expected_lensed_pairs, rescaled
from lenspair.settings import Settings
from planting import DELAYS, is_faint, pair_count, plant
from play import Played, judged
from real_events import data_parser
from select_pairs import POPULATION, SIGNIFICANT_SNR

RAISED_FRACTION = 0.05
DECADES = (1e-3, 1e-2, 1e-1, 1)
PLACEMENTS = 8


def faint_for_each_significant() -> float:
    """Return how many of ler's pairs have one faint image, for each that has none."""
    population = np.load(POPULATION)
    loud, weight = (population["snr"] >= SIGNIFICANT_SNR).sum(axis=1), population["weight"]
    return weight[loud == 1].astype(float).sum() / weight[loud == 2].astype(float).sum()


def as_rows(pairs: list[Pair], weights: NDArray | float) -> NDArray:
    """Return the candidates' probabilities, delays and weights."""
    rows = [(p.lensing_probability, p.delay_s, bool(p.routes)) for p in pairs]
    probability, delay_s, passed = np.transpose(rows)
    return np.array([probability, delay_s, passed * weights])


def by_decade(lensed: NDArray, unrelated: NDArray, within_s: float = np.inf) -> NDArray:
    """Return the mean stated probability and the lensed share in each decade."""

    def total(rows: NDArray, values: NDArray | int = 1) -> NDArray:
        return np.histogram(rows[0], DECADES, weights=values * rows[2] * (rows[1] < within_s))[0]

    everything = np.hstack([lensed, unrelated])
    with np.errstate(invalid="ignore"):
        return np.array([total(everything, everything[0]), total(lensed)]) / total(everything)


def plot(curves: dict[str, NDArray], path: Path) -> None:
    figure = Figure((5.2, 4.6), layout="constrained")
    axes, ends = figure.subplots(), np.array([1e-3, 1])
    axes.fill_between(ends, ends / 2, ends * 2, color="0.9", label="Within a factor of 2")
    for name, curve in curves.items():
        axes.loglog(*curve, "o-", label=name)
    axes.set(xlabel="Stated probability", ylabel="Share that is lensed", xlim=ends, ylim=(5e-4, 1))
    axes.legend()
    figure.savefig(path, dpi=120)


def main() -> None:
    parser = data_parser(__doc__)
    parser.add_argument("--seeds", type=int, default=4, help="how many calendars to fill")
    parser.add_argument("--plot", type=Path)
    arguments = parser.parse_args()
    data, judge = arguments.data, Settings(lensed_fraction=RAISED_FRACTION).judge()
    rngs = map(np.random.default_rng, range(arguments.seeds))
    runs = [Played(judge, background(data, O4, rng)) for rng in rngs]
    unrelated = as_rows([pair for run in runs for pair in run.candidates], 1 / len(runs))
    signals = [
        sum(event.p_astro for event in runs[0].events.values() if event.significant == kind)
        for kind in (True, False)
    ]
    total = rescaled(unrelated[0], LENSED_FRACTION / RAISED_FRACTION) @ unrelated[2]
    expected = expected_lensed_pairs(*signals, LENSED_FRACTION)
    print(
        f"Without lenses the probabilities sum to {total:.3f}; {expected:.3f} pairs are expected."
    )

    # Each planted pair stands for its share of those that the raised fraction would give.
    pairs, rng = np.repeat(np.arange(pair_count()), PLACEMENTS), np.random.default_rng(0)
    faint = np.array([is_faint(pair) for pair in pairs])
    weights = np.where(faint, faint_for_each_significant() / faint.sum(), 1 / np.sum(~faint))
    curves = {}
    for delays in DELAYS:
        found = [judged(judge, *plant(data, pair, delays, rng)) for pair in pairs]
        lensed = as_rows(found, RAISED_FRACTION * signals[0] * weights)
        curves[f"{delays}'s delays"] = by_decade(lensed, unrelated)
        if delays == "ler":
            curves["ler's, under an hour apart"] = by_decade(lensed, unrelated, 3600)
    print(f"Stated probability and lensed share, at a lensed fraction of {RAISED_FRACTION}:")
    for name, curve in curves.items():
        print(f"{name:<28}", *(f"{stated:.2g}, {share:.2g};" for stated, share in curve.T))
    if arguments.plot:
        plot(curves, arguments.plot)


if __name__ == "__main__":
    main()
