"""A message as a few lines for people, within the length that their service takes."""

import re
from collections.abc import Iterable, Sequence
from contextlib import suppress

from lenspair.archive.database import Database
from lenspair.errors import LenspairError
from lenspair.events.alert import is_mock
from lenspair.report.comparison import archived_sides, position_record
from lenspair.report.context import neutron_star_probability
from lenspair.report.notify.messages import (
    NEWS,
    caveat,
    digest_text,
    entries_of,
    pair_line,
    the_rest,
)
from lenspair.report.phrases import position_phrase, triage_sentence
from lenspair.report.records import Record

LONGEST_CHAT = 2000
"""Characters, with the title. A service may take more, but a gateway behind it may not."""

_PAIRS_IN_CHAT = 5


def chat_message(body: Record, site_url: str | None, limit: int = LONGEST_CHAT) -> tuple[str, str]:
    """Return a title and plain text, of at most ``limit`` characters together."""
    if body["kind"] == "candidates":
        counts = ", ".join(f"{len(body[news])} {news}" for news in NEWS if body[news])
        about = f" for {body['event']}" if body["event"] else ""
        title = f"Lensing candidates{about}: {counts}"
        if any(is_mock(pair["first"]) for _, pair in entries_of(body)):
            title = f"TEST: {title}"
    else:
        title = f"lenspair {body['kind']}"
    title = _clipped(title, limit // 2)
    room = limit - len(title) - 2  # Some services join the two with a line break.
    texts: Iterable[str] = [body["text"]]
    if body["kind"] == "candidates":
        count = min(len(entries_of(body)), _PAIRS_IN_CHAT)
        texts = (_candidates(body, site_url, shown) for shown in range(count, 0, -1))
    elif "best" in body:
        texts = (digest_text(body, site_url, shown) for shown in range(len(body["best"]), -1, -1))
    for text in texts:  # The first that fits, or else the shortest.
        if len(text) <= room:
            break
    return title, _clipped(text, room)


def for_people(body: Record, database: Database) -> Record:
    """Add to the pairs that a chat shows where they are now, and their chances of neutron stars.

    This waits for delivery, so that no alert pays for multiplying maps.
    """
    body = body | {news: [pair.copy() for pair in body[news]] for news in NEWS}
    for pair in (pair for news, pair in _best_first(body)[:_PAIRS_IN_CHAT] if news != "withdrawn"):
        # A message is worth sending even if a map has been removed since.
        with suppress(LenspairError), database.transaction() as tx:
            a, b = archived_sides(tx, pair["first"], pair["second"])
            pair.update(position_record(a.skymap.times(b.skymap)))
            pair["neutron_stars"] = [neutron_star_probability(side.event) for side in (a, b)]
    return body


def _best_first(body: Record) -> Sequence[tuple[str, Record]]:
    entries = entries_of(body)
    return sorted(entries, key=lambda entry: (entry[0] == "withdrawn", -entry[1]["bayes_factor"]))


def _triage_line(pair: Record) -> str:
    # A zero-width space keeps a note from calling on @everyone or <!channel>.
    sentence = re.sub("([@<])", "\\1\u200b", triage_sentence(pair))
    return f"\n{sentence}" if sentence else ""


def _position_line(pair: Record, site_url: str | None) -> str:
    if "neutron_stars" not in pair:
        return ""
    chances = " and ".join(map(_rough_percentage, pair["neutron_stars"]))
    line = f"\n{position_phrase(pair)} Chance of a neutron star in each: {chances}."
    if site_url and pair["combined_area90_deg2"]:
        line += f" Map: {site_url}/api/pairs/{pair['first']}/{pair['second']}/skymap.fits"
    return line


def _rough_percentage(probability: float | None) -> str:
    if probability is None:
        return "unknown"
    if not 0.01 <= probability <= 0.99:
        return "over 99%" if probability > 0.99 else "under 1%"
    return f"{probability:.0%}"


def _candidates(body: Record, site_url: str | None, shown: int) -> str:
    entries = _best_first(body)
    lines = [
        f"{news}: {pair['first']} and {pair['second']} are no longer a candidate"
        if news == "withdrawn"
        else f"{news}: {pair_line(pair, site_url, with_fraction=not place)}"
        + _triage_line(pair)
        + _position_line(pair, site_url)
        for place, (news, pair) in enumerate(entries[:shown])
    ]
    filters = {f"event={body['event']}": body["event"], "all=true": body["withdrawn"]}
    query = "&".join(each for each, applies in filters.items() if applies)
    if more := len(entries) - shown:
        lines.append(the_rest(more, site_url, query))
    lines.append(caveat([pair for news, pair in entries[1:shown] if news != "withdrawn"]))
    # Some services drop the title, so the text of a test says what it is too.
    return "\n".join(filter(None, [body["text"], *lines]))


def _clipped(text: str, length: int) -> str:
    return text if len(text) <= length else f"{text[: max(length - 1, 0)]}…"
