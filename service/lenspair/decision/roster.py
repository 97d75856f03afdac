"""The events that a new one is scored against: screen them all, then score the survivors."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lenspair.decision.judge import Judge
from lenspair.decision.pair import Member, Pair
from lenspair.decision.rule import SAME_SIGNAL_S, STATISTICS
from lenspair.decision.table import Position
from lenspair.sky.healpix import from_nested
from lenspair.sky.packing import pack, unpack
from lenspair.sky.screen import Screen, downsample, with_room
from lenspair.sky.statistics import overlap_many

MapLoader = Callable[[Sequence[str]], Iterable[bytes]]
"""Yields the packed maps with the given ids, in that order."""


_COLUMNS = {
    "present": np.bool_,
    "posix_time": np.float64,
    "significant": np.bool_,
    "mock": np.bool_,
    "node": np.intp,
    "weight": np.float64,
    "clamped": np.bool_,
}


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
        self._columns: dict[str, NDArray[Any]] = {
            name: np.zeros(0, dtype) for name, dtype in _COLUMNS.items()
        }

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
        values = dict(zip(Member._fields, zip(*members, strict=True), strict=True))
        position = self._judge.table.locate(values["snr"], values["detector_count"])
        updates = values | position._asdict() | {"present": True}
        for name, column in self._columns.items():
            self._columns[name] = with_room(column, len(self._ids))
            self._columns[name][rows] = updates[name]
        self._map_ids.update(zip(rows, values["map_id"], strict=True))
        self._screen.put(rows, values["downsampled"])

    def candidates(
        self, target: Member, load_maps: MapLoader, *, earlier_only: bool = False
    ) -> list[Pair]:
        """Return every candidate that an event forms with the others."""
        columns = {name: column[: len(self._ids)] for name, column in self._columns.items()}
        lead_s = np.round(target.posix_time - columns["posix_time"], 6)
        eligible = columns["present"] & (columns["mock"] == target.mock)
        eligible &= (lead_s if earlier_only else np.abs(lead_s)) > SAME_SIGNAL_S
        if not (target.significant or self._judge.rule.pair_low_significance):
            eligible &= columns["significant"]
        if target.id in self._rows:
            eligible[self._rows[target.id]] = False

        here = self._judge.table.locate(target.snr, target.detector_count)
        others = Position(columns["node"], columns["weight"], columns["clamped"])
        rows = np.flatnonzero(eligible & self._might_pass(target, np.abs(lead_s), here, others))
        if not len(rows):
            return []
        maps = iter(load_maps([target.map_id, *(self._map_ids[row] for row in rows.tolist())]))
        overlaps = overlap_many(unpack(next(maps)), maps)
        ids = [
            (self._ids[row], target.id) if lead > 0 else (target.id, self._ids[row])
            for row, lead in zip(rows.tolist(), lead_s[rows].tolist(), strict=True)
        ]
        delays_s = np.abs(lead_s[rows])
        return self._judge.pairs(
            ids,
            delays_s,
            overlaps,
            here.take([0] * len(rows)),
            others.take(rows),
            candidates_only=True,
        )

    def _might_pass(
        self, target: Member, delays_s: NDArray[np.float64], here: Position, others: Position
    ) -> NDArray[np.bool_]:
        bounds = {
            name: self._screen.upper_bounds(name, target.downsampled)
            for name in set(self._screened.values())
        }
        survivors = np.zeros(len(delays_s), bool)
        for route, name in self._judge.deciding.items():
            bound = bounds[self._screened[route]]
            if route == "delay":
                bound = bound * self._judge.rule.prior.bayes_factor(delays_s)
            survivors |= bound >= self._judge.thresholds(name, here, others)
        return survivors


def compile_kernels() -> None:
    """Compile every kernel, or load it from the disk cache, by scoring two dummies."""
    uniform = from_nested(np.ones(12))
    packed = pack(uniform)
    screen = Screen(STATISTICS)
    screen.put([0], [downsample(uniform)])
    screen.upper_bounds("npo", downsample(uniform))
    overlap_many(unpack(packed), [packed])
