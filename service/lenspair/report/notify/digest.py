"""The daily digest."""

from datetime import datetime, timedelta

from lenspair.archive.candidates import CandidateQuery
from lenspair.archive.database import Transaction
from lenspair.archive.events import EventQuery
from lenspair.common.times import format_time
from lenspair.report.notify.messages import message, pair_line
from lenspair.report.records import Record, candidate_records

_PAIRS_SHOWN = 10


def digest_message(tx: Transaction, until: datetime, site_url: str | None) -> Record:
    """Sum up the events of the day before ``until``, and list their candidates.

    This is where people hear of those that were too commonplace for a message of their own.
    """
    since = until - timedelta(days=1)
    events = tx.events.matching(EventQuery(since, until))
    candidates = list(candidate_records(tx, CandidateQuery(since=since, until=until)))
    lines = [
        f"Last 24 hours: {len(events)} events ({sum(e.significant for e in events)} significant), "
        f"{len(candidates)} open candidates. In quarantine: {tx.quarantine.count()}.",
        *(pair_line(c, site_url) for c in candidates[:_PAIRS_SHOWN]),
    ]
    if (more := len(candidates) - _PAIRS_SHOWN) > 0:
        link = f" at {site_url}/?since={format_time(since)}" if site_url else ""
        lines.append(f"and {more} more{link}")
    return message("digest", text="\n".join(lines))
