"""Triggers scored as the daemon would score them, in memory."""

from bisect import bisect_right
from collections.abc import Iterable
from functools import cached_property

import numpy as np

from background import Trigger
from lenspair.scoring.chance import Chance
from lenspair.scoring.index import EventIndex
from lenspair.scoring.judge import Judge
from lenspair.scoring.pair import Pair
from lenspair.sky.packing import unpack
from lenspair.sky.statistics import overlap_many


class Played:
    """A calendar of triggers under one rule."""

    def __init__(self, judge: Judge, triggers: Iterable[Trigger]) -> None:
        self.judge = judge
        self.triggers = sorted(triggers, key=lambda trigger: trigger.alert.time)
        self.events = {t.alert.event_id: t.for_scoring for t in self.triggers}
        self.times = [event.posix_time for event in self.events.values()]

    @cached_property
    def candidates(self) -> list[Pair]:
        maps = {t.for_scoring.map_id: t.stored.packed for t in self.triggers}
        index, found = EventIndex(self.judge), []
        index.update(self.events)
        for event in self.events.values():
            if event.significant:  # Every pair has such an event.
                found += index.candidates(event, lambda ids: map(maps.get, ids))
                index.update({event.id: None})
        return found

    def false_alarm_rate(self, pair: Pair, posix_time: float) -> float:
        """Return the rate that the daemon would have stated at a time."""
        renewed, figures = self._chances
        return float(figures[bisect_right(renewed, posix_time) - 1].false_alarm_rate(pair.rank))

    @cached_property
    def _chances(self) -> tuple[list[float], list[Chance]]:
        columns, renewed, figures = self.judge.columns(list(self.events.values())), [], []
        for count, time in enumerate(self.times, 1):
            if not figures or not figures[-1].serves_after(count - figures[-1].events):
                renewed.append(time if figures else -np.inf)
                figures.append(Chance.of(self.judge, columns, np.arange(count)))
        return renewed, figures


def judged(judge: Judge, first: Trigger, second: Trigger) -> Pair:
    overlaps = overlap_many(unpack(first.stored.packed), [second.stored.packed])
    ids = [(first.alert.event_id, second.alert.event_id)]
    columns = (judge.columns([each.for_scoring]) for each in (first, second))
    return judge.pairs_of(ids, overlaps, *columns)[0]
