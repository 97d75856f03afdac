"""The daily digest."""

from collections.abc import Iterable
from datetime import UTC, datetime, time, timedelta

from lenspair.archive.database import Transaction
from lenspair.common.times import format_time, now
from lenspair.report.notify.messages import caveat, digest_text, message
from lenspair.report.records import ArchiveSummary, Record, pair_records

_PAIRS_SHOWN = 10
_DAY = timedelta(days=1)


def owe_digests(tx: Transaction, channels: Iterable[str], at: time, site_url: str | None) -> None:
    """Owe a digest to each channel that has had none since it was last ``at`` o'clock."""
    tx.state.lock()  # Of two daemons, the second finds it done. No alert is half stored.
    until, last, zone = now(), tx.told.last_digests(), at.tzinfo or UTC
    due = datetime.combine(until.astimezone(zone), at, zone)
    due -= _DAY * (due > until)
    for channel in channels:
        if (since := last.get(channel)) is None or since < due:
            tx.outbox.add(channel, digest_message(tx, until, site_url, since))
            tx.told.set_last_digest(channel, until)


def digest_message(
    tx: Transaction, until: datetime, site_url: str | None, since: datetime | None = None
) -> Record:
    """Sum up the events that arrived in a period, by default a day, and list their candidates.

    This is where people hear of those that were too commonplace for a message of their own.
    """
    since = since or until - _DAY
    found = tx.arrivals.between(since, until, _PAIRS_SHOWN)
    pairs = pair_records(found.best, ArchiveSummary.of(tx))
    is_daily = abs(until - since - _DAY) < timedelta(minutes=5)
    period = "Last 24 hours" if is_daily else f"Since {since.astimezone(UTC):%F %H:%M} UTC"
    summary = (
        f"{period}: {found.signals} events ({found.significant} significant), "
        f"{found.candidates} open candidates. In quarantine: {tx.quarantine.count()}."
    )
    body = message("digest") | {
        "summary": f"{summary} {caveat(pairs)}" if pairs else summary,
        "best": pairs,
        "candidates": found.candidates,
        "since": found.earliest and format_time(found.earliest),
    }
    return body | {"text": digest_text(body, site_url, len(pairs))}
