"""Notification bodies, and their short form for people."""

import math
import uuid
from collections.abc import Iterable, Sequence
from typing import Literal, get_args

from lenspair.common.text import format_number
from lenspair.common.times import format_duration, format_time, now
from lenspair.report.phrases import assumed_rate, masses_phrase, percentage
from lenspair.report.records import ArchiveSummary, Record, pair_records
from lenspair.scoring.changes import Change, News

Kind = Literal["candidates", "health", "digest", "test"]

_NEWS: tuple[News, ...] = get_args(News)
_PAIRS_IN_CHAT = 5


def message(kind: Kind, event: str | None = None, text: str | None = None) -> Record:
    """Make a body. Every kind has the same keys, so a receiver can treat them alike."""
    return {
        "delivery_id": str(uuid.uuid4()),
        "kind": kind,
        "created": format_time(now()),
        "event": event,
        "text": text,
        **{news: [] for news in _NEWS},
    }


def candidates_message(
    event: str,
    changes: Iterable[Change],
    min_bayes_factor: float,
    summary: ArchiveSummary,
    max_false_alarms_per_year: float = math.inf,
) -> Record | None:
    """Report what an alert changed, best first; None if nothing is news to this reader."""
    body = message("candidates", event)
    ranked = sorted(changes, key=lambda change: (-change.pair.rank, change.pair.ids))
    told = [
        (c.pair, news)
        for c in ranked
        if (news := c.news(min_bayes_factor, max_false_alarms_per_year))
    ]
    for record, (_, news) in zip(
        pair_records([pair for pair, _ in told], summary), told, strict=True
    ):
        body[news].append(record)
    return body if any(body[news] for news in _NEWS) else None


def chat_message(body: Record, site_url: str | None) -> tuple[str, str]:
    """Return a title and a few lines of plain text."""
    if body["kind"] != "candidates":
        return f"lenspair {body['kind']}", body["text"]
    counts = ", ".join(f"{len(body[news])} {news}" for news in _NEWS if body[news])
    entries = [(news, pair) for news in _NEWS for pair in body[news]]
    lines = [f"{news}: {pair_line(pair, site_url)}" for news, pair in entries[:_PAIRS_IN_CHAT]]
    if len(entries) > _PAIRS_IN_CHAT:
        lines.append(f"and {len(entries) - _PAIRS_IN_CHAT} more")
    lines.append(caveat([pair for _, pair in entries]))
    return f"Lensing candidates for {body['event']}: {counts}", "\n".join(lines)


def pair_line(pair: Record, site_url: str | None = None) -> str:
    """Sum up a pair record in one line."""
    line = f"{pair['first']} and {pair['second']}, {format_duration(pair['delay_s'])} apart"
    if probability := percentage(pair.get("lensing_probability")):
        line += f", are lensed with a probability of {probability}"
    line += f"; Bayes factor {format_number(pair['bayes_factor'])}"
    if masses := masses_phrase(pair):
        line += f", chirp masses {masses}"
    if rate := pair.get("false_alarm_rate_per_year"):
        line += f"; false-alarm rate {format_number(rate, 2)} a year"
    if expected := pair.get("chance_candidates_as_high"):
        line += f"; {format_number(expected, 2)} as high expected by chance"
    return f"{line} {site_url}/pairs/{pair['first']}/{pair['second']}" if site_url else line


def caveat(pairs: Sequence[Record]) -> str:
    """Say what the probabilities of some pairs assume."""
    fractions = [pair["lensed_fraction"] for pair in pairs if pair.get("lensing_probability")]
    assumption = f"Probabilities hold {assumed_rate(fractions[0])}. " if fractions else ""
    return f"{assumption}A candidate is not a detection."
