"""Giving posterior samples to their signal, and saying what became of them."""

import logging

from lenspair.archive.database import Transaction
from lenspair.archive.samples import WINDOW
from lenspair.common.times import format_time
from lenspair.events.event import Event, same_signal
from lenspair.events.grouping import nearest
from lenspair.events.history import Removal
from lenspair.events.masses.likelihood import MassSource
from lenspair.events.masses.posterior import Samples, best_samples
from lenspair.ingest.pipeline import Pipeline

log = logging.getLogger(__name__)


def add_samples(pipeline: Pipeline, samples: Samples) -> tuple[bool, str]:
    """Store samples and rescore their signal. Return whether they are new, and a sentence."""
    with pipeline.database.transaction() as tx:
        is_new = not tx.samples.has(samples)

    def write(tx: Transaction) -> set[str]:
        tx.samples.add(samples)
        return {event.id for event in matches(tx, samples)}

    pipeline.state(write)
    pipeline.finish_marks()
    with pipeline.database.transaction() as tx:
        return is_new, _fate(tx, samples)


def matches(tx: Transaction, samples: Samples) -> list[Event]:
    """Return the stored events that samples may be of."""
    if samples.name:
        event = tx.events.find(samples.name)
        return [event] if event and event.time else tx.events.also_called(samples.name)
    return tx.events.around(samples.time, WINDOW) if samples.time else []


def _fate(tx: Transaction, samples: Samples) -> str:
    if Removal("samples", samples.id) in tx.statements.removals(""):
        return "They stay removed; see `lenspair remove`"
    when = samples.time and format_time(samples.time)
    if not (events := matches(tx, samples)):
        where = f"called {samples.name}" if samples.name else f"at {when}"
        return (
            f"No event {where} is in the archive. They are kept until its alert or map comes; "
            "give --id if they are of another event"
        )
    found = nearest(samples.time.timestamp(), events) if samples.time else events[0]
    event = tx.events.get(found.signal_id)
    assert event.time is not None
    if when and not same_signal(samples.time, event.time):
        log.warning("The samples are of %s, but %s is not; see `lenspair remove`", when, event.id)
    best = best_samples(tx.samples.near(event.time, event.time, [event.id, *event.aliases]))
    if best and best.id != samples.id:
        return f"{event.id} keeps those of {best.origin}; give --use to prefer these"
    if not event.localized:
        cause = "is retracted" if event.retracted else "has no sky map yet, and samples give none"
        return f"They are of {event.id}, which cannot pair: it {cause}"
    is_overruled = event.mass and event.mass.source == MassSource.USER
    return f"They are of {event.id}" + ", but --chirp-mass overrules their mass" * bool(
        is_overruled
    )
