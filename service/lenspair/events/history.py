"""All that has been said of a signal."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from datetime import timedelta
from typing import Any, NamedTuple

from lenspair.events.alert import Alert, CatalogEntry, MassBins

CATALOG_WINDOW = timedelta(seconds=1)
"""A catalogue's row is of a signal if it lies this near one of its names' times."""

Downsampled = Callable[[str], bytes]
"""Gives the downsampled form of the map with an id."""


class Choices(NamedTuple):
    """What the user has said of an event, overruling everything else."""

    snr: float | None = None
    chirp_mass: float | None = None
    skymap_id: str | None = None


@dataclass(frozen=True)
class History:
    """What has been said under one name."""

    alerts: list[Alert] = field(default_factory=list)
    bins: list[MassBins] = field(default_factory=list)
    choices: Choices = field(default_factory=Choices)


def best_rows_first(rows: Sequence[CatalogEntry]) -> list[CatalogEntry]:
    """Rank a signal's rows, leaving out outside catalogues if the collaborations have a row.

    Of an event's two names, GW190412 and GW190412_053044, the longer is the later analysis.
    """
    return sorted(
        [row for row in rows if not row.is_outside] or rows,
        key=lambda row: (not row.version, -len(row.name), -row.version, row.snr or 0, row.name),
    )


def first_known(sources: Sequence[Any], name: str) -> Any:
    """Return the first value of an attribute that is neither None nor empty."""
    values = (getattr(source, name) for source in sources)
    return next((value for value in values if value not in (None, ())), None)
