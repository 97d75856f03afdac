"""The observing runs: how far each detector could see, and how often signals came."""

import re
from collections.abc import Iterable, Mapping, Sequence
from datetime import UTC, datetime
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lenspair.common.times import parse_time


class Run(NamedTuple):
    """A period, and each detector's typical binary-neutron-star range in it."""

    name: str
    since: datetime
    until: datetime
    reach_mpc: dict[str, float]
    signals_per_day: float = 0.5
    """Real significant ones, while the detectors observe."""

    def describe(self) -> list[Any]:
        """Return the run as JSON."""
        return [self.name, self.since.isoformat(), self.until.isoformat(), *self[3:]]


def _run(name: str, since: str, until: str, signals_per_day: float, **reach_mpc: float) -> Run:
    return Run(name, parse_time(since), parse_time(until), reach_mpc, signals_per_day)


DUTY = 2 / 3
"""How much of a run the detectors observe, judged by how its events bunch within hours."""

# Ranges are rounded from the collaborations' published ones. O4's rates are counted by
# benchmarks/fits/lensed_pairs.py, and earlier ones from the catalogues. Each period takes in its
# engineering run. IR1 has no published range yet, so O4b's stands in.
RUNS = (
    _run("O1", "2015-09-01", "2016-02-01", 0.035, H1=76, L1=66),
    _run("O2", "2016-11-01", "2017-09-01", 0.045, H1=70, L1=88, V1=27),
    _run("O3a", "2019-03-01", "2019-10-15", 0.2, H1=108, L1=135, V1=45),
    _run("O3b", "2019-10-15", "2020-05-01", 0.2, H1=115, L1=133, V1=51),
    _run("O4a", "2023-04-01", "2024-02-01", 0.47, H1=142, L1=150, V1=45),
    _run("O4b", "2024-03-01", "2025-01-28T17:00", 0.61, H1=152, L1=165, V1=52),
    _run("O4c", "2025-01-28T17:00", "2025-12-01", 0.32, H1=150, L1=160, V1=52),
    _run("IR1", "2027-01-01", "2027-09-01", 0.61, H1=152, L1=165, V1=52),
)

_NEVER = datetime(2100, 1, 1, tzinfo=UTC)
_UNLISTED_MPC = 10.0


def run_at(runs: Iterable[Run], time: datetime | None) -> tuple[Run, bool]:
    """Return the run at a time, and whether the time lies within it.

    Outside every run, the last one before the time stands in; without a time, the last of all.
    """
    ordered = sorted(runs, key=lambda run: run.since)
    begun = [run for run in ordered if time is None or run.since <= time] or ordered[:1]
    current = [run for run in begun if time is not None and run.since <= time < run.until]
    return (current or begun)[-1], bool(current)


def reach_at(
    runs: Iterable[Run], time: datetime | None, detectors: Iterable[str]
) -> tuple[dict[str, float], bool]:
    """Return the detectors' reaches, and whether they are known."""
    run, within = run_at(runs, time)
    listed = RUNS[-1].reach_mpc | run.reach_mpc
    reach = {name: listed.get(name, _UNLISTED_MPC) for name in detectors}
    return reach, within and not run.reach_mpc.keys().isdisjoint(reach)


def signal_rates(runs: Sequence[Run], posix_times: NDArray[np.float64]) -> NDArray[np.float64]:
    """Return ``signals_per_day`` at each time."""
    borders = sorted({time for run in runs for time in (run.since, run.until)})
    rates = np.array([run_at(runs, time)[0].signals_per_day for time in (borders[0], *borders)])
    return rates[np.searchsorted([time.timestamp() for time in borders], posix_times, "right")]


def runs_with(changes: Mapping[str, Mapping[str, Any]]) -> tuple[Run, ...]:
    """Apply the ``reach`` setting, which amends shipped runs by name and adds others."""
    runs = {run.name.lower(): run for run in RUNS}
    for name, given in changes.items():
        fields, known = dict(given), runs.get(name.lower())
        if known is None and "since" not in fields:
            raise ValueError(
                f"run {name} is not one of {', '.join(r.name for r in RUNS)}, so it needs `since`"
            )
        since, until = (
            parse_time(str(fields.pop(key))) if key in fields else getattr(known, key, _NEVER)
            for key in ("since", "until")
        )
        if since >= until:
            raise ValueError(f"run {name} ends before it begins")
        rate = _positive(name, "signals_per_day", fields.pop("signals_per_day", None))
        rate = rate or (known or RUNS[-1]).signals_per_day
        reach = (known.reach_mpc if known else {}) | _reaches(name, fields)
        if not reach:
            raise ValueError(f"run {name} needs a detector's range in Mpc, such as H1 = 160")
        runs[name.lower()] = Run(known.name if known else name, since, until, reach, rate)
    return tuple(runs.values())


def _reaches(run: str, fields: Mapping[str, Any]) -> dict[str, float]:
    for key in fields:
        if not re.fullmatch(r"[A-Za-z]\d", key):
            raise ValueError(
                f"{key!r} in run {run} is neither since, until, signals_per_day nor a detector"
            )
    return {key.upper(): _positive(run, key, str(value)) for key, value in fields.items()}


def _positive(run: str, key: str, value: object) -> float:
    """Read a number above 0; None gives 0."""
    if value is not None and not re.fullmatch(r"\s*(?=.*[1-9])\d{1,6}(\.\d*)?\s*", str(value)):
        raise ValueError(f"{key} in run {run} must be a positive number")
    return float(str(value or 0))
