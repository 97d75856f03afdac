"""Is there anything here? An archive's candidates against what chance gives."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from scipy.special import pdtrc, pdtrik

from lenspair.archive.candidates import CandidateQuery
from lenspair.archive.database import Transaction
from lenspair.archive.events import EventQuery
from lenspair.common.text import format_number
from lenspair.report.lensed_fraction import BEST_WEIGHED, expected_pairs, limit_record
from lenspair.report.phrases import counted
from lenspair.report.records import ArchiveSummary, Record, candidate_record, event_record
from lenspair.scoring.candidate import TriageStatus
from lenspair.scoring.chance import Chance
from lenspair.scoring.rule import pair_count

ROWS_SHOWN = 8
EXPECTATION_ERROR = 1.3
"""The factor by which the expected counts themselves are allowed to be wrong."""

# The curve has a point at each of the best candidates, and on a grid.
_EXACT_RANKS, _LEVELS_PER_DECADE = 50, 8
_LOWEST_LEVEL, _LEAST_DECADES = 1e-3, 4
_TAIL = 0.05


class _Expectation(NamedTuple):
    """Stored chance figures, which may be a few events behind, and the pairs there are now."""

    rule_id: str
    chance: Chance
    pairs: int

    def above(self, levels: Sequence[float]) -> list[float]:
        scaled = self.chance.ranked_above(levels) * self.pairs / max(self.chance.pairs, 1)
        return [float(each) for each in scaled]


def overview(tx: Transaction, lensed_fraction: float | None = None) -> Record:
    """Describe the real events' candidates, or the mock ones' where there are no real events."""
    summary = replace(ArchiveSummary.of(tx), lensed_fraction=lensed_fraction)
    kinds = {mock for mock, _ in summary.census}
    mock, mixed = kinds == {True}, len(kinds) == 2
    significant, faint = (summary.census.get((mock, flag), 0) for flag in (True, False))
    expectation = _expectation(tx, summary, significant, faint, mock=mock)
    best = tx.candidates.best(BEST_WEIGHED, without_mock=mixed)
    ranks = [candidate.pair.rank for candidate in best[:_EXACT_RANKS]]
    levels = [0.0, *_levels(ranks)]
    counts = tx.candidates.count_ranked_above(levels, without_mock=mixed)
    expected = expectation.above(levels) if expectation else [None] * len(levels)
    total, *curve = map(_point, levels, counts, expected)
    newest = EventQuery(newest_first=True, limit=ROWS_SHOWN, mock=False if mixed else None)
    query = CandidateQuery(triage=TriageStatus.DISMISSED, mock=mock)
    dismissed = list(tx.candidates.matching(query))
    record = {
        "mock": mock,
        "events": significant + faint,
        "archive_pairs": expectation and expectation.pairs,
        "candidates": total["candidates"] + len(dismissed),
        "dismissed": len(dismissed),
        "expected_chance_candidates": total["expected"],
        "standing_out": expectation and standing_out(expectation.above(ranks[:ROWS_SHOWN])),
        "curve": curve,
        "best": [candidate_record(candidate, summary) for candidate in best[:ROWS_SHOWN]],
        "best_dismissed": [candidate_record(each, summary) for each in dismissed[:ROWS_SHOWN]],
        "mock_left_out": sum(count for (is_mock, _), count in summary.census.items() if is_mock)
        * mixed,
        "recent": [event_record(event) for event in tx.events.matching(newest)],
    }
    signals = tx.events.real_signals(mock=mock)
    rule = summary.rules[expectation.rule_id] if expectation else None
    return (
        {"summary": " ".join([_summary(record), *_left_out(record)])}
        | record
        | expected_pairs(signals, summary, best)
        | limit_record(tx, signals, rule, best, without_mock=mixed)
    )


def chance_band(expected: float) -> tuple[int, int]:
    """Return the counts between which chance falls at least nine times in ten."""
    fewest = pdtrik(_TAIL, max(expected / EXPECTATION_ERROR, 1e-300))
    most = pdtrik(1 - _TAIL, max(expected * EXPECTATION_ERROR, 1e-300))
    return math.ceil(fewest), math.ceil(most)


def standing_out(expected: Sequence[float]) -> int:
    """Say how many of the best pairs chance hardly explains, given how many it ranks as high.

    The best k are tested at a share 1 / k(k + 1) of 5%. Those shares sum to less than one, so an
    archive without a lens fails any of the tests less than one time in twenty.
    """
    surprises = (
        k * (k + 1) * pdtrc(k - 1, m * EXPECTATION_ERROR) for k, m in enumerate(expected, 1)
    )
    least, count = min(((each, k) for k, each in enumerate(surprises, 1)), default=(1, 0))
    return count if least < _TAIL else 0


def _expectation(
    tx: Transaction, summary: ArchiveSummary, significant: int, faint: int, *, mock: bool
) -> _Expectation | None:
    """Find the figures of the rule that has judged every event, if one has."""
    for (rule_id, of_mock), chance in summary.chance.items():
        if of_mock == mock and not (tx.stale.count() or tx.events.count_not_scored_by(rule_id)):
            both_faint = summary.rules[rule_id]["pair_low_significance"]
            pairs = pair_count(significant, faint, pair_low_significance=both_faint)
            return _Expectation(rule_id, chance, pairs) if chance.pairs or not pairs else None
    return None


def _levels(ranks: Sequence[float]) -> list[float]:
    shown = [rank for rank in ranks if rank >= _LOWEST_LEVEL]
    first = math.floor(math.log10(min([1, *shown])))
    last = max(math.ceil(math.log10(2 * max([1, *shown]))), _LEAST_DECADES)
    steps = range(first * _LEVELS_PER_DECADE, last * _LEVELS_PER_DECADE + 1)
    return sorted({*shown, *(10 ** (step / _LEVELS_PER_DECADE) for step in steps)})


def _point(level: float, count: int, expected: float | None) -> Record:
    low, high = (None, None) if expected is None else chance_band(expected)
    return {
        "bayes_factor": level,
        "candidates": count,
        "expected": expected,
        "expected_low": low,
        "expected_high": high,
    }


def _left_out(record: Record) -> Iterator[str]:
    for key, noun in (("dismissed", "dismissed candidate"), ("mock_left_out", "mock event")):
        if record[key]:
            yield f"This leaves out {counted(record[key], noun)}."


def _summary(record: Record) -> str:
    """Answer in one sentence."""
    events = f"{record['events']:,} {'mock ' * record['mock']}events"
    if record["events"] < 2:
        return "Nothing yet: a pair takes two events with sky maps."
    if record["expected_chance_candidates"] is None:
        return (
            f"It is too early to say: the {events} cannot be set against chance until "
            "`lenspair rescore` has judged them all under one set of settings."
        )
    if not record["best"]:
        return f"Nothing stands out: no pair among {events} is a candidate."
    count = record["standing_out"]
    rank = record["best"][max(count, 1) - 1]["bayes_factor"]
    point = next((p for p in record["curve"] if p["bayes_factor"] >= rank), record["curve"][0])
    reach = f"a Bayes factor of {format_number(rank)}"
    chance = f"chance alone would give {format_number(point['expected'], 2)} such pairs"
    if not count:
        return f"Nothing stands out: the best pair among {events} has {reach}, and {chance}."
    subject = f"{count} pairs among {events} reach" if count > 1 else f"one pair among {events} has"
    return f"Worth a look, but no detection: {subject} {reach}, and {chance}."
