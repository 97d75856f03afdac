"""Events and pairs as the JSON objects of the public interface."""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import astuple, dataclass, field, replace
from itertools import chain, product, zip_longest
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from lenspair.common.times import format_time, to_gps
from lenspair.common.workers import batched
from lenspair.errors import LenspairError
from lenspair.events.alert import Alert, is_mock
from lenspair.events.event import Event
from lenspair.scoring.candidate import UNTRIAGED, Candidate, JointPeResult, Triage, Verdict
from lenspair.scoring.chance import Chance
from lenspair.scoring.pair import Pair
from lenspair.scoring.probability import LENSED_FRACTION, rescaled
from lenspair.scoring.rule import PAPER_STATISTICS, pair_count

if TYPE_CHECKING:
    from lenspair.archive.candidates import CandidateQuery
    from lenspair.archive.database import Transaction
    from lenspair.scoring.index import EventIndex

Record = dict[str, Any]

_RECORDS_AT_ONCE = 1000
_SLACK = 1 - 1e-10  # So that rounding cannot keep a pair from reaching its own figures.
_CHANCE_KEYS = "expected_by_chance", "chance_candidates_as_high", "false_alarm_rate_per_year"
_MASS_KEYS = [
    [f"{which}_chirp_mass{part}" for part in ("", "_low", "_high", "_from")]
    for which in ("first", "second")
]
_RESULT_KEYS = "ln_coherence_ratio", "ln_coherence_ratio_error", "joint_pe_method", "joint_pe_link"
_PAPER_KEYS = [(name, f"{name}_threshold", f"{name}_passes") for name in PAPER_STATISTICS]


@dataclass(frozen=True)
class ArchiveSummary:
    """What a pair is seen against: the rules that have judged, and the archive's events."""

    rules: Mapping[str, Mapping[str, Any]]
    census: Mapping[tuple[bool, bool], int] = field(default_factory=dict)
    chance: Mapping[tuple[str, bool], Chance] = field(default_factory=dict)
    """By rule id, and by whether it is of mock events."""
    chirp_masses: Callable[[Iterable[str]], Mapping[str, Sequence[Any]]] = lambda _: {}
    """Gives events' masses, as the values of `_MASS_KEYS`."""
    lensed_fraction: float | None = None
    """At which to give probabilities; None for the fraction under which each pair was judged."""
    triage: Callable[[Collection[tuple[str, str]]], Mapping[tuple[str, str], Triage]] = lambda _: {}
    retracted: Callable[[Collection[str]], set[str]] = lambda _: set()

    @classmethod
    def of(
        cls,
        tx: "Transaction",
        index: "EventIndex | None" = None,
        /,
        **more_rules: Mapping[str, Any],
    ) -> Self:
        """Read the summary from an archive. It serves until the transaction ends.

        An index that is level with the archive spares a query that grows with it.
        """
        chance = {key: stored.chance for key, stored in tx.chance.all().items()}
        rules = tx.candidates.rules() | more_rules
        census = (index or tx.events).census()
        masses, triage, retracted = tx.events.mass_ranges, tx.verdicts.triage, tx.events.retracted
        return cls(rules, census, chance, masses, triage=triage, retracted=retracted)

    def judged_fraction(self, rule_id: str) -> float:
        """Return the lensed fraction that a rule assumed."""
        return float(self.rules[rule_id].get("lensed_fraction", LENSED_FRACTION))

    def probability(self, pair: Pair) -> float | None:
        """Return a pair's probability of being lensed, at the fraction that is to be shown."""
        if pair.lensing_probability is None or self.lensed_fraction is None:
            return pair.lensing_probability
        ratio = self.lensed_fraction / self.judged_fraction(pair.rule_id)
        return rescaled(pair.lensing_probability, ratio)

    def pair_count(self, pair: Pair) -> int | None:
        """Count the archive's pairs that compete with this one; None without an archive."""
        if not self.census:
            return None
        counts = (self.census.get((is_mock(pair.first), flag), 0) for flag in (True, False))
        return pair_count(
            *counts, pair_low_significance=self.rules[pair.rule_id]["pair_low_significance"]
        )

    def false_alarm_rates(self, pairs: Sequence[Pair]) -> list[float]:
        """Return each pair's rate. An unknown one is 0, which keeps nothing back."""
        rates = np.zeros(len(pairs))
        ranks, populations = np.array([p.rank for p in pairs]), list(map(_population, pairs))
        for population in self.chance.keys() & populations:
            own = [each == population for each in populations]
            rates[own] = self.chance[population].false_alarm_rate(ranks[own])
        return list(rates.tolist())

    def chance_records(self, pairs: Sequence[Pair]) -> list[Record]:
        """Say what chance gives, for pairs of one rule that are all real or all mock."""
        count, fpr = self.pair_count(pairs[0]), self.rules[pairs[0].rule_id]["fpr"]
        probabilities = [pair.false_positive_probability for pair in pairs]
        total, as_rare = count and fpr and count * fpr, [count and count * p for p in probabilities]
        rates = as_high = [None] * len(pairs)
        if count and (chance := self.chance.get(_population(pairs[0]))) and chance.pairs:
            # The figures may be a few events behind.
            growth, ranks = count / chance.pairs, [pair.rank for pair in pairs]
            total, rates = growth * chance.candidates, chance.false_alarm_rate(ranks).tolist()
            as_rare = (growth * chance.as_rare(probabilities)).tolist()
            as_high = (growth * chance.ranked_above(ranks)).tolist()
        shared = {"expected_chance_candidates": total, "archive_pairs": count}
        return [
            dict(zip(_CHANCE_KEYS, figures, strict=True)) | shared
            for figures in zip(as_rare, as_high, rates, strict=True)
        ]


def event_record(event: Event) -> Record:
    """Describe an event's current state."""
    chi_eff = (event.posterior and event.posterior.chi_eff) or (None, None, None)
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
        "aliases": list(event.aliases),
        "chirp_mass": event.mass and event.mass.median,
        "chirp_mass_low": event.mass and event.mass.low,
        "chirp_mass_high": event.mass and event.mass.high,
        "chirp_mass_from": event.mass and event.mass.source.value,
        **dict(zip(("chi_eff", "chi_eff_low", "chi_eff_high"), chi_eff, strict=True)),
        "p_astro": event.p_astro,
        "omitted_by": event.omitted_by,
        **_statement(event),
    }


def alert_record(alert: Alert) -> Record:
    """Describe one entry of an event's history."""
    return {
        "event_id": alert.event_id,
        "origin": alert.origin,
        "alert_type": alert.type.value,
        "time_created": format_time(alert.created),
        "time": alert.time and format_time(alert.time),
        **_statement(alert),
    }


def pair_records(pairs: Sequence[Pair], summary: ArchiveSummary) -> list[Record]:
    """Describe pairs: their statistics, what chance would give, and what people have found."""
    masses = summary.chirp_masses({name for pair in pairs for name in pair.ids})
    triaged, untriaged = summary.triage([pair.ids for pair in pairs]), triage_record(UNTRIAGED)
    records = [pair._asdict() for pair in pairs]
    groups: dict[tuple[str, bool], list[int]] = {}
    for place, pair in enumerate(pairs):
        groups.setdefault(_population(pair), []).append(place)
    for (rule_id, mock), places in groups.items():
        rule = summary.rules[rule_id]
        judged_by = {key: rule[key] for key in ("statistic", "fpr", "keep", "calibration")}
        judged_by["evidence"] = rule.get("evidence", [])
        judged_by["lensed_fraction"] = summary.lensed_fraction or summary.judged_fraction(rule_id)
        chance = summary.chance_records([pairs[place] for place in places])
        for place, figures in zip(places, chance, strict=True):
            pair, record = pairs[place], records[place]
            record["routes"] = list(pair.routes)
            record["lensing_probability"] = summary.probability(pair)
            for keys, name in zip(_MASS_KEYS, pair.ids, strict=True):
                record.update(zip_longest(keys, masses.get(name, ())))
            for name, threshold, passes in _PAPER_KEYS:
                record[passes] = record[name] >= record[threshold]
            triage = triaged.get(pair.ids)
            record |= figures | judged_by | {"mock": mock}
            record |= triage_record(triage, pair.rank) if triage else untriaged
    return records


def pair_record(pair: Pair, summary: ArchiveSummary) -> Record:
    """Describe one pair."""
    return pair_records([pair], summary)[0]


def candidate_record(candidate: Candidate, summary: ArchiveSummary) -> Record:
    """Describe a stored pair, with whether it is open."""
    return _stored_records([candidate], summary)[0]


def history_record(tx: "Transaction", a: str, b: str) -> Record:
    """Describe a pair that is stored or has a history, with that history."""
    history = tx.candidates.verdicts(a, b)
    if candidate := tx.candidates.find(a, b) if history else tx.candidates.get(a, b):
        record = candidate_record(candidate, ArchiveSummary.of(tx))
    else:
        first, second = sorted(map(tx.events.signal, (a, b)), key=lambda event: str(event.time))
        record = {"first": first.id, "second": second.id} | triage_record(Triage.of(history))
    return record | {"verdicts": list(map(verdict_record, history))}


def candidate_records(tx: "Transaction", query: "CandidateQuery") -> Iterator[Record]:
    """Describe an archive's candidates, a few at a time."""
    candidates = tx.candidates.matching(with_floors(tx, query))
    # Read second, so that it knows the rule of every candidate above.
    summary = replace(ArchiveSummary.of(tx), lensed_fraction=query.lensed_fraction)
    batches = batched(candidates, min(query.limit or _RECORDS_AT_ONCE, _RECORDS_AT_ONCE))
    return chain.from_iterable(_stored_records(batch, summary) for batch in batches)


def _stored_records(candidates: Sequence[Candidate], summary: ArchiveSummary) -> list[Record]:
    retracted = summary.retracted({n for c in candidates if c.withdrawn for n in c.pair.ids})
    records = pair_records([each.pair for each in candidates], summary)
    for each, record in zip(candidates, records, strict=True):
        record["withdrawn"], record["retracted"] = (
            each.withdrawn,
            not retracted.isdisjoint(each.pair.ids),
        )
    return records


def with_floors(tx: "Transaction", query: "CandidateQuery") -> "CandidateQuery":
    """Turn limits on figures that are not stored as they are shown into limits on stored ones."""
    least, most = query.min_lensing_probability or 0, query.max_false_alarms_per_year
    if most is None and not (least and query.lensed_fraction):
        return query
    summary, floors = ArchiveSummary.of(tx), {}
    if most is not None and not summary.chance and tx.candidates.count_open():
        raise LenspairError("this archive has no false-alarm rates yet; run `lenspair rescore`")
    for key in product(summary.rules, (False, True)) if most is None else summary.chance:
        judged = summary.judged_fraction(key[0])
        rank = 0 if most is None else summary.chance[key].lowest_rank(most)
        probability = rescaled(least, judged / (query.lensed_fraction or judged))
        floors[key] = max(rank * _SLACK, query.min_bayes_factor or 0), probability * _SLACK
    # These two use the indexes, and say all if every pair has the same floors.
    rank, probability = np.min(list(floors.values()) or [(0, 0)], axis=0).tolist()
    is_rated = most is None or (
        len(floors) == 1 and not (query.include_withdrawn or tx.events.count_not_scored_by(key[0]))
    )
    is_uniform = is_rated and len(set(floors.values())) == 1
    query = replace(query, min_bayes_factor=rank, min_lensing_probability=probability)
    return query if is_uniform else replace(query, floors=floors)


def is_within(record: Record, query: "CandidateQuery") -> bool:
    """Tell whether the figures that a pair shows meet a query's limits."""
    rate, most = record["false_alarm_rate_per_year"], query.max_false_alarms_per_year
    return (
        (most is None or (rate is not None and rate <= most))
        and (record["lensing_probability"] or 0) >= (query.min_lensing_probability or 0)
        and record["bayes_factor"] >= (query.min_bayes_factor or 0)
        and query.route in (None, *record["routes"])
        and query.triage in (None, record["triage"])
    )


def triage_record(triage: Triage, bayes_factor: float | None = None) -> Record:
    """Give a pair's last verdict, note and joint-PE result."""
    return {
        "triage": triage.status.value,
        "triaged_bayes_factor": triage.bayes_factor,
        "changed_since_triage": bayes_factor is not None and triage.has_changed(bayes_factor),
        "note": triage.note,
        **_result_record(triage.result),
    }


def _population(pair: Pair) -> tuple[str, bool]:
    return pair.rule_id, is_mock(pair.first)


def verdict_record(verdict: Verdict) -> Record:
    """Describe one entry of a triage history."""
    record = {name: getattr(verdict, name) for name in ("note", "author", "bayes_factor")}
    record |= {"status": verdict.status.value, "time": format_time(verdict.time)}
    return record | _result_record(verdict.result)


def _result_record(result: JointPeResult | None) -> Record:
    values = (each if each != "" else None for each in astuple(result)) if result else ()
    return dict(zip_longest(_RESULT_KEYS, values))


def _statement(source: Alert | Event) -> Record:
    return {
        "significant": source.significant,
        "detectors": list(source.detectors),
        "area90_deg2": source.map and source.map.area90_deg2,
        "distance_mpc": source.map and source.map.distance_mpc,
        "skymap_id": source.map and source.map.id,
        "map_kind": source.map and source.map.kind and source.map.kind.value,
        **vars(source.details),
    }
