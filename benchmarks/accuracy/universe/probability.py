"""Check the probability of lensing on O4's calendar, with lenses at a known rate and without."""

from functools import partial
from itertools import islice
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray

from background import O4, background
from knowledge import SOURCES, knowing
from lenspair.scoring.factors.delay import DAY_S
from lenspair.scoring.pair import Pair
from lenspair.scoring.probability import LENSED_FRACTION, expected_lensed_pairs, rescaled
from lenspair.settings import Settings
from planting import SIMULATIONS, faint_for_each_significant, lensed_pairs, phase_s
from play import Played, judged
from real_events import data_parser

RAISED_FRACTION = 0.05
DECADES = (1e-3, 1e-2, 1e-1, 1)
PHASES_H = (0, 1.5, 4.5, 12)
PLANTED = 1200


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


def by_phase(lensed: NDArray, unrelated: NDArray) -> NDArray:
    """Return the stated and the true number of lensed candidates over a day apart, by phase."""

    def total(rows: NDArray, values: NDArray | int = 1) -> NDArray:
        hours = np.abs(phase_s(rows[1])) / 3600
        return np.histogram(hours, PHASES_H, weights=values * rows[2] * (rows[1] > DAY_S))[0]

    everything = np.hstack([lensed, unrelated])
    return np.array([total(everything, everything[0]), total(lensed)])


def chance_rows(run: Played) -> NDArray:
    """Leave out pairs of one real map with itself, and let the other significant ones stand in.

    At whole sidereal days such copies agree as no two real events would.
    """
    sources = {t.alert.event_id: t.source for t in run.triggers}
    loud = {t.alert.event_id for t in run.triggers if t.alert.significant}
    kept = 1 - 1 / len({sources[name] for name in loud})
    pairs = [pair for pair in run.candidates if sources[pair.first] != sources[pair.second]]
    return as_rows(pairs, np.array([1 / kept if loud >= set(p.ids) else 1 for p in pairs]))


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
    parser.add_argument("--masses", choices=SOURCES, default="maps")
    parser.add_argument("--plot", type=Path)
    arguments = parser.parse_args()
    data, judge = arguments.data, Settings(lensed_fraction=RAISED_FRACTION).judge()
    rngs = map(np.random.default_rng, range(arguments.seeds))
    informed = partial(knowing, data, arguments.masses)
    runs = [Played(judge, map(informed, background(data, O4, rng))) for rng in rngs]
    unrelated = np.hstack([chance_rows(run) for run in runs]) * [[1], [1], [1 / len(runs)]]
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
    rng, curves, phases = np.random.default_rng(0), {}, {}
    each = RAISED_FRACTION * signals[0] / PLANTED
    weights = np.repeat([each, each * faint_for_each_significant()], PLANTED)
    for model in SIMULATIONS:
        kinds = (islice(lensed_pairs(data, model, rng, faint=f), PLANTED) for f in (False, True))
        found = [judged(judge, *map(informed, images)) for kind in kinds for images in kind]
        lensed = as_rows(found, weights)
        curves[f"{model}'s delays"] = by_decade(lensed, unrelated)
        phases[f"{model}'s delays"] = by_phase(lensed, unrelated)
        if model == "ler":
            curves["ler's, under an hour apart"] = by_decade(lensed, unrelated, 3600)
    print(f"Stated probability and lensed share, at a lensed fraction of {RAISED_FRACTION}:")
    for name, curve in curves.items():
        print(f"{name:<28}", *(f"{stated:.2g}, {share:.2g};" for stated, share in curve.T))
    print(f"Stated and true lensed pairs over a day apart, between phases of {PHASES_H} hours:")
    for name, counts in phases.items():
        print(f"{name:<28}", *(f"{stated:.2f}, {true:.2f};" for stated, true in counts.T))
    if arguments.plot:
        plot(curves, arguments.plot)


if __name__ == "__main__":
    main()
