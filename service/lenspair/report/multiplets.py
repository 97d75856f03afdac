"""Groups of events that are all candidates with each other, as a four-image lens would give."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import combinations, islice

from lenspair.archive.candidates import CandidateQuery
from lenspair.archive.database import Transaction
from lenspair.report.records import Record
from lenspair.scoring.pair import Pair

DEFAULT_DEPTH = 5000

_MOST_GROUPS = 20_000
_STANDS_OUT = 3.0


def multiplets(
    tx: Transaction, event: str | None = None, depth: int = DEFAULT_DEPTH, mock: bool | None = None
) -> list[Record]:
    """Find the groups among the best ``depth`` candidates, ranked by their weakest pair.

    Part of a larger group is listed too if its weakest pair is over three times as strong.
    A large archive holds triangles by chance, so the search is bounded. For one event, it looks
    among the candidates of that event's partners instead.
    """
    event = event and tx.events.signal(event).id
    found = list(tx.candidates.matching(CandidateQuery(event=event, limit=depth, mock=mock)))
    if event is not None:
        found += tx.candidates.among({name for each in found for name in each.pair.ids} - {event})
    pairs = {frozenset(each.pair.ids): each.pair for each in found}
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
    return sorted(groups, key=lambda group: (-group["weakest_bayes_factor"], group["events"]))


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
