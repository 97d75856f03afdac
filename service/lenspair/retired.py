"""What earlier releases exported and today's code has no use for. `moved` leads here."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from lenspair.archive.database import Transaction
from lenspair.errors import InputError
from lenspair.events.alert import Arrival, Localization
from lenspair.events.event import Event
from lenspair.events.runs import RUNS
from lenspair.formats.names import absolute
from lenspair.formats.provenance import FitsMap
from lenspair.ingest import event_state
from lenspair.ingest.files import bare_maps
from lenspair.ingest.files.bare_maps import MapOptions
from lenspair.ingest.files.reading import Item, Reading
from lenspair.scoring.pair import Pair
from lenspair.simulation.plan import SAMPLE_RATE_HZ
from lenspair.simulation.signals import Receiver, Source, observe


class OpenCandidate(NamedTuple):
    """An open candidate, with the score last announced and the best since it opened."""

    pair: Pair
    announced: float
    best: float
    lowest_false_alarm_rate: float | None = None


def read_arrivals(path: Path, options: MapOptions) -> Iterator[Arrival | InputError]:
    """Yield each alert or map in a file as an alert, or the reason why it cannot be used."""
    return _alerts_and_errors(Reading([path], options))


def read_file(path: Path) -> Iterator[Arrival | Localization | InputError]:
    """Do the same, but leave a loose map as it is."""
    reading = _LooseMaps(path)
    found = [*_alerts_and_errors(reading), *reading.maps]
    yield from found or [InputError(f"{path}: it holds no alert and no event's sky map")]


def as_arrival(localization: Localization, path: Path, options: MapOptions) -> Arrival:
    """Turn a bare map into an alert, with its name, its time and what lies beside it."""
    reading = _LooseMaps(path)
    list(reading.items())  # Gathers what lies beside it.
    try:
        arrival = bare_maps.as_arrival(localization, path, options)
        return reading.sidecars.attach(arrival, absolute(path))
    except InputError as error:
        raise InputError(f"{path}: {error}") from error


def save_state(
    tx: Transaction, revision: int, event: Event, rule_id: str | None
) -> tuple[Event, list[Event]]:
    """Derive and save an event whose alerts are stored; return it, and those left to score."""
    found = event_state.derive(tx, event.id, RUNS)
    unscored = event_state.save(tx, revision, found, rule_id)
    return found.derived[event.id], unscored


def localize(
    source: Source,
    gps: float,
    network: list[Receiver],
    snr: float,
    rng: np.random.Generator,
    rate_hz: int = SAMPLE_RATE_HZ,
) -> bytes:
    """Observe a source at an optimal network SNR and return its multi-order FITS map."""
    from lenspair.simulation.bayestar import bayestar_map  # It takes seconds to import.

    return bayestar_map(observe(source, gps, network, snr, rng), rate_hz)


class _LooseMaps(Reading):
    def __init__(self, path: Path) -> None:
        super().__init__([path], MapOptions())
        self.maps: list[FitsMap] = []

    def map_items(self, found: FitsMap, path: Path) -> list[Item]:
        if path not in self.files:
            return super().map_items(found, path)
        self.maps.append(bare_maps.dated_by_name(found.named(path.name), path))
        return []


def _alerts_and_errors(reading: Reading) -> Iterator[Arrival | InputError]:
    for source, item in reading.items():
        if isinstance(item, Arrival | InputError):
            yield item if isinstance(item, Arrival) else InputError(f"{source}: {item}")
