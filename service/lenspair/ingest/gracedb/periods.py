"""Observing runs, as GraceDB dates them."""

from collections.abc import Iterable
from datetime import datetime

from lenspair.common.times import from_gps
from lenspair.errors import InputError
from lenspair.events.runs import RUNS, Run

# O4 begins with its engineering run, which gave public alerts such as S230518h.
RUNS_GPS = {
    "O3": (1238166018, 1269363618),
    "ER15": (1366556418, 1368975618),
    "O4": (1366556418, 1447516818),
    "O4a": (1368975618, 1389456018),
    "ER16": (1394982018, 1396796418),
    "O4b": (1396796418, 1422118818),
    "O4c": (1422118818, 1447516818),
}
ALERT_FILES_SINCE = from_gps(RUNS_GPS["O4"][0])
"""Earlier events have only VOEvents and bare maps."""


def run_period(name: str, runs: Iterable[Run] = RUNS) -> tuple[datetime, datetime]:
    """Return when a run began and ended. Those above come first, then the table of runs."""
    periods = {run.name: (run.since, run.until) for run in runs}
    periods |= {known: (from_gps(start), from_gps(end)) for known, (start, end) in RUNS_GPS.items()}
    for known, period in periods.items():
        if known.lower() == name.strip().lower():
            return period
    raise InputError(
        f"run {name!r} is not one of {', '.join(periods)}; for another, use --since and --until"
    )
