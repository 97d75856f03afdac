"""Is there anything here? An archive's candidates against what chance gives."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from scipy.special import pdtrc, pdtrik

from lenspair.archive.database import Transaction
from lenspair.archive.events import EventQuery
from lenspair.common.text import format_number
from lenspair.report.phrases import assumed_rate
from lenspair.report.records import ArchiveSummary, Record, candidate_record, event_record
from lenspair.scoring.candidate import Candidate
from lenspair.scoring.chance import Chance
from lenspair.scoring.probability import LENSED_FRACTION, expected_lensed_pairs
from lenspair.scoring.rule import pair_count

ROWS_SHOWN = 8
EXPECTATION_ERROR = 1.3
"""The factor by which the expected counts themselves are allowed to be wrong."""

# The curve has a point at each of the best candidates, and on a grid.
_EXACT_RANKS, _LEVELS_PER_DECADE = 50, 8
_LOWEST_LEVEL, _LEAST_DECADES = 1e-3, 4
_TAIL = 0.05
_BEST_COUNTS = (10, 100)


class _Expectation(NamedTuple):
    """Stored chance figures, which may be a few events behind, and the pairs there are now."""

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
    best = tx.candidates.best(_BEST_COUNTS[-1], without_mock=mixed)
    ranks = [candidate.pair.rank for candidate in best[:_EXACT_RANKS]]
    levels = [0.0, *_levels(ranks)]
    counts = tx.candidates.count_ranked_above(levels, without_mock=mixed)
    expected = expectation.above(levels) if expectation else [None] * len(levels)
    total, *curve = map(_point, levels, counts, expected)
    newest = EventQuery(newest_first=True, limit=ROWS_SHOWN, mock=False if mixed else None)
    record = {
        "mock": mock,
        "events": significant + faint,
        "archive_pairs": expectation and expectation.pairs,
        "candidates": total["candidates"],
        "expected_chance_candidates": total["expected"],
        "standing_out": expectation and standing_out(expectation.above(ranks[:ROWS_SHOWN])),
        "curve": curve,
        "best": [candidate_record(candidate, summary) for candidate in best[:ROWS_SHOWN]],
        "recent": [event_record(event) for event in tx.events.matching(newest)],
    }
    return {"summary": _summary(record)} | record | _lensed_pairs(tx, summary, best, mock=mock)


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
            return _Expectation(chance, pairs) if chance.pairs or not pairs else None
    return None


def _lensed_pairs(
    tx: Transaction, summary: ArchiveSummary, best: Sequence[Candidate], *, mock: bool
) -> Record:
    """Say how many lensed pairs the archive should hold, and how many lie among its best."""
    rule_id = best[0].pair.rule_id if best else next(iter(summary.chance), [None])[0]
    fraction = summary.lensed_fraction or (
        summary.judged_fraction(rule_id) if rule_id else LENSED_FRACTION
    )
    expected = expected_lensed_pairs(*tx.events.real_signals(mock=mock), fraction)
    sentence = (
        f"Expect {format_number(expected, 2)} lensed pairs in an archive like this, "
        f"{assumed_rate(fraction)}."
    )
    probabilities, among = [summary.probability(candidate.pair) for candidate in best], None
    if None not in probabilities:
        among = {str(count): sum(filter(None, probabilities[:count])) for count in _BEST_COUNTS}
    if among and best:
        shown = {min(int(count), len(best)): total for count, total in among.items()}
        parts = (f"{format_number(total, 2)} among the first {n}" for n, total in shown.items())
        sentence += f" Going by the candidates' own probabilities, expect {' and '.join(parts)}."
    return {
        "lensed_fraction": fraction,
        "expected_lensed_pairs": expected,
        "expected_lensed_among_best": among,
        "lensed_summary": sentence,
    }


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
