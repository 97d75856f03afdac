"""A pair's verdict in plain words, for the terminal and the pair page alike."""

from typing import NamedTuple

from lenspair.common.text import format_number
from lenspair.events.masses.likelihood import MassSource
from lenspair.report.records import Record
from lenspair.scoring.all_factors import FACTORS

MASS_SOURCES: dict[str, str] = {
    MassSource.USER: "given by the user",
    MassSource.CATALOG: "from a catalogue",
    MassSource.BINS: "from GraceDB's bins",
    MassSource.MAP: "from the map",
    MassSource.CLASS: "from the class",
}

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


def masses_phrase(pair: Record) -> str | None:
    """Name both chirp masses; None if neither is known."""
    masses = [pair.get(f"{which}_chirp_mass") for which in ("first", "second")]
    words = (format_number(mass) if mass else "unknown" for mass in masses)
    return " and ".join(words) if any(masses) else None


def verdict_sentence(pair: Record) -> str:
    """Say whether a pair is a candidate, and why."""
    if not pair["routes"]:
        return f"Not a candidate: {pair.get('excluded') or 'it passes no route'}."
    reasons = {
        "sky": f"the maps overlap well ({pair['statistic']} passes)",
        "delay": "the overlap is good for this delay (bayes_factor passes)",
    }
    return f"A candidate, not a detection: {', and '.join(reasons[r] for r in pair['routes'])}."


def chance_sentence(pair: Record) -> str:
    """Say how often unrelated events do as well."""
    odds = format_number(1 / pair["false_positive_probability"], 2)
    sentence = f"About 1 in {odds} unrelated pairs like this one scores as well"
    if pair["false_positive_probability"] > 0.5:
        sentence = "Most unrelated pairs like this one score as well"
    if pair["archive_pairs"]:
        expected = format_number(pair["expected_by_chance"], 2)
        sentence += (
            f", so expect {expected} by chance among the archive's {pair['archive_pairs']:,} pairs"
        )
    if rate := pair["false_alarm_rate_per_year"]:
        sentence += (
            f". Another year would bring {format_number(rate, 2)} chance candidates ranked as high"
        )
    if pair["clamped"]:
        sentence += ". An event lies outside the calibration, so its nearest edge was used"
    return f"{sentence}."
