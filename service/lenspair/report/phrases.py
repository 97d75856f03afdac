"""Figures as people read them. The command line loads this, but no NumPy."""

from collections.abc import Mapping
from typing import Any

from lenspair.common.text import format_number, printable


def mass_phrase(record: Mapping[str, Any], prefix: str = "") -> str | None:
    """Write an event's chirp mass with its 90% range and its source; None if it is not known."""
    median, low, high, source = (
        record.get(f"{prefix}chirp_mass{part}") for part in ("", "_low", "_high", "_from")
    )
    if not (median and low and high):  # Messages that release 1.1 queued have no range.
        return None
    return f"{format_number(median)} ({format_number(low, 2)}–{format_number(high, 2)}, {source})"


def masses_phrase(pair: Mapping[str, Any]) -> str | None:
    """Name both chirp masses; None if neither is known."""
    masses = [mass_phrase(pair, f"{which}_") for which in ("first", "second")]
    return " and ".join(mass or "unknown" for mass in masses) if any(masses) else None


def spin_phrase(event: Mapping[str, Any]) -> str | None:
    """Write an event's ``chi_eff`` with its 90% range; None if it is not known."""
    if event["chi_eff"] is None:
        return None
    return "{chi_eff:z.2f} ({chi_eff_low:z.2f} to {chi_eff_high:z.2f})".format_map(event)


def direction_phrase(record: Mapping[str, Any]) -> str | None:
    """Write the peak of a product of maps, in degrees; None if it has none."""
    ra, dec = record.get("combined_ra_deg"), record.get("combined_dec_deg")
    return None if ra is None else f"{ra:.1f}°, {dec:+.1f}°"


def position_phrase(pair: Mapping[str, Any]) -> str:
    """Say where a pair's source would be."""
    ra, dec, area = (pair[f"combined_{part}"] for part in ("ra_deg", "dec_deg", "area90_deg2"))
    if area is None:
        return "The maps share no sky."
    return (
        f"The combined map peaks at RA {ra:.2f}°, Dec {dec:+.2f}°, "
        f"and its 90% area is {format_number(area)} deg²."
    )


def result_phrase(pair: Mapping[str, Any]) -> str | None:
    """Write the log coherence ratio of a pair or an entry of its history; None if it has none."""
    if (ratio := pair.get("ln_coherence_ratio")) is None:
        return None
    error = pair["ln_coherence_ratio_error"]
    return f"{ratio:.1f}" + ("" if error is None else f" ± {format_number(error, 2)}")


def triage_sentence(pair: Mapping[str, Any]) -> str:
    """Say what people and joint-PE have made of a pair; nothing if they have not looked."""
    sentences = [f"Verdict: {pair['triage']}."] if pair.get("triage", "new") != "new" else []
    if result := result_phrase(pair):
        method = f" ({_short(pair['joint_pe_method'])})" if pair["joint_pe_method"] else ""
        sentences.append(f"Joint-PE gives a log coherence ratio of {result}{method}.")
    if pair.get("note"):
        sentences.append(f"Note: {_short(pair['note'])}")
    return " ".join(sentences)


def _short(text: str) -> str:
    return printable(text[:200]) + "…" * (len(text) > 200)


def states_of(pair: Mapping[str, Any]) -> list[str]:
    """Name what a reader must know of a pair before its figures."""
    closed = (
        "retracted" if pair.get("retracted") else "withdrawn" if pair.get("withdrawn") else None
    )
    closed = closed or ("no candidate" if pair.get("routes") == [] else None)
    verdict = None if closed and pair["triage"] == "new" else pair["triage"]
    return list(filter(None, [closed, verdict, "score changed" * pair["changed_since_triage"]]))


def known_p_astro(event: Mapping[str, Any]) -> float | None:
    """Return an event's ``p_astro``, unless it is the 1 that stands in where nothing is known."""
    is_catalogued = "catalog" in (event["snr_source"], event["chirp_mass_from"])
    has_a_source = is_catalogued or event["classification"] or event["far_hz"] is not None
    return event["p_astro"] if has_a_source or event["p_astro"] != 1 else None


def counted(count: int, noun: str) -> str:
    """Write a count with its noun."""
    return f"{count:,} {noun}{'s' * (count != 1)}"


def percentage(probability: float | None) -> str | None:
    """Write a probability with no more digits than the rate of lensing deserves."""
    if probability is None:
        return None
    if not 1e-5 <= probability <= 0.99:
        return "over 99%" if probability > 0.99 else "under 0.001%"
    return f"{float(f'{100 * probability:.{1 + (probability >= 0.095)}g}'):g}%"


def assumed_rate(lensed_fraction: float) -> str:
    """Name the rate of lensing that a figure assumes."""
    return f"if there is one lensed pair for every {format_number(1 / lensed_fraction, 2)} signals"
