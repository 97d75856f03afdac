"""A pair's verdict in plain words, for the terminal and the pair page alike."""

from typing import NamedTuple

from lenspair.common.text import format_number
from lenspair.events.masses.likelihood import MassSource
from lenspair.report.phrases import assumed_rate, percentage
from lenspair.report.records import Record
from lenspair.scoring.factors import FACTORS

MASS_SOURCES: dict[str, str] = {
    MassSource.USER: "given by the user",
    MassSource.SAMPLES: "from posterior samples",
    MassSource.CATALOG: "from a catalogue",
    MassSource.BINS: "from GraceDB's bins",
    MassSource.MAP: "from the map",
    MassSource.CLASS: "from the class",
}

# A factor nearer to 1 than this says too little to be mentioned.
_NOTABLE = 1.3
_ROUTE_FIGURES = {"bayes_factor": "Bayes factor", "sky_bayes_factor": "sky factor"}
_MEANINGS = {
    "bayes_factor": "The product of the factors; the rank",
    "sky_bayes_factor": "One direction against two",
    **{factor.column: factor.meaning for factor in FACTORS},
    "npo": "Normalized posterior overlap",
    "cr90": "Share of the smaller 90% region that both cover",
    "cross_hpd": "How well each map's peak suits the other",
    "posterior_overlap": "∫pq dΩ, per steradian",
}


class StatisticRow(NamedTuple):
    """One statistic against its threshold."""

    name: str
    value: float | None
    threshold: float | None
    passes: bool | None
    meaning: str
    deciding: bool


def statistic_rows(pair: Record) -> list[StatisticRow]:
    """List every statistic of a pair record."""
    rows = []
    for name, meaning in _MEANINGS.items():
        value, threshold = pair[name], pair.get(f"{name}_threshold")
        passes = None if value is None or threshold is None else value >= threshold
        deciding = threshold is not None and name in ("bayes_factor", pair["statistic"])
        rows.append(StatisticRow(name, value, threshold, passes, meaning, deciding))
    return rows


class FactorRow(NamedTuple):
    """One part of ``bayes_factor``; the value is None if it is not known or not in use."""

    name: str
    value: float | None
    text: str


def factor_rows(pair: Record) -> list[FactorRow]:
    """List what multiplies to give a pair record's rank."""

    def row(name: str, column: str, *, used: bool = True) -> FactorRow:
        if not used or pair[column] is None:
            return FactorRow(name, None, "unknown" if used else "not in use")
        return FactorRow(
            name, pair[column], f"\N{MULTIPLICATION SIGN} {format_number(pair[column])}"
        )

    others = (
        row(f.name, f.column, used=f.name in pair["evidence"] or not f.optional) for f in FACTORS
    )
    return [row("sky", "sky_bayes_factor"), *others]


def probability_sentence(pair: Record) -> str:
    """Say how probable it is that a pair is lensed."""
    if (probability := percentage(pair["lensing_probability"])) is None:
        cause = (
            "without both times" if pair["delay_s"] is None else "until `lenspair rescore` is run"
        )
        return f"The probability of lensing is not known {cause}."
    about = "about " * probability[0].isdigit()
    return (
        f"The probability that this pair is lensed is {about}{probability}, "
        f"{assumed_rate(pair['lensed_fraction'])}."
    )


def headline(pair: Record) -> str:
    """Say first whether a pair is out of the running, and then how probable it is."""
    if pair["retracted"]:
        retracted = " and ".join(event["id"] for event in pair["events"] if event["retracted"])
        return f"This pair is no candidate, because {retracted} has been retracted."
    withdrawn = "This pair has been withdrawn. " * pair["withdrawn"]
    dismissed = "It has been dismissed, whatever its scores. " * (pair["triage"] == "dismissed")
    return withdrawn + dismissed + probability_sentence(pair)


def route_sentence(pair: Record) -> str:
    """Say how a pair fares on each route, and what has moved the sky route's threshold."""
    if pair.get("excluded"):
        return ""
    sentences = []
    for row in reversed([row for row in statistic_rows(pair) if row.deciding]):
        route = "delay" if row.name == "bayes_factor" else "sky"
        if (
            row.value is None
            or row.threshold is None
            or (row.passes and route not in pair["routes"])
        ):
            continue
        sentence = (
            f"The {route} route {'passes' if row.passes else 'does not pass'} it: its "
            f"{_ROUTE_FIGURES.get(row.name, row.name)} is {format_number(row.value)}, "
            f"and {format_number(row.threshold)} is needed"
        )
        others = [f for f in FACTORS if not f.assumes_a_lens_model] * (
            row.name == "sky_bayes_factor"
        )
        if movers := [f for f in others if not 1 / _NOTABLE < pair[f.column] < _NOTABLE]:
            moves = [
                f"the {f.name} factor {'lowers' if pair[f.column] > 1 else 'raises'} it"
                for f in movers
            ]
            sentence += f". That threshold is this pair's own, as {_listed(moves)}"
        sentences.append(f"{sentence}.")
    return " ".join(
        sentences + ["One route is enough."] * (len(sentences) > len(pair["routes"]) > 0)
    )


def verdict_sentence(pair: Record) -> str:
    """Say whether a pair is a candidate, which factors passed it, and which speak against it."""
    if not pair["routes"] or pair.get("withdrawn"):
        return f"Not a candidate: {pair.get('excluded') or 'it passes no route'}."
    by_delay, by_paper = "delay" in pair["routes"], pair["statistic"] != "sky_bayes_factor"
    counted = [f for f in FACTORS if by_delay or not (f.assumes_a_lens_model or by_paper)]
    clauses = [(pair["sky_bayes_factor"], "the maps overlap", "the maps overlap poorly", True)]
    clauses += [(pair[f.column] or 1, f.in_favour, f.against, f in counted) for f in FACTORS]
    clauses.sort(key=lambda clause: -clause[0])
    reasons = [_with_value(text, x) for x, text, _, counts in clauses if counts and x >= _NOTABLE]
    doubts = [_with_value(text, x) for x, _, text, _ in clauses if x < 1 / _NOTABLE]
    if by_paper and "sky" in pair["routes"]:
        reasons.insert(0, f"{pair['statistic']} reaches its threshold")
    sentence = f"A candidate, not a detection: {_listed(reasons) or 'its threshold is low'}"
    return f"{sentence}, although {_listed(doubts)}." if doubts else f"{sentence}."


def chance_sentence(pair: Record) -> str:
    """Say how often unrelated events do as well."""
    odds = format_number(1 / pair["false_positive_probability"], 2)
    sentence = f"About 1 in {odds} unrelated pairs like this one scores as well"
    if pair["false_positive_probability"] > 0.5:
        sentence = "Most unrelated pairs like this one score as well"
    if (expected := pair["chance_candidates_as_high"]) is not None:
        count = pair["archive_pairs"]
        sentence += (
            f". Of the archive's {count:,} pair{'s' * (count != 1)}, expect "
            f"{format_number(expected, 2)} to be candidates that rank as high by chance"
        )
    if rate := pair["false_alarm_rate_per_year"]:
        sentence += f", and {format_number(rate, 2)} more in another year"
    if pair["clamped"]:
        sentence += ". An event lies outside the calibration, so its nearest edge was used"
    return f"{sentence}."


def _with_value(clause: str, value: float) -> str:
    return f"{clause} (\N{MULTIPLICATION SIGN} {format_number(value, 2)})"


def _listed(clauses: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(clauses[:-1]), *clauses[-1:]]))
