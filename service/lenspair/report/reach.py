"""Each observing run's reach and rate as the archive's own events show them."""

import math
from bisect import bisect
from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import datetime
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from lenspair.archive.database import Transaction
from lenspair.events.runs import DUTY, Run, run_at
from lenspair.scoring.factors.delay import DAY_S
from lenspair.scoring.pair_samples import observing_time_s

_FEWEST_WEIGHED, _FEWEST_SIGNALS = 5, 10
_TOLERANCE = 0.15
_SD_OF_MEDIAN_OVER_MAD = 1.253 * 1.483


class MeasuredRun(NamedTuple):
    """What a run's significant events say of it. A figure is None if they are too few.

    Attributes
    ----------
    weighed
        How many of the events have a mass from bins, a catalogue or the user.
    reach_ratio
        The real reach over the assumed one. A map's distance gives it, once the mass is known.
    setting
        The lines for the settings file that would put the figures in force.
    """

    name: str
    events: int
    weighed: int
    reach_ratio: float | None
    reach_ratio_sd: float | None
    signals_per_day: float | None
    setting: str


def measure_runs(tx: Transaction, runs: Sequence[Run]) -> list[MeasuredRun]:
    """Measure each run that has events, and each period between runs that has."""
    periods: dict[object, list[Any]] = defaultdict(list)
    borders = sorted(time for run in runs for time in (run.since, run.until))
    for _, alike in groupby(tx.events.significant_signals(), lambda s: bisect(borders, s[0])):
        time = (signals := list(alike))[0][0]
        run, within = run_at(runs, time)
        periods[run.name, within, time < run.since] += signals
    return [_measure(runs, *zip(*signals, strict=True)) for signals in periods.values()]


def outside_warning(tx: Transaction, runs: Sequence[Run]) -> Iterator[str]:
    """Warn of events that lie in no run."""
    if count := tx.events.count_outside(runs):
        yield (
            f"The table of observing runs does not cover {count} of the events, so their masses "
            "and probabilities are rough. Add their run to the `reach` setting, which "
            "`lenspair audit` prints."
        )


def reach_warnings(tx: Transaction, runs: Sequence[Run]) -> Iterator[str]:
    """Warn of each run whose reach is off by more than the tolerance, and by more than chance."""
    for run in measure_runs(tx, runs):
        error = (run.reach_ratio or 1) - 1
        if abs(error) > max(_TOLERANCE, 2 * (run.reach_ratio_sd or 0)):
            yield (
                f"The reach in {run.name} is {abs(error):.0%} {'more' if error > 0 else 'less'} "
                f"than assumed, by {run.weighed} events with known masses. `lenspair audit` prints "
                "the `reach` setting that corrects it."
            )


def _measure(
    runs: Sequence[Run],
    times: Sequence[datetime],
    p_astro: Sequence[float],
    ratios: Sequence[float | None],
) -> MeasuredRun:
    ratio = ratio_sd = rate = None
    if len(known := [each for each in ratios if each]) >= _FEWEST_WEIGHED:
        ratio = float(np.median(known))
        deviation = float(np.median(np.abs(np.subtract(known, ratio))))
        ratio_sd = _SD_OF_MEDIAN_OVER_MAD * deviation / math.sqrt(len(known))
    if len(times) >= _FEWEST_SIGNALS:
        calendar_s = observing_time_s(np.array([time.timestamp() for time in times]))
        rate = sum(p_astro) * DAY_S / max(calendar_s * DUTY, DAY_S)

    run, within = run_at(runs, times[0])
    name = run.name if within else f"from_{times[0]:%Y_%m}"
    lines = [f'[reach."{name}"]']
    if not within:
        lines.append(f'since = "{times[0]:%F}"')
        if later := [each.since for each in runs if each.since > times[-1]]:
            lines.append(f'until = "{min(later):%FT%T}"')
    lines += [f"{detector} = {mpc * (ratio or 1):.0f}" for detector, mpc in run.reach_mpc.items()]
    lines.append(f"signals_per_day = {rate or run.signals_per_day:.3f}")
    return MeasuredRun(name, len(times), len(known), ratio, ratio_sd, rate, "\n".join(lines))
