"""Deriving signals' states from what the archive holds, and saving them."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta

from lenspair.archive.database import Transaction
from lenspair.events.alert import CatalogEntry, is_superevent
from lenspair.events.derive import derive_signal, mentioned_names
from lenspair.events.event import SAME_SIGNAL_S, Event, current_state, scores_alike, time_key
from lenspair.events.grouping import group_by_time, nearest
from lenspair.events.history import History, first_known
from lenspair.events.masses.posterior import Samples, best_samples
from lenspair.events.runs import Run

_SAME_SIGNAL = timedelta(seconds=SAME_SIGNAL_S)


@dataclass
class Neighbourhood:
    """The names whose states may depend on one name: as stored, and as they should be."""

    stored: dict[str, Event] = field(default_factory=dict)
    derived: dict[str, Event] = field(default_factory=dict)


def derive(tx: Transaction, event_id: str, runs: Sequence[Run]) -> Neighbourhood:
    """Work out the signal that a name belongs to, and any that it has left. Nothing is written."""
    histories = {event_id: _history(tx, event_id)}
    if not histories[event_id].alerts:
        return Neighbourhood()
    own = current_state(histories[event_id].alerts)
    stored = _neighbours(tx, own)
    others = {name: _history(tx, name) for name in stored if name != event_id}
    histories |= others
    names = [own, *(current_state(history.alerts) for history in others.values())]

    derived: dict[str, Event] = {}
    for group in group_by_time(names):
        rows = _catalog_rows(tx, group, names)
        members = {name.id: histories[name.id] for name in group}
        members |= _timeless_names(tx, members, rows, taken=derived)
        time = None if group[0].mock else group[0].time
        covering = tx.catalog.covering(time) if time else None
        alerts = (alert for history in members.values() for alert in history.alerts)
        samples = _samples(tx, group, names, mentioned_names(alerts, rows) | members.keys())
        signal = derive_signal(members, rows, tx.maps.downsampled, runs, covering, samples)
        derived |= {each.id: each for each in signal}
    for name in histories.keys() - derived.keys():  # These have no time and no signal.
        (derived[name],) = derive_signal({name: histories[name]}, [], tx.maps.downsampled, runs)
    stored |= tx.events.by_id(list(derived.keys() - histories.keys()))
    _give_keys(tx, stored, derived)
    return Neighbourhood(stored, derived)


def _timeless_names(
    tx: Transaction, members: dict[str, History], rows: list[CatalogEntry], taken: Collection[str]
) -> dict[str, History]:
    """Find a signal's other names that have only a retraction or bins, which carry no time."""
    alerts = (alert for history in members.values() for alert in history.alerts)
    mentioned = mentioned_names(alerts, rows) - {*members, *taken}
    if any(map(is_superevent, members)):  # Another superevent is another signal.
        mentioned = {name for name in mentioned if not is_superevent(name)}
    histories = {name: _history(tx, name) for name in mentioned}
    return {name: h for name, h in histories.items() if not any(alert.time for alert in h.alerts)}


def save(tx: Transaction, revision: int, found: Neighbourhood, rule_id: str | None) -> list[Event]:
    """Write the derived states, and move candidates to the id that stands for each signal.

    Returns the events whose candidates may have changed. Those are marked as scored by
    ``rule_id``, so the caller must score them in the same transaction.
    """
    given_pairs = {
        state.duplicate_of
        for name, state in found.derived.items()
        if state.duplicate_of
        and name in found.stored
        and tx.candidates.rename(name, state.duplicate_of)
    }
    unscored = []
    for name, state in found.derived.items():
        previous = found.stored.get(name)
        if (
            previous
            and previous.rule_id
            and scores_alike(previous, state)
            and name not in given_pairs
        ):
            state = replace(state, rule_id=previous.rule_id)
            if state != previous:
                tx.events.save(state, None)
        else:
            state = replace(state, rule_id=rule_id)
            tx.events.save(state, revision)
            unscored.append(state)
        found.derived[name] = state
    return unscored


def _catalog_rows(tx: Transaction, group: list[Event], names: list[Event]) -> list[CatalogEntry]:
    """Return the rows near a signal, but for those that are nearer to another."""
    times = [name.time for name in group if name.time]
    return [row for row in tx.catalog.near(times[0], times[-1]) if _owns(group, names, row.time)]


def _samples(
    tx: Transaction, group: list[Event], names: list[Event], called: Collection[str]
) -> Samples | None:
    times = [name.time for name in group if name.time]
    found = tx.samples.near(times[0], times[-1], called)
    return best_samples(s for s in found if s.name or (s.time and _owns(group, names, s.time)))


def _owns(group: list[Event], names: list[Event], time: datetime) -> bool:
    rivals = [name for name in names if name.time and name.mock == group[0].mock]
    return nearest(time.timestamp(), rivals) in group


def _give_keys(tx: Transaction, stored: dict[str, Event], derived: dict[str, Event]) -> None:
    """Let each signal keep its key, whichever name leads it. A new signal gets an unused one."""
    given = set()
    for name, state in sorted(derived.items()):
        if state.duplicate_of:
            continue
        own = [name, *sorted(each.id for each in derived.values() if each.duplicate_of == name)]
        key = first_known([stored[each] for each in own if each in stored], "signal_key")
        if key is None and state.time:
            key = time_key(state.time)
            while key in given or tx.events.has_key(key):
                key += "b"
        given.add(key)
        derived[name] = replace(state, signal_key=key)


def _history(tx: Transaction, name: str) -> History:
    said = History(tx.events.history(name), tx.statements.bins(name), tx.statements.choices(name))
    return said.without(tx.statements.removals(name))


def _neighbours(tx: Transaction, own: Event) -> dict[str, Event]:
    """Return the stored names that share a signal with a name, before or after its change."""
    stored = tx.events.by_id([own.id])
    # A retraction has no time, but a header or a catalogue may have given its name to a signal.
    namesakes = [] if own.time else tx.events.also_called(own.id)
    stored |= _linked_by_time(tx, [each.time for each in (own, *stored.values(), *namesakes)])
    aliases = {name for each in stored.values() for name in each.aliases} - stored.keys()
    return stored | {name: e for name, e in tx.events.by_id(list(aliases)).items() if not e.time}


def _linked_by_time(tx: Transaction, times: Iterable[datetime | None]) -> dict[str, Event]:
    """Find the names within 5 s of some times, and those within 5 s of them."""
    found: dict[str, Event] = {}
    queue = list({time for time in times if time})
    for time in queue:
        for event in tx.events.around(time, _SAME_SIGNAL):
            found[event.id] = event
            if event.time and event.time not in queue:
                queue.append(event.time)
    return found
