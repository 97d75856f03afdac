"""Any two events side by side: the subject of ``compare``, the pair page and the follow-up."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING

import numpy as np

from lenspair.errors import NotFoundError
from lenspair.events.event import SAME_SIGNAL_S, Event, best_maps_first, same_signal
from lenspair.report.context import Context, context_of
from lenspair.report.records import (
    ArchiveSummary,
    Record,
    event_record,
    pair_record,
    verdict_record,
)
from lenspair.scoring.candidate import Candidate, Triage, Verdict
from lenspair.scoring.chance import chance_among
from lenspair.scoring.judge import Judge
from lenspair.scoring.pair import Pair
from lenspair.sky.healpix import peak_direction
from lenspair.sky.packing import unpack
from lenspair.sky.skymap import SkyMap
from lenspair.sky.statistics import overlap_once

if TYPE_CHECKING:
    from lenspair.archive.database import Transaction

_MAPS_KEPT = 20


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
    summary: ArchiveSummary
    excluded: str | None = None
    candidate: Candidate | None = None
    verdicts: Sequence[Verdict] = field(default_factory=list)

    @property
    def sides(self) -> tuple[Side, Side]:
        """The earlier and the later event."""
        return self.first, self.second

    @property
    def is_one_signal(self) -> bool:
        """Whether the two are names of one."""
        return self.first.event.signal_id == self.second.event.signal_id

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
        return pair_record(self.pair, self.summary) | {
            "withdrawn": bool(self.candidate and self.candidate.withdrawn),
            "retracted": any(side.event.retracted for side in self.sides),
            "excluded": self.excluded,
            **position_record(self.combined),
            "events": [event_record(side.event) for side in self.sides],
            "context": asdict(self.context),
            "verdicts": [verdict_record(verdict) for verdict in self.verdicts],
        }


def position_record(combined: SkyMap | None) -> Record:
    """Give the peak and the 90% area of a product of maps; None if they share no sky."""
    ra, dec = np.degrees(peak_direction(combined)).tolist() if combined else (None, None)
    return {
        "combined_ra_deg": ra,
        "combined_dec_deg": dec,
        "combined_area90_deg2": combined and combined.area90_deg2,
    }


def with_positions(
    tx: "Transaction", pairs: Iterable[Record], count: int = 200
) -> Iterator[Record]:
    """Add to the first ``count`` pair records where their events' current maps agree."""
    skymap = lru_cache(_MAPS_KEPT)(lambda name: archived_side(tx, name).skymap)
    for place, pair in enumerate(pairs):
        with suppress(NotFoundError):  # A withdrawn pair may have lost a map.
            if place < count:
                pair |= position_record(skymap(pair["first"]).times(skymap(pair["second"])))
        yield pair


def compare(a: Side, b: Side, judge: Judge, tx: "Transaction | None" = None) -> Comparison:
    """Score two events under a rule; with an archive, also say what chance would give in it."""
    a, b = _in_order(a, b)
    one, other = (judge.columns([side.event.for_scoring()]) for side in (a, b))
    overlaps = np.array([overlap_once(b.skymap, a.skymap)])
    (pair,) = judge.pairs_of([(a.event.id, b.event.id)], overlaps, one, other)
    excluded = _exclusion(a.event, b.event, judge.rule.pair_low_significance)
    pair = pair._replace(routes=()) if excluded else pair
    return _complete(Comparison(a, b, pair, summary_under(judge, tx), excluded), tx)


def _in_order(a: Side, b: Side) -> tuple[Side, Side]:
    is_later = (
        a.event.time and b.event.time and (a.event.time, a.event.id) > (b.event.time, b.event.id)
    )
    return (b, a) if is_later else (a, b)


def _complete(comparison: Comparison, tx: "Transaction | None") -> Comparison:
    """Read now all that a comparison will need, as it outlives its transaction."""
    ids, events = comparison.pair.ids, [side.event for side in comparison.sides]
    masses = {e.id: (m.median, m.low, m.high, m.source.value) for e in events if (m := e.mass)}
    history = tx.verdicts.histories([ids]).get(ids, []) if tx else []
    triage = {ids: Triage.of(history)} if history else {}
    summary = replace(comparison.summary, chirp_masses=lambda _: masses, triage=lambda _: triage)
    return replace(comparison, summary=summary, verdicts=history)


def summary_under(judge: Judge, tx: "Transaction | None") -> ArchiveSummary:
    """Summarize an archive, with what chance would give under a rule that may be new to it."""
    rules = {judge.id: judge.description}
    if tx is None:
        return ArchiveSummary(rules)
    summary = ArchiveSummary.of(tx, **rules)
    if any(rule_id == judge.id for rule_id, _ in summary.chance):
        return summary
    own = {
        (judge.id, m): each for m, each in chance_among(tx.events.all_for_scoring(), judge).items()
    }
    return replace(summary, chance={**summary.chance, **own})


def compare_archived(
    tx: "Transaction", a: str, b: str, judge: Judge, lensed_fraction: float | None = None
) -> Comparison:
    """Show a stored pair as every list and message does, and score any other now."""
    first, second = _in_order(*archived_sides(tx, a, b))
    if candidate := tx.candidates.find(a, b):
        summary = ArchiveSummary.of(tx)
        both_faint = summary.rules[candidate.pair.rule_id]["pair_low_significance"]
        excluded = _exclusion(first.event, second.event, both_faint)
        stored = Comparison(first, second, candidate.pair, summary, excluded, candidate)
        comparison = _complete(stored, tx)
    else:
        comparison = compare(first, second, judge, tx)
    return replace(comparison, summary=replace(comparison.summary, lensed_fraction=lensed_fraction))


def archived_sides(tx: "Transaction", a: str, b: str) -> tuple[Side, Side]:
    """Load two signals. Two ids of one signal each show the map that came under that id."""
    first, second = archived_side(tx, a), archived_side(tx, b)
    if first.event.id == second.event.id:
        return _under_own_id(tx, a) or first, _under_own_id(tx, b) or second
    return first, second


def _under_own_id(tx: "Transaction", event_id: str) -> Side | None:
    if not (alerts := best_maps_first(tx.events.history(event_id))) or not alerts[0].map:
        return None
    event = replace(tx.events.get(event_id), map=alerts[0].map)
    return Side(event, unpack(next(tx.maps.packed([alerts[0].map.id]))))


def archived_side(tx: "Transaction", event_id: str) -> Side:
    """Load a signal and its current map, by any of its names."""
    event = tx.events.signal(event_id)
    if event.map is None:
        raise NotFoundError(f"{event_id} has no sky map")
    return Side(event, unpack(next(tx.maps.packed([event.map.id]))))


def _exclusion(a: Event, b: Event, pair_low_significance: bool) -> str | None:
    if same_signal(a.time, b.time):
        if a.signal_id == b.signal_id:
            return "the two are one signal"
        return f"within {SAME_SIGNAL_S:g} s of each other, the two may be one signal"
    for event in (a, b):
        if event.retracted:
            return f"{event.id} is retracted"
    if a.mock != b.mock:
        return "a mock event pairs only with another"
    if not (a.significant or b.significant or pair_low_significance):
        return "both events are of low significance"
    return None
