"""The events that a new one is scored against: screen them all, then score the survivors."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lenspair.events.event import SAME_SIGNAL_S, Member
from lenspair.scoring.columns import Cohort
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


class Roster:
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
        self._columns = _as_columns(judge.cohort([]), [])

    def update(self, changed: Mapping[str, Member | None]) -> None:
        """Add or replace events; None stops one from pairing."""
        gone = [self._rows[key] for key, m in changed.items() if not m and key in self._rows]
        self._columns["present"][gone] = False
        members = [member for member in changed.values() if member]
        if not members:
            return
        for member in members:
            if member.id not in self._rows:
                self._rows[member.id] = len(self._ids)
                self._ids.append(member.id)
        rows = [self._rows[member.id] for member in members]
        for name, values in _as_columns(self._judge.cohort(members), members).items():
            self._columns[name] = with_room(self._columns[name], len(self._ids))
            self._columns[name][rows] = values
        self._map_ids.update(zip(rows, (member.map_id for member in members), strict=True))
        self._screen.put(rows, [member.downsampled for member in members])

    def population(self, *, mock: bool) -> tuple[Cohort, NDArray[np.intp]]:
        """Return every row, and which of them are real or mock events that can pair."""
        count = len(self._ids)
        chosen = self._columns["present"][:count] & (self._columns["mock"][:count] == mock)
        return self._everyone(), np.flatnonzero(chosen)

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

    def chirp_masses(self, event_ids: Iterable[str]) -> dict[str, float]:
        """Return the last known median masses of those of the events that have one."""
        known = [name for name in event_ids if name in self._rows]
        masses = self._columns["chirp_mass"][[self._rows[name] for name in known]].tolist()
        return {name: mass for name, mass in zip(known, masses, strict=True) if mass}

    def candidates(
        self, target: Member, load_maps: MapLoader, *, earlier_only: bool = False
    ) -> list[Pair]:
        """Return every candidate that an event forms with the others."""
        judge, count = self._judge, len(self._ids)
        here, others = judge.cohort([target]), self._everyone()
        lead_s = np.round(target.posix_time - others.posix_time, 6)
        eligible = self._columns["present"][:count] & (self._columns["mock"][:count] == target.mock)
        eligible &= (lead_s if earlier_only else np.abs(lead_s)) > SAME_SIGNAL_S
        if not (target.significant or judge.rule.pair_low_significance):
            eligible &= others.significant
        if target.id in self._rows:
            eligible[self._rows[target.id]] = False

        rows = np.flatnonzero(eligible & self._might_pass(target, here, others))
        if not len(rows):
            return []
        maps = iter(load_maps([target.map_id, *(self._map_ids[row] for row in rows.tolist())]))
        overlaps = overlap_many(unpack(next(maps)), maps)
        ids = [
            (self._ids[row], target.id) if lead > 0 else (target.id, self._ids[row])
            for row, lead in zip(rows.tolist(), lead_s[rows].tolist(), strict=True)
        ]
        survivors = others.take(rows)
        return judge.pairs(
            ids,
            np.abs(lead_s[rows]),
            overlaps,
            here.position.take([0] * len(rows)),
            survivors.position,
            candidates_only=True,
            factors=judge.factor_values(here, survivors),
        )

    def _everyone(self) -> Cohort:
        columns = {name: column[: len(self._ids)] for name, column in self._columns.items()}
        return Cohort(
            Position(*(columns[name] for name in Position._fields)),
            columns["posix_time"],
            columns["significant"],
            columns["p_astro"],
            {factor.column: columns[factor.column] for factor in self._judge.factors},
        )

    def _might_pass(self, target: Member, here: Cohort, others: Cohort) -> NDArray[np.bool_]:
        judge = self._judge
        bounds = {
            name: self._screen.upper_bounds(name, target.downsampled)
            for name in set(self._screened.values())
        }
        factors = {
            f.column: f.bounds(here.kept[f.column], others.kept[f.column]) for f in judge.factors
        }
        survivors = np.zeros(len(self._ids), bool)
        for route, name in judge.deciding.items():
            bound = bounds[self._screened[route]] * judge.multiplier(name, factors)
            survivors |= bound >= judge.limits[name].against_all(here.position, others.position)
        return survivors


def _as_columns(cohort: Cohort, members: Sequence[Member]) -> dict[str, NDArray[Any]]:
    return {
        **cohort.position._asdict(),
        **cohort.kept,
        "posix_time": cohort.posix_time,
        "significant": cohort.significant,
        "p_astro": cohort.p_astro,
        "mock": np.array([member.mock for member in members], bool),
        "chirp_mass": np.array([member.chirp_mass or 0 for member in members], float),
        "present": np.ones(len(members), bool),
    }


def compile_kernels() -> None:
    """Compile every kernel, or load it from the disk cache, by scoring two dummies."""
    uniform = from_nested(np.ones(12))
    packed = pack(uniform)
    screen = Screen(STATISTICS)
    screen.put([0], [downsample(uniform)])
    screen.upper_bounds("npo", downsample(uniform))
    overlap_many(unpack(packed), [packed])
