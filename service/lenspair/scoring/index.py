"""The events that a new one is scored against: screen them all, then score the survivors."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lenspair.events.event import SAME_SIGNAL_S, ScoringEvent
from lenspair.scoring.columns import EventColumns
from lenspair.scoring.judge import Judge
from lenspair.scoring.pair import Pair
from lenspair.scoring.rule import STATISTICS
from lenspair.scoring.table import Position
from lenspair.sky.healpix import from_nested
from lenspair.sky.packing import pack, unpack
from lenspair.sky.screen import Screen, downsample, with_room
from lenspair.sky.statistics import overlap_many

MapLoader = Callable[[Sequence[str]], Iterable[bytes]]
"""Yields the packed maps with the given ids, in that order."""


class EventIndex:
    """Pairable events in memory, as columns."""

    def __init__(self, judge: Judge) -> None:
        self._judge = judge
        self._screened = {
            route: "sky_bayes_factor" if route == "delay" else name
            for route, name in judge.deciding.items()
        }
        self._screen = Screen(self._screened.values())
        self._rows: dict[str, int] = {}
        self._ids: list[str] = []
        self._map_ids: dict[int, str] = {}
        self._columns = _as_columns(judge.columns([]), [])

    def update(self, changed: Mapping[str, ScoringEvent | None]) -> None:
        """Add or replace events; None stops one from pairing."""
        gone = [self._rows[key] for key, m in changed.items() if not m and key in self._rows]
        self._columns["present"][gone] = False
        events = [event for event in changed.values() if event]
        if not events:
            return
        for event in events:
            if event.id not in self._rows:
                self._rows[event.id] = len(self._ids)
                self._ids.append(event.id)
        rows = [self._rows[event.id] for event in events]
        for name, values in _as_columns(self._judge.columns(events), events).items():
            self._columns[name] = with_room(self._columns[name], len(self._ids))
            self._columns[name][rows] = values
        self._map_ids.update(zip(rows, (event.map_id for event in events), strict=True))
        self._screen.put(rows, [event.downsampled for event in events])

    def population(self, *, mock: bool) -> tuple[EventColumns, NDArray[np.intp]]:
        """Return every row, and which of them are real or mock events that can pair."""
        count = len(self._ids)
        chosen = self._columns["present"][:count] & (self._columns["mock"][:count] == mock)
        return self._everyone(), np.flatnonzero(chosen)

    def mock_ids(self) -> set[str]:
        """Name the mock events that can pair."""
        return {self._ids[row] for row in self.population(mock=True)[1].tolist()}

    def census(self) -> dict[tuple[bool, bool], int]:
        """Count the events by whether they are mock and whether they are significant."""
        present, mock, significant = (
            self._columns[name][: len(self._ids)] for name in ("present", "mock", "significant")
        )
        counts = {
            (is_mock, flag): int(
                np.count_nonzero(present & (mock == is_mock) & (significant == flag))
            )
            for is_mock, flag in product((False, True), repeat=2)
        }
        return {kind: count for kind, count in counts.items() if count}

    def candidates(
        self,
        target: ScoringEvent,
        load_maps: MapLoader,
        *,
        earlier_only: bool = False,
        former: Collection[tuple[str, str]] = (),
    ) -> list[Pair]:
        """Return an event's candidates, and those of its ``former`` ones that can still pair."""
        judge, count = self._judge, len(self._ids)
        here, others = judge.columns([target]), self._everyone()
        lead_s = np.round(target.posix_time - others.posix_time, 6)
        eligible = self._columns["present"][:count] & (self._columns["mock"][:count] == target.mock)
        eligible &= (lead_s if earlier_only else np.abs(lead_s)) > SAME_SIGNAL_S
        if not (target.significant or judge.rule.pair_low_significance):
            eligible &= others.significant
        if target.id in self._rows:
            eligible[self._rows[target.id]] = False

        worth_scoring = self._might_pass(target, here, others)
        worth_scoring[
            [self._rows[name] for ids in former for name in ids if name in self._rows]
        ] = True
        rows = np.flatnonzero(eligible & worth_scoring)
        if not len(rows):
            return []
        maps = iter(load_maps([target.map_id, *(self._map_ids[row] for row in rows.tolist())]))
        overlaps = overlap_many(unpack(next(maps)), maps)
        ids = [
            (self._ids[row], target.id) if lead > 0 else (target.id, self._ids[row])
            for row, lead in zip(rows.tolist(), lead_s[rows].tolist(), strict=True)
        ]
        return judge.pairs_of(
            ids, overlaps, here, others.take(rows), candidates_only=True, also=former
        )

    def _everyone(self) -> EventColumns:
        columns = {name: column[: len(self._ids)] for name, column in self._columns.items()}
        return EventColumns(
            Position(*(columns[name] for name in Position._fields)),
            {factor.reads: columns[factor.reads] for factor in self._judge.factors},
            *(columns[name] for name in EventColumns._fields[2:]),
        )

    def _might_pass(
        self, target: ScoringEvent, here: EventColumns, others: EventColumns
    ) -> NDArray[np.bool_]:
        judge = self._judge
        bounds = {
            name: self._screen.upper_bounds(name, target.downsampled)
            for name in set(self._screened.values())
        }
        factors = {
            f.column: f.bounds(here.features[f.reads], others.features[f.reads])
            for f in judge.factors
        }
        survivors = np.zeros(len(self._ids), bool)
        for route, name in judge.deciding.items():
            bound = bounds[self._screened[route]] * judge.multiplier(name, factors)
            survivors |= bound >= judge.limits[name].against_all(here.position, others.position)
        return survivors


def _as_columns(columns: EventColumns, events: Sequence[ScoringEvent]) -> dict[str, NDArray[Any]]:
    return {
        **columns.position._asdict(),
        **columns.features,
        **{name: getattr(columns, name) for name in EventColumns._fields[2:]},
        "mock": np.array([event.mock for event in events], bool),
        "present": np.ones(len(events), bool),
    }


def compile_kernels() -> None:
    """Compile every kernel, or load it from the disk cache, by scoring two dummies."""
    uniform = from_nested(np.ones(12))
    packed = pack(uniform)
    screen = Screen(STATISTICS)
    screen.put([0], [downsample(uniform)])
    screen.upper_bounds("npo", downsample(uniform))
    overlap_many(unpack(packed), [packed])
