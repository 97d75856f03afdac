"""How probable it is that an event is a signal at all."""

from collections.abc import Mapping

# Searches round to zero what is merely unlikely.
_LEAST = 1e-4
OMITTED = 0.1
"""The most for an alert that the catalogue omits, which lists all that are over 0.5."""
# A logistic fit to the classes of O4's alerts, which benchmarks/fits/ordinary_events.py repeats.
_EVEN_ODDS_HZ, _STEEPNESS = 4.9e-7, 0.88

CONSTANTS = _LEAST, OMITTED, _EVEN_ODDS_HZ, _STEEPNESS


def p_astro_of(
    catalogued: float | None, classification: Mapping[str, float], far_hz: float | None
) -> float:
    """Return an event's probability of being astrophysical, from the best that is known."""
    if catalogued is not None:
        probability = catalogued
    elif "Terrestrial" in classification:
        probability = 1 - classification["Terrestrial"]
    elif far_hz is not None and far_hz > 0:
        probability = 1 / (1 + (min(far_hz, 1.0) / _EVEN_ODDS_HZ) ** _STEEPNESS)
    else:
        probability = 1.0
    return min(max(probability, _LEAST), 1.0)
