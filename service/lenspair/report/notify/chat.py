"""A message as a few lines for people, within the length that their service takes."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress

from lenspair.archive.database import Database
from lenspair.errors import LenspairError
from lenspair.events.alert import is_mock
from lenspair.report.comparison import archived_sides, position_record
from lenspair.report.context import neutron_star_probability
from lenspair.report.notify.messages import NEWS, caveat, entries_of, pair_line, the_rest
from lenspair.report.phrases import position_phrase
from lenspair.report.records import Record

LONGEST_CHAT = 2000
"""Characters, with the title. A service may take more, but a gateway behind it may not."""

_PAIRS_IN_CHAT = 5
_THE_REST = re.compile(r"and (\d+) more(.*)")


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
    fit = {"candidates": _candidates, "digest": _digest}.get(body["kind"])
    return title, _clipped(fit(body, site_url, room) if fit else body["text"], room)


def with_positions(body: Record, database: Database) -> Record:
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


def _candidates(body: Record, site_url: str | None, room: int) -> str:
    # Some services drop the title, so the text of a test says what it is too.
    entries, preface = _best_first(body), f"{body['text']}\n" if body["text"] else ""
    lines = [
        f"{news}: {pair['first']} and {pair['second']} are no longer a candidate"
        if news == "withdrawn"
        else f"{news}: {pair_line(pair, site_url, with_fraction=not place)}"
        + _position_line(pair, site_url)
        for place, (news, pair) in enumerate(entries[:_PAIRS_IN_CHAT])
    ]
    filters = {f"event={body['event']}": body["event"], "all=true": body["withdrawn"]}
    query = "&".join(each for each, applies in filters.items() if applies)

    def ending(shown: int) -> list[str]:
        more = len(entries) - shown
        others = [pair for news, pair in entries[1:shown] if news != "withdrawn"]
        return [the_rest(more, site_url, query)] * bool(more) + [caveat(others)]

    return preface + _fitted(lines, ending, room - len(preface))


def _digest(body: Record, site_url: str | None, room: int) -> str:
    lines = body["text"].splitlines()
    rest = _THE_REST.fullmatch(lines[-1])
    lines = lines[:-1] if rest else lines

    def ending(shown: int) -> list[str]:
        more = len(lines) - shown
        if rest:
            return [f"and {more + int(rest[1])} more{rest[2]}"]
        return [the_rest(more, site_url, "sort=newest")] * bool(more)

    return _fitted(lines, ending, room)


def _fitted(lines: Sequence[str], ending: Callable[[int], list[str]], room: int) -> str:
    """Keep as many of the first lines as leave room for the ending, and at least one."""
    for shown in range(len(lines), 0, -1):
        if len(text := "\n".join([*lines[:shown], *ending(shown)])) <= room:
            break
    return text


def _clipped(text: str, length: int) -> str:
    return text if len(text) <= length else f"{text[: max(length - 1, 0)]}…"
