"""Count how often the upper limit on the lensed fraction lies above the truth, in simulated runs.

A run is one of some calendars without lenses, with a Poisson number of lensed pairs added. The
limit's efficiency was measured on the three simulations, but not on the stated model.
"""

from itertools import islice
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from background import O4, background
from lenspair.scoring.judge import Judge
from lenspair.scoring.limit import efficiency, upper_limit
from lenspair.scoring.probability import LENSED_FRACTION, expected_lensed_pairs
from lenspair.settings import Settings
from planting import SIMULATIONS, faint_for_each_significant, lensed_pairs
from play import Played, judged
from probability import as_rows, chance_rows
from real_events import data_parser

FRACTIONS = (0.01, 0.03, 0.1)
PLANTED, RUNS_FOR_EACH_CALENDAR = 600, 100


def odds_of(rows: NDArray) -> NDArray:
    """Return each pair's odds for a lensed fraction of 1, and how many candidates it counts as."""
    probability, _, weight = rows
    return np.array([probability / (1 - probability) / LENSED_FRACTION, weight])


def planted(data: Path, judge: Judge, model: str, *, faint: bool) -> NDArray:
    images = islice(lensed_pairs(data, model, np.random.default_rng(1), faint=faint), PLANTED)
    return odds_of(as_rows([judged(judge, *pair) for pair in images], 1))


def limits(run: Played, lensed: list[NDArray], fraction: float, seed: int) -> list[float]:
    """Draw runs from one calendar, and from lensed pairs without and with a faint image."""
    rng, (odds, counts) = np.random.default_rng(seed), odds_of(chance_rows(run))
    # Thousands of candidates have tiny odds, so those that are alike are counted together.
    edges = np.geomspace(odds.min(), odds.max(), 300)
    number, total = (np.histogram(odds, edges, weights=w)[0] for w in (counts, counts * odds))
    unrelated = np.array([total / np.maximum(number, 1), number])
    signals = [
        sum(event.p_astro for event in run.events.values() if event.significant == kind)
        for kind in (True, False)
    ]
    expected = fraction * signals[0] * np.array([1, faint_for_each_significant()])
    per_fraction, found = efficiency(*signals) * expected_lensed_pairs(*signals, 1), []
    for numbers in rng.poisson(expected, (RUNS_FOR_EACH_CALENDAR, 2)):
        drawn = [rng.choice(pairs, n, axis=1) for pairs, n in zip(lensed, numbers, strict=True)]
        found.append(upper_limit(per_fraction, *np.hstack([unrelated, *drawn])))
    return found


def main() -> None:
    parser = data_parser(__doc__)
    parser.add_argument("--seeds", type=int, default=6, help="how many calendars to fill")
    arguments, judge = parser.parse_args(), Settings().judge()
    data, rngs = arguments.data, map(np.random.default_rng, range(100, 100 + arguments.seeds))
    runs = [Played(judge, background(data, O4, rng)) for rng in rngs]
    models = {m: [planted(data, judge, m, faint=f) for f in (False, True)] for m in SIMULATIONS}
    models["all three"] = [np.hstack(kind) for kind in zip(*models.values(), strict=True)]
    # The stated model has no faint pairs of its own.
    models["stated"] = [planted(data, judge, "stated", faint=False), models["GW-LMC"][1]]
    print(f"Runs whose limit is above the truth, and the median limit, at fractions of {FRACTIONS}")
    for model, lensed in models.items():
        cells = []
        for fraction in FRACTIONS:
            found = np.ravel([limits(run, lensed, fraction, n) for n, run in enumerate(runs)])
            cells.append(f"{np.mean(found > fraction):.0%}, {np.median(found):.3f};")
        print(f"{model:<12}", *cells, flush=True)


if __name__ == "__main__":
    main()
