"""The periods for which a table holds the collaborations' whole list of events."""

import math
import re
from collections import defaultdict
from collections.abc import Iterable
from datetime import datetime
from typing import NamedTuple

from lenspair.events.alert import CatalogEntry
from lenspair.events.runs import RUNS, run_at

_MAIN_CATALOG = re.compile(r"GWTC-[\d.]+(-confident)?")
# How many events each catalogue published for the run that it added.
_PUBLISHED = {
    "GWTC-2.1-confident": 44,
    "GWTC-3-confident": 35,
    "GWTC-4.0": 129,
    "GWTC-4.1": 140,
    "GWTC-5.0": 161,
}
# GWOSC lists a new catalogue's first few events long before the rest.
_FEWEST = min(_PUBLISHED.values())


class Coverage(NamedTuple):
    """A catalogue, and the times of its first and last event in the run that it added."""

    catalog: str
    since: datetime
    until: datetime


def coverage_of(entries: Iterable[CatalogEntry], *, whole: bool) -> list[Coverage]:
    """Find the catalogues that a table holds in full. ``whole`` is for all that GWOSC has."""
    times: dict[str, dict[str, list[datetime]]] = defaultdict(lambda: defaultdict(list))
    for entry in entries:
        if entry.catalog and _MAIN_CATALOG.fullmatch(entry.catalog):
            times[entry.catalog][run_at(RUNS, entry.time)[0].name].append(entry.time)
    # A catalogue may also repeat a few events of earlier runs, which it does not cover.
    added = {name: max(by_run.values(), key=len) for name, by_run in times.items()}
    return [
        Coverage(name, min(own), max(own))
        for name, own in added.items()
        if len(own) >= (_FEWEST if whole else _PUBLISHED.get(name, math.inf))
    ]
