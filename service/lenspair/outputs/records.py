"""Events and pairs as the JSON objects of the public interface."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Self

from lenspair.alert import Alert, is_mock
from lenspair.decision.pair import Candidate, Pair, Verdict
from lenspair.decision.rule import PAPER_STATISTICS
from lenspair.event import Event
from lenspair.times import format_time, to_gps

if TYPE_CHECKING:
    from lenspair.archive.candidates import CandidateQuery
    from lenspair.archive.database import Transaction

Record = dict[str, Any]


@dataclass(frozen=True)
class Background:
    """What a pair is seen against: the rules that have judged, and the archive's size."""

    rules: Mapping[str, Mapping[str, Any]]
    census: Mapping[tuple[bool, bool], int] = field(default_factory=dict)

    @classmethod
    def of(cls, tx: "Transaction", **more_rules: Mapping[str, Any]) -> Self:
        """Read the background from an archive."""
        return cls(tx.candidates.rules() | more_rules, tx.events.census())

    def pair_count(self, pair: Pair) -> int | None:
        """Count the archive's pairs that compete with this one; None without an archive."""
        if not self.census:
            return None
        mock = is_mock(pair.first)
        significant, faint = (self.census.get((mock, flag), 0) for flag in (True, False))
        if self.rules[pair.rule_id]["pair_low_significance"]:
            significant, faint = significant + faint, 0
        return significant * (significant - 1) // 2 + significant * faint


def event_record(event: Event) -> Record:
    """Describe an event's current state."""
    return {
        "id": event.id,
        "time": event.time and format_time(event.time),
        "gps_time": event.time and round(to_gps(event.time), 6),
        "retracted": event.retracted,
        "alert_type": event.alert_type.value,
        "snr": event.snr,
        "snr_source": event.snr_source and event.snr_source.value,
        "mock": event.mock,
        "duplicate_of": event.duplicate_of,
        **_statement(event),
    }


def alert_record(alert: Alert) -> Record:
    """Describe one entry of an event's history."""
    return {
        "alert_type": alert.type.value,
        "time_created": format_time(alert.created),
        "time": alert.time and format_time(alert.time),
        **_statement(alert),
    }


def pair_record(pair: Pair, background: Background) -> Record:
    """Describe a pair: its statistics, its verdict, and what chance would give."""
    rule, pairs = background.rules[pair.rule_id], background.pair_count(pair)
    record = pair._asdict()
    record["routes"] = list(pair.routes)
    for name in PAPER_STATISTICS:
        record[f"{name}_passes"] = pair.passes(name)
    record["expected_by_chance"] = pairs and pairs * pair.false_positive_probability
    record["expected_chance_candidates"] = pairs and rule["fpr"] and pairs * rule["fpr"]
    record["archive_pairs"] = pairs
    return record | {key: rule[key] for key in ("statistic", "fpr", "keep", "calibration")}


def candidate_record(candidate: Candidate, background: Background) -> Record:
    """Describe a stored pair, with its standing and triage."""
    return pair_record(candidate.pair, background) | {
        "withdrawn": candidate.withdrawn,
        "triage": candidate.triage.value,
        "triaged_bayes_factor": candidate.triaged_bayes_factor,
        "changed_since_triage": candidate.changed_since_triage,
    }


def candidate_records(tx: "Transaction", query: "CandidateQuery") -> Iterator[Record]:
    """Describe an archive's candidates, one at a time."""
    candidates = tx.candidates.matching(query)
    # Read second, so that it knows the rule of every candidate above.
    background = Background.of(tx)
    return (candidate_record(candidate, background) for candidate in candidates)


def verdict_record(verdict: Verdict) -> Record:
    """Describe one entry of a triage history."""
    return vars(verdict) | {"status": verdict.status.value, "time": format_time(verdict.time)}


def _statement(source: Alert | Event) -> Record:
    return {
        "significant": source.significant,
        "detectors": list(source.detectors),
        "area90_deg2": source.map and source.map.area90_deg2,
        "distance_mpc": source.map and source.map.distance_mpc,
        "skymap_id": source.map and source.map.id,
        **vars(source.details),
    }
