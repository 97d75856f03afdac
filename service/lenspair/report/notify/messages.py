"""Notification bodies, and the sentences in them."""

import uuid
from collections.abc import Iterable, Sequence
from typing import Literal, get_args

from pydantic_core import to_json

from lenspair.common.text import format_number
from lenspair.common.times import format_duration, format_time, now
from lenspair.report.phrases import assumed_rate, masses_phrase, percentage
from lenspair.report.records import ArchiveSummary, Record, pair_records
from lenspair.scoring.news import News
from lenspair.scoring.pair import Pair

Kind = Literal["candidates", "health", "digest", "test"]

NEWS: tuple[News, ...] = get_args(News)

MOCK_TEXT = "TEST: these are mock events, not real signals."

# A whole message stays under 500 kB, since web servers and brokers refuse 1 MB by default.
_BYTES_OF_PAIRS = 490_000


def message(kind: Kind, event: str | None = None, text: str | None = None) -> Record:
    """Make a body. Every kind has the same keys, so a receiver can treat them alike."""
    return {
        "delivery_id": str(uuid.uuid4()),
        "kind": kind,
        "created": format_time(now()),
        "event": event,
        "text": text,
        "mock": False,
        "rehearsal": False,
        **{news: [] for news in NEWS},
    }


def entries_of(body: Record) -> list[tuple[News, Record]]:
    """List a body's pairs, each with its kind of news."""
    return [(news, pair) for news in NEWS for pair in body[news]]


def news_messages(
    event: str | None, entries: Iterable[tuple[News, Pair]], summary: ArchiveSummary
) -> list[Record]:
    """Report on some pairs, all real or all mock, best first, in as few messages as will do."""
    ranked = sorted(entries, key=lambda entry: (-entry[1].rank, entry[1].ids))
    bodies: list[Record] = []
    room = 0
    for (news, _), record in zip(
        ranked, pair_records([p for _, p in ranked], summary), strict=True
    ):
        size = len(to_json(record)) + 1
        if size > room:
            bodies.append(message("candidates", event, MOCK_TEXT if record["mock"] else None))
            bodies[-1]["mock"], room = record["mock"], _BYTES_OF_PAIRS
        bodies[-1][news].append(record)
        room -= size
    return bodies


def pair_line(pair: Record, site_url: str | None = None, *, with_fraction: bool = False) -> str:
    """Sum up a pair record in one line."""
    line = f"{pair['first']} and {pair['second']}, {format_duration(pair['delay_s'])} apart"
    if probability := percentage(pair.get("lensing_probability")):
        line += f"; probability of lensing {probability}"
        line += f" {assumed_rate(pair['lensed_fraction'])}" if with_fraction else ""
    line += f"; Bayes factor {format_number(pair['bayes_factor'])}"
    if masses := masses_phrase(pair):
        line += f", chirp masses {masses}"
    if (spin := pair.get("spin_bayes_factor", 1)) != 1:
        line += f", spin factor {format_number(spin, 2)}"
    if rate := pair.get("false_alarm_rate_per_year"):
        line += f"; false-alarm rate {format_number(rate, 2)} a year"
    if expected := pair.get("chance_candidates_as_high"):
        line += f"; {format_number(expected, 2)} as high expected by chance"
    return f"{line} {site_url}/pairs/{pair['first']}/{pair['second']}" if site_url else line


def digest_text(body: Record, site_url: str | None, shown: int) -> str:
    """Write a digest with so many of its best pairs."""
    lines = [body["summary"], *(pair_line(pair, site_url) for pair in body["best"][:shown])]
    if more := body["candidates"] - shown:
        lines.append(the_rest(more, site_url, f"since={body['since']}"))
    return "\n".join(lines)


def the_rest(count: int, site_url: str | None, query: str) -> str:
    """Point to the candidates that a text has no room for."""
    where = f" at {site_url}/?{query}" if site_url else "; see `lenspair candidates`"
    return f"and {count} more{where}"


def caveat(pairs: Sequence[Record]) -> str:
    """Say what the probabilities of some pairs assume."""
    fractions = [pair["lensed_fraction"] for pair in pairs if pair.get("lensing_probability")]
    assumption = f"Probabilities hold {assumed_rate(fractions[0])}. " if fractions else ""
    return f"{assumption}A candidate is not a detection."
