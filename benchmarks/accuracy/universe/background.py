"""The real calendar of public superevents, each with a real map turned to its time."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from functools import cache, cached_property, partial
from itertools import cycle
from pathlib import Path
from string import ascii_lowercase
from typing import NamedTuple

import numpy as np

from lenspair.archive.maps import StoredMap
from lenspair.common.times import from_gps
from lenspair.events.alert import Alert, AlertType, CatalogEntry, Details, MassBins
from lenspair.events.derive import derive_signal
from lenspair.events.event import Event, ScoringEvent
from lenspair.events.history import History
from lenspair.events.masses.from_map import HORIZON
from lenspair.events.masses.posterior import Samples
from lenspair.events.runs import RUNS, reach_at
from lenspair.report.fits import skymap_fits
from lenspair.sky.antenna import mean_response
from lenspair.sky.packing import unpack
from lenspair.sky.screen import cell_probabilities, downsample
from lenspair.sky.turning import earth_angle, turn
from mock_samples import Signal
from real_events import DERIVED, RealMap, catalog, one_for_each_signal
from simulated_masses import measured

O4 = ("ER15", "O4a", "ER16", "O4b", "O4c")
ANGLES = 96
SIGNIFICANT_SNR = 9.0


class Superevent(NamedTuple):
    """A real alert. A figure that it did not give is NaN."""

    id: str
    run: str
    gps: float
    significant: bool
    far_hz: float
    p_terrestrial: float

    @property
    def details(self) -> Details:
        classes = {"Terrestrial": self.p_terrestrial} if self.p_terrestrial >= 0 else {}
        return Details(self.far_hz if self.far_hz >= 0 else None, classification=classes)


@dataclass(frozen=True)
class Trigger:
    """An alert with its map. ``source`` names the real map or the lensed pair behind it."""

    alert: Alert
    stored: StoredMap
    source: str
    fits: Callable[[], bytes]
    signal: Signal | None = None
    """The truth, if the alert is significant."""
    template_mass: float | None = None
    bins: tuple[MassBins, ...] = ()
    catalog: tuple[CatalogEntry, ...] = ()
    samples: Samples | None = None

    def state(self) -> Event:
        histories = {self.alert.event_id: History([self.alert], list(self.bins))}
        return derive_signal(
            histories, self.catalog, lambda _: self.stored.downsampled, RUNS, samples=self.samples
        )[0]

    @cached_property
    def for_scoring(self) -> ScoringEvent:
        return self.state().for_scoring(self.stored.downsampled)


@cache
def calendar(runs: tuple[str, ...] = O4) -> list[Superevent]:
    """Return the superevents of some runs, in order of time and under names of our own."""
    figures = np.load(DERIVED / "calendar.npz")
    names = [
        f"S{from_gps(gps):%y%m%d}{letters(place % 26**2)}"
        for place, gps in enumerate(figures["gps"])
    ]
    rows = map(Superevent, names, *(figures[name].tolist() for name in Superevent._fields[1:]))
    return [row for row in rows if row.run in runs]


def letters(number: int) -> str:
    return "".join(ascii_lowercase[digit] for digit in divmod(number, 26))


def background(
    data: Path, runs: tuple[str, ...], rng: np.random.Generator, *, virgo: bool = True
) -> Iterator[Trigger]:
    """Significant events get a catalogued signal's map, at the distance of a mass drawn from GWTC.

    The others get a faint trigger's map and about its mass, or no distance if they have no class.
    """
    maps = [m for m in one_for_each_signal(data) if virgo or "V1" not in m.event.detectors]
    weighed = [row for row in catalog(data) if row.chirp_mass]
    signals = cycle(_signal(weighed[place]) for place in rng.permutation(len(weighed)))
    loud = {o4: _in_turn([m for m in maps if m.chirp_mass and m.in_o4 == o4], rng) for o4 in (0, 1)}
    faint = _in_turn([m for m in maps if m.in_o4 and not m.published and m.event.snr < 11], rng)
    for row in calendar(runs):
        significant, time = row.significant, from_gps(row.gps)
        real = next(loud[row.run != "O3"] if significant else faint)
        signal = next(signals) if significant else None
        heavier = signal.chirp_mass / real.chirp_mass if signal else rng.lognormal(0, 0.4)
        stretch = _reach_ratio(real, time) * heavier**HORIZON.power
        step = round(earth_angle((time - real.event.time).total_seconds()) / 2 / np.pi * ANGLES)
        stored, own = _turned(real, step % ANGLES), real.event.map
        has_distance = significant or row.p_terrestrial >= 0
        summary = replace(
            own,
            id=row.id,
            distance_mpc=own.distance_mpc * stretch if has_distance else None,
            distance_sd_mpc=own.distance_sd_mpc * stretch if has_distance else None,
            distance_quantiles_mpc=None,
        )
        fields = time, time, significant, real.event.detectors, row.details, summary
        alert = Alert(row.id, AlertType.PRELIMINARY, *fields)
        template = signal and measured(signal.chirp_mass, rng)
        yield Trigger(alert, stored, real.event.id, partial(_fits, alert, stored), signal, template)


def _signal(row: CatalogEntry) -> Signal:
    return Signal(row.name, row.name, row.chirp_mass, max(row.snr or 0, SIGNIFICANT_SNR))


def _in_turn(maps: Sequence[RealMap], rng: np.random.Generator) -> Iterator[RealMap]:
    """Never reuse a map soon, since two copies overlap better than chance would have them."""
    waiting = list(rng.permutation(maps))
    while True:
        waiting.append(waiting.pop(rng.integers(len(waiting) // 3)))
        yield waiting[-1]


@cache
def _turned(real: RealMap, step: int) -> StoredMap:
    return StoredMap.of(turn(real.skymap, 2 * np.pi * step / ANGLES))


def _reach_ratio(real: RealMap, time: datetime) -> float:
    """Return how much further the same trigger would lie for the detectors of another time."""
    own, other = (reach_at(RUNS, each, real.event.detectors)[0] for each in (real.event.time, time))
    return _response(real, *other.items()) / _response(real, *own.items())


@cache
def _response(real: RealMap, *reach: tuple[str, float]) -> float:
    cells = cell_probabilities(downsample(real.skymap))
    return mean_response(cells, dict(reach), real.event.time.timestamp())


def _fits(alert: Alert, stored: StoredMap) -> bytes:
    event = Event(alert.event_id, alert.type, alert.time, detectors=alert.detectors, map=alert.map)
    return skymap_fits(unpack(stored.packed), alert.event_id, event)
