"""Saving an event's state, with what the rest of the archive knows about it."""

from dataclasses import replace
from datetime import timedelta

from lenspair.archive.database import Transaction
from lenspair.decision.rule import SAME_SIGNAL_S
from lenspair.decision.snr import SnrSource
from lenspair.event import Event, better_name, scores_alike

_SAME_SIGNAL = timedelta(seconds=SAME_SIGNAL_S)


def save_state(
    tx: Transaction, revision: int, event: Event, rule_id: str | None
) -> tuple[Event, list[Event]]:
    """Save an event, and settle which name stands for its signal.

    Returns the event as saved, and the events whose candidates may have changed. Those are marked
    as scored by ``rule_id``, so the caller must score them in the same transaction.
    """
    old = tx.events.find(event.id)
    event = _with_outside_knowledge(tx, event, old)
    times = {state.time for state in (old, event) if state and state.time}
    # A twin's own twins lie up to twice as far away.
    before = {e.id: e for time in times for e in tx.events.around(time, 2 * _SAME_SIGNAL)}
    if old:
        before[old.id] = old
    nearby = before | {event.id: event}
    twins = [
        other
        for other in nearby.values()
        if other is not event
        and any(other.time and abs(other.time - time) <= _SAME_SIGNAL for time in times)
    ]

    saved, unscored = [], []
    for state in [event, *twins]:
        previous = before.get(state.id)
        state = replace(state, duplicate_of=better_name(state, nearby.values()), rule_id=rule_id)
        if previous and previous.rule_id and scores_alike(previous, state):
            state = replace(state, rule_id=previous.rule_id)
            if state != previous:
                tx.events.save(state, None)
        else:
            tx.events.save(state, revision)
            unscored.append(state)
        saved.append(state)
    return saved[0], unscored


def _with_outside_knowledge(tx: Transaction, event: Event, old: Event | None) -> Event:
    """Add what alerts do not say: the user's or a catalogue's SNR, and the mass bins."""
    if old and not event.mass_bins:
        event = replace(event, mass_bins=old.mass_bins)
    if event.snr_source == SnrSource.USER:
        return event
    if old and old.snr_source == SnrSource.USER:
        return replace(event, snr=old.snr, snr_source=old.snr_source)
    if event.time and (snr := tx.catalog.snr_at(event.time)):
        return replace(event, snr=snr, snr_source=SnrSource.CATALOG)
    return event
