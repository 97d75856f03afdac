"""An archive's events played again in time order, to see what some settings would have sent."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from typing import Any

import numpy as np

from lenspair.archive.database import Transaction
from lenspair.common.workers import Progress, no_progress
from lenspair.errors import InputError
from lenspair.events.event import Event
from lenspair.ingest import event_state
from lenspair.scoring.chance import Chance
from lenspair.scoring.index import EventIndex
from lenspair.scoring.judge import Judge
from lenspair.scoring.news import ChannelLimits, news_of
from lenspair.scoring.pair_samples import observing_time_s

_WEEK_S = 7 * 86400.0


@dataclass(frozen=True)
class Step:
    """What one signal brought: its candidates, and how many of them each channel hears of."""

    time: datetime
    candidates: int
    announced: dict[str, int]


def replay(
    tx: Transaction,
    judge: Judge,
    channels: Mapping[str, ChannelLimits],
    period: tuple[datetime | None, datetime | None] = (None, None),
    progress: Progress = no_progress,
) -> Iterator[Step]:
    """Play each signal once, as it is now known. Those before the period are the past."""
    since, until = period
    signals = [each for each in _signals(tx, judge) if not (until and each[0] > until)]
    index, chance = EventIndex(judge), None
    for done, (time, signal) in enumerate(signals, 1):
        event = signal.for_scoring(tx.maps.downsampled(signal.map.id) if signal.map else b"")
        index.update({event.id: event})
        if since is None or time >= since:
            if chance is None or not chance.serves_after(done - chance.events):
                chance = Chance.of(judge, *index.population(mock=event.mock))
            pairs = index.candidates(event, tx.maps.packed)
            rated = list(zip(pairs, chance.false_alarm_rate([p.rank for p in pairs]), strict=True))
            heard = {
                name: sum(news_of(pair, None, limits, rate) == "new" for pair, rate in rated)
                for name, limits in channels.items()
            }
            yield Step(time, len(pairs), heard)
        progress(done, len(signals))


def summarize(steps: list[Step], channels: Mapping[str, ChannelLimits]) -> dict[str, Any]:
    """Total the steps, per week of observing and for each calendar week that has events."""
    if len(steps) < 2:
        raise InputError("a replay needs at least two events with maps")
    weeks = max(observing_time_s(np.array([step.time.timestamp() for step in steps])) / _WEEK_S, 1)
    candidates = sum(step.candidates for step in steps)
    by_week: dict[date, list[Step]] = {}
    for step in steps:
        by_week.setdefault(step.time.date() - timedelta(days=step.time.weekday()), []).append(step)
    return {
        "events": len(steps),
        "observing_weeks": weeks,
        "candidates": candidates,
        "candidates_per_week": candidates / weeks,
        "channels": [_channel(name, limits, steps, weeks) for name, limits in channels.items()],
        "weeks": [
            {
                "monday": monday.isoformat(),
                "events": len(own),
                "candidates": sum(step.candidates for step in own),
                "messages": {name: _messages(own)[name] for name in channels},
            }
            for monday, own in by_week.items()
        ],
    }


def _channel(name: str, limits: ChannelLimits, steps: list[Step], weeks: float) -> dict[str, Any]:
    candidates, messages = sum(step.announced[name] for step in steps), _messages(steps)[name]
    limit = limits.max_false_alarms_per_year
    return {
        "channel": name,
        "min_bayes_factor": limits.min_bayes_factor,
        "max_false_alarms_per_year": limit if np.isfinite(limit) else None,
        "candidates": candidates,
        "candidates_per_week": candidates / weeks,
        "messages": messages,
        "messages_per_week": messages / weeks,
    }


def _messages(steps: list[Step]) -> Counter[str]:
    return Counter(name for step in steps for name, count in step.announced.items() if count)


def _signals(tx: Transaction, judge: Judge) -> list[tuple[datetime, Event]]:
    """Derive the pairable signals under the judge's reaches; mock ones if there are no others."""
    states = (
        event_state.derive(tx, name, judge.rule.runs).derived.get(name) for name in tx.events.ids()
    )
    signals = [(each.time, each) for each in states if each and each.time and each.pairable]
    return sorted(
        [each for each in signals if not each[1].mock] or signals, key=lambda each: each[0]
    )
