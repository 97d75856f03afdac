"""Any two events side by side: the subject of ``compare``, the pair page and the follow-up."""

import re
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from lenspair.alert import Localization
from lenspair.decision.judge import Judge
from lenspair.decision.pair import Candidate, Pair, Verdict
from lenspair.decision.rule import SAME_SIGNAL_S, Rule
from lenspair.errors import InputError, NotFoundError
from lenspair.event import Event, current_state
from lenspair.outputs.context import Context, context_of
from lenspair.outputs.records import (
    Background,
    Record,
    candidate_record,
    event_record,
    pair_record,
    verdict_record,
)
from lenspair.sky.packing import pack, unpack
from lenspair.sky.skymap import SkyMap
from lenspair.sky.statistics import overlap
from lenspair.sources.files import MapOptions, as_arrival, name_of, read_file
from lenspair.times import now

if TYPE_CHECKING:
    from lenspair.archive.database import Transaction


@dataclass(frozen=True)
class Side:
    """An event with its map."""

    event: Event
    skymap: SkyMap


@dataclass(frozen=True)
class Comparison:
    """A pair with all that is known of it. ``excluded`` says why it cannot be a candidate."""

    first: Side
    second: Side
    pair: Pair
    background: Background
    excluded: str | None = None
    candidate: Candidate | None = None
    verdicts: Sequence[Verdict] = field(default_factory=list)

    @property
    def sides(self) -> tuple[Side, Side]:
        """The earlier and the later event."""
        return self.first, self.second

    @cached_property
    def context(self) -> Context:
        """Distances, classes and masses."""
        return context_of(self.first.event, self.second.event)

    @cached_property
    def combined(self) -> SkyMap | None:
        """Where the source is if the two are one; None if the maps share no sky."""
        return self.first.skymap.times(self.second.skymap)

    def record(self) -> Record:
        """Describe the comparison as one JSON object."""
        stored = candidate_record(self.candidate, self.background) if self.candidate else {}
        return (stored | pair_record(self.pair, self.background)) | {
            "excluded": self.excluded,
            "combined_area90_deg2": self.combined and self.combined.area90_deg2,
            "events": [event_record(side.event) for side in self.sides],
            "context": asdict(self.context),
            "verdicts": [verdict_record(verdict) for verdict in self.verdicts],
        }


def compare(a: Side, b: Side, judge: Judge, tx: "Transaction | None" = None) -> Comparison:
    """Score two events under a rule; with an archive, also say what chance would give in it."""
    delay_s = np.nan
    if a.event.time and b.event.time:
        a, b = sorted((a, b), key=lambda side: (side.event.time, side.event.id))
        delay_s = abs((b.event.time - a.event.time).total_seconds())  # type: ignore[operator]
    positions = [judge.table.locate(s.event.snr or 0, s.event.detector_count) for s in (a, b)]
    overlaps = np.array([overlap(b.skymap, a.skymap)])
    (pair,) = judge.pairs([(a.event.id, b.event.id)], np.array([delay_s]), overlaps, *positions)
    excluded = _exclusion(a.event, b.event, delay_s, judge.rule)
    rules = {judge.id: judge.description}
    background = Background.of(tx, **rules) if tx else Background(rules)
    return Comparison(a, b, pair._replace(routes=()) if excluded else pair, background, excluded)


def compare_archived(tx: "Transaction", a: str, b: str, judge: Judge) -> Comparison:
    """Show an open candidate as it was judged, and score any other pair now."""
    comparison = compare(archived_side(tx, a), archived_side(tx, b), judge, tx)
    candidate = tx.candidates.find(a, b)
    pair = candidate.pair if candidate and not candidate.withdrawn else comparison.pair
    return replace(
        comparison, pair=pair, candidate=candidate, verdicts=tx.candidates.verdicts(a, b)
    )


def archived_side(tx: "Transaction", event_id: str) -> Side:
    """Load an event and its current map."""
    event = tx.events.get(event_id)
    if event.map is None:
        raise NotFoundError(f"{event_id} has no sky map")
    return Side(event, unpack(next(tx.maps.packed([event.map.id]))))


def file_side(path: Path) -> Side:
    """Load a bare map, which here needs neither name nor time, or one event's alerts."""
    arrivals, dated = [], True
    for item in read_file(path):
        if isinstance(item, InputError):
            raise item
        if isinstance(item, Localization):
            fallback = re.sub(r"^[^A-Za-z0-9]+|[^A-Za-z0-9_.+-]", "", path.name)[:64] or "map"
            dated = item.header.observed is not None
            options = MapOptions(name_of(item, path) or fallback, item.header.observed or now())
            item = as_arrival(item, path, options)
        arrivals.append(item)
    if len({arrival.alert.event_id for arrival in arrivals}) > 1:
        raise InputError(f"{path}: it holds several events; ingest it and compare them by id")
    event = current_state(arrival.alert for arrival in arrivals)
    maps = [each.skymap for each in arrivals if each.skymap and each.alert.map == event.map]
    if not maps:
        raise InputError(f"{path}: the {event.alert_type} alert of {event.id} holds no sky map")
    # Through the stored form, so that a file and its archived copy give the same digits.
    return Side(event if dated else replace(event, time=None), unpack(pack(maps[0])))


def _exclusion(a: Event, b: Event, delay_s: float, rule: Rule) -> str | None:
    if delay_s <= SAME_SIGNAL_S:
        return "the two are one signal"
    for event in (a, b):
        if event.retracted:
            return f"{event.id} is retracted"
        if event.duplicate_of:
            return f"{event.id} is another name for {event.duplicate_of}"
    if a.mock != b.mock:
        return "a mock event pairs only with another"
    if not (a.significant or b.significant or rule.pair_low_significance):
        return "both events are of low significance"
    return None
