"""Groups of events that are all candidates with each other, as a four-image lens would give."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from heapq import nlargest
from itertools import combinations, islice
from typing import Self

from lenspair.archive.candidates import CandidateQuery
from lenspair.archive.database import Transaction
from lenspair.errors import InputError
from lenspair.report.comparison import Comparison, Side, archived_side, position_record
from lenspair.report.records import Record
from lenspair.scoring.candidate import Candidate, TriageStatus
from lenspair.scoring.pair import Pair
from lenspair.sky.skymap import SkyMap, joint_sky

DEFAULT_DEPTH = 5000
DEFAULT_LOCATED = 200
"""How many groups of a list without a limit get their joint sky."""

_MAPS_KEPT = 200
_PARTNERS_TRIED, _BEST_FEW = 20, 5
_MOST_GROUPS = 20_000
_STANDS_OUT = 3.0


def multiplets(
    tx: Transaction, event: str | None = None, depth: int = DEFAULT_DEPTH, mock: bool | None = None
) -> list[Record]:
    """Find the groups among the best ``depth`` candidates, ranked by their weakest pair.

    Groups with a dismissed pair come last.
    Part of a larger group is listed too if its weakest pair is over three times as strong.
    A large archive holds triangles by chance, so the search is bounded. For one event, it looks
    among the candidates of that event's partners instead.
    """
    event = event and tx.events.signal(event).id
    found = list(tx.candidates.matching(CandidateQuery(event=event, limit=depth, mock=mock)))
    if event is not None:
        found += tx.candidates.among({name for each in found for name in each.pair.ids} - {event})
    return _ranked(found)


def multiplets_with(tx: Transaction, ids: Collection[str]) -> list[Record]:
    """Find the best few groups that hold some signals, among their best common partners."""
    ranks = [
        {
            each.first if each.second == name else each.second: each.rank
            for each in tx.candidates.open_with(name)
        }
        for name in ids
    ]
    shared = set.intersection(*map(set, ranks))
    partners = nlargest(_PARTNERS_TRIED, shared, lambda name: min(own[name] for own in ranks))
    groups = _ranked(tx.candidates.among({*ids, *partners}))
    own = [group for group in groups if set(ids) <= set(group["events"])]
    return list(with_joint_sky(tx, own[:_BEST_FEW], _BEST_FEW))


def place_of(group: Record) -> tuple[bool, float, list[str]]:
    """Return what a list of groups is sorted by."""
    return group["dismissed"], -group["weakest_bayes_factor"], group["events"]


def _ranked(found: list[Candidate]) -> list[Record]:
    standing = [each.pair for each in found if each.triage != TriageStatus.DISMISSED]
    groups = {tuple(group["events"]): group | {"dismissed": False} for group in _groups(standing)}
    if len(standing) < len(found):
        dismissed = [set(each.pair.ids) for each in found if each.triage == TriageStatus.DISMISSED]
        for group in _groups([each.pair for each in found]):
            holds_one = any(ids.issubset(group["events"]) for ids in dismissed)
            groups[tuple(group["events"])] = group | {"dismissed": holds_one}
    return sorted(groups.values(), key=place_of)


def with_joint_sky(tx: Transaction, groups: Iterable[Record], count: int) -> Iterator[Record]:
    """Multiply the maps of the first ``count`` groups. The others get null for those figures."""
    skymap = lru_cache(_MAPS_KEPT)(lambda name: archived_side(tx, name).skymap)
    for place, group in enumerate(groups):
        joint = joint_sky(list(map(skymap, group["events"]))) if place < count else (None, None)
        yield group | _joint_record(*joint)


@dataclass(frozen=True)
class Multiplet:
    """Any three or more events, oldest first, with the comparison of each two."""

    sides: Sequence[Side]
    comparisons: Sequence[Comparison]

    @classmethod
    def of(cls, comparisons: Sequence[Comparison]) -> Self:
        """Gather the events, each of which must be another signal."""
        if twice := [each.first.event.id for each in comparisons if each.is_one_signal]:
            raise InputError(f"{twice[0]} is given twice, perhaps under two names")
        sides = {side.event.id: side for each in comparisons for side in each.sides}
        return cls(sorted(sides.values(), key=lambda side: str(side.event.time)), comparisons)

    @cached_property
    def joint(self) -> tuple[SkyMap | None, float]:
        """The product of the maps, and its Bayes factor."""
        return joint_sky([side.skymap for side in self.sides])

    def record(self) -> Record:
        """Describe the group as a list of multiplets does, and add its pairs, weakest last."""
        ranked = sorted(self.comparisons, key=lambda each: -each.pair.rank)
        pairs = [each.record() for each in ranked]
        return {
            "events": [side.event.id for side in self.sides],
            "span_s": max(pair["delay_s"] or 0.0 for pair in pairs),
            "weakest_bayes_factor": ranked[-1].pair.rank,
            "dismissed": any(pair["triage"] == TriageStatus.DISMISSED for pair in pairs),
            **_joint_record(*self.joint),
            "pairs": pairs,
        }


def _joint_record(combined: SkyMap | None, factor: float | None) -> Record:
    return {"joint_sky_bayes_factor": factor, **position_record(combined)}


def _groups(candidates: Iterable[Pair]) -> list[Record]:
    pairs = {frozenset(pair.ids): pair for pair in candidates}
    groups: list[Record] = []
    places: defaultdict[str, set[int]] = defaultdict(set)
    for clique, weakest in reversed(list(islice(_best_first(pairs.values()), _MOST_GROUPS))):
        larger = set.intersection(*(places[name] for name in clique))
        if any(weakest <= _STANDS_OUT * groups[at]["weakest_bayes_factor"] for at in larger):
            continue
        own = [pairs[frozenset(ids)] for ids in combinations(clique, 2)]
        for name in clique:
            places[name].add(len(groups))
        groups.append(
            {
                "events": sorted(clique, key=[pair.second for pair in own].count),
                "span_s": max(pair.delay_s or 0.0 for pair in own),
                "weakest_bayes_factor": weakest,
            }
        )
    return groups


def _best_first(pairs: Iterable[Pair]) -> Iterator[tuple[list[str], float]]:
    """Add pairs from the best down, and yield the largest groups that each one completes."""
    import networkx

    partners: defaultdict[str, set[str]] = defaultdict(set)
    for pair in sorted(pairs, key=lambda pair: (-pair.rank, pair.ids)):
        if shared := partners[pair.first] & partners[pair.second]:
            graph = networkx.Graph({name: partners[name] & shared for name in shared})
            for others in networkx.find_cliques(graph):
                yield [*pair.ids, *others], pair.rank
        partners[pair.first].add(pair.second)
        partners[pair.second].add(pair.first)
