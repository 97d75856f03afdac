"""What rescoring an event did to its candidates, and what of that is news."""

from collections.abc import Iterable, Mapping
from typing import Literal, NamedTuple

from lenspair.decision.pair import Pair

News = Literal["new", "updated", "withdrawn"]

_NOTABLE_RATIO = 2.0


class Standing(NamedTuple):
    """An open candidate, with the score last announced and the best since it opened."""

    pair: Pair
    announced: float
    best: float

    @classmethod
    def fresh(cls, pair: Pair) -> "Standing":
        """Open a candidate."""
        return cls(pair, pair.rank, pair.rank)


class Change(NamedTuple):
    """One pair before and after; None where it is no open candidate."""

    pair: Pair
    before: Standing | None
    after: Standing | None

    def news(self, min_bayes_factor: float = 0.0) -> News | None:
        """Classify the change for a reader who hears only of candidates above a score.

        Once told of a pair, the reader hears what becomes of it however low it falls.
        """
        if self.before is None or self.before.best < min_bayes_factor:
            return "new" if self.after and self.after.best >= min_bayes_factor else None
        if self.after is None:
            return "withdrawn"
        return "updated" if _is_notable(self.before, self.pair) else None


def changes_between(
    before: Mapping[tuple[str, str], Standing], found: Iterable[Pair]
) -> list[Change]:
    """Match an event's earlier open candidates with its present ones."""
    remaining = dict(before)
    changes = []
    for pair in found:
        after = Standing.fresh(pair)
        if old := remaining.pop(pair.ids, None):
            # Measured from the last announcement, so that small steps add up to news.
            announced = pair.rank if _is_notable(old, pair) else old.announced
            after = Standing(pair, announced, max(old.best, pair.rank))
        changes.append(Change(pair, old, after))
    return changes + [Change(old.pair, old, None) for old in remaining.values()]


def _is_notable(old: Standing, pair: Pair) -> bool:
    return not old.announced / _NOTABLE_RATIO <= pair.rank <= old.announced * _NOTABLE_RATIO
