"""Groups of events that are all candidates with each other, as a four-image lens would give."""

from itertools import combinations, islice

from lenspair.archive.candidates import CandidateQuery
from lenspair.archive.database import Transaction
from lenspair.report.records import Record

DEFAULT_DEPTH = 5000

_MOST_GROUPS = 10_000


def multiplets(
    tx: Transaction, event: str | None = None, depth: int = DEFAULT_DEPTH
) -> list[Record]:
    """Find the largest groups among the best ``depth`` candidates, by their weakest pair.

    A large archive holds triangles by chance, so the search is bounded. For one event, it looks
    among the candidates of that event's partners instead.
    """
    import networkx

    event = event and tx.events.signal(event).id
    found = list(tx.candidates.matching(CandidateQuery(event=event, limit=depth)))
    if event is not None:
        found += tx.candidates.among({name for each in found for name in each.pair.ids} - {event})
    graph = networkx.Graph()
    graph.add_edges_from((*each.pair.ids, {"pair": each.pair}) for each in found)
    groups = []
    for clique in islice((c for c in networkx.find_cliques(graph) if len(c) > 2), _MOST_GROUPS):
        pairs = [graph.edges[ids]["pair"] for ids in combinations(clique, 2)]
        earlier = [pair.second for pair in pairs]
        groups.append(
            {
                "events": sorted(clique, key=earlier.count),
                "span_s": max(pair.delay_s for pair in pairs),
                "weakest_bayes_factor": min(pair.rank for pair in pairs),
            }
        )
    return sorted(groups, key=lambda group: (-group["weakest_bayes_factor"], group["events"]))
