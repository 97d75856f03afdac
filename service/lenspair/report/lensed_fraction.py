"""How many lensed pairs an archive should hold, and how many it may."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from lenspair.archive.database import Transaction
from lenspair.common.text import format_number
from lenspair.events.masses.likelihood import Grade
from lenspair.report.phrases import assumed_rate
from lenspair.report.records import ArchiveSummary, Record
from lenspair.scoring.candidate import Candidate
from lenspair.scoring.expectation import expectation
from lenspair.scoring.limit import LENS_MODEL, efficiency, upper_limit
from lenspair.scoring.probability import LENSED_FRACTION, expected_lensed_pairs
from lenspair.scoring.rule import Rule
from lenspair.settings import judge_of

BEST_WEIGHED = 1000
"""The limit takes so many candidates one by one, and the others at their mean odds."""

_BEST_COUNTS = (10, 100)
_THRESHOLD_SETTINGS = "statistic", "routes", "fpr", "keep", "evidence"


def expected_pairs(
    signals: tuple[float, float], summary: ArchiveSummary, best: Sequence[Candidate]
) -> Record:
    """Say how many lensed pairs the archive should hold, and how many lie among its best."""
    rule_id = best[0].pair.rule_id if best else next(iter(summary.chance), [None])[0]
    fraction = summary.lensed_fraction or (
        summary.judged_fraction(rule_id) if rule_id else LENSED_FRACTION
    )
    expected = expected_lensed_pairs(*signals, fraction)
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


def limit_record(
    tx: Transaction,
    signals: tuple[float, float],
    rule: Mapping[str, Any] | None,
    best: Sequence[Candidate],
    *,
    without_mock: bool,
) -> Record:
    """Give the upper limit, if one ``rule`` has judged every event. Dismissed pairs are out."""
    limit = kept = sentence = None
    probabilities = np.array([each.pair.lensing_probability for each in best], float)
    if rule and sum(signals) and np.isfinite(probabilities).all():
        count, total = tx.candidates.total_probability(without_mock=without_mock)
        others = count - len(best)
        mean = max(total - probabilities.sum(), 0) / max(others, 1)
        probabilities = np.minimum(np.append(probabilities, mean), 1 - 1e-12)
        odds = probabilities / (1 - probabilities) / rule.get("lensed_fraction", LENSED_FRACTION)
        kept = efficiency(*signals) * _share_of_default(rule)
        counts = np.append(np.ones(len(best)), others)
        limit = upper_limit(kept * expected_lensed_pairs(*signals, 1), odds, counts)
        sentence = (
            f"At 90%, there are fewer than {format_number(limit, 2)} lensed pairs for each signal. "
            f"This limit assumes {LENS_MODEL}, and that {kept:.0%} of lensed pairs are candidates."
        )
    return {
        "lensed_fraction_limit": limit,
        "limit_efficiency": kept,
        "limit_model": LENS_MODEL,
        "limit_summary": sentence,
    }


def _share_of_default(rule: Mapping[str, Any]) -> float:
    """Scale the measured efficiency down for a stricter rule, as the calibration predicts."""
    own, default = (
        {name: value for name in _THRESHOLD_SETTINGS if (value := each.get(name))}
        for each in (rule, Rule().describe())
    )
    if own == default:
        return 1.0
    return min(_typical_share({"evidence": "none"} | own) / _typical_share(default), 1.0)


def _typical_share(settings: Mapping[str, Any]) -> float:
    judge = judge_of(settings)
    typical = judge.position(10, 2, Grade.MAP)
    return float(expectation(judge, typical, typical)["tpr"])
