"""Two events side by side, for people. No verdict depends on this."""

from dataclasses import dataclass

from lenspair.events.event import Event
from lenspair.report.mass_agreement import Range, mass_agreement

_ASTROPHYSICAL = ("BNS", "NSBH", "BBH")
_MASS_CLASH_BELOW = 0.05


@dataclass(frozen=True)
class Context:
    """Each field is None where an event lacks what it needs; pairs of values are (first, second).

    Attributes
    ----------
    distance_ratio_second_over_first
        Of the apparent distances. Magnification changes them, so any ratio suits lensing.
    classes_clash
        True only for a BNS against a BBH; images can straddle the nearer boundaries.
    chirp_mass_ranges
        The central 99% of each detector-frame chirp mass, in solar masses.
    chirp_mass_agreement
        The Bhattacharyya coefficient of the two, from 0 (disjoint) to 1 (the same).
    """

    distance_ratio_second_over_first: float | None
    classes: tuple[str | None, str | None]
    classes_clash: bool | None
    terrestrial: tuple[float | None, float | None]
    chirp_mass_ranges: tuple[Range, Range]
    chirp_mass_agreement: float | None
    chirp_masses_clash: bool | None


def context_of(first: Event, second: Event) -> Context:
    """Set two events side by side."""
    near, far = (event.map and event.map.distance_mpc for event in (first, second))
    classes = source_class(first), source_class(second)
    agreement, ranges = mass_agreement(first, second)
    return Context(
        distance_ratio_second_over_first=far / near if near and far else None,
        classes=classes,
        classes_clash=set(classes) == {"BNS", "BBH"} if all(classes) else None,
        terrestrial=(
            first.details.classification.get("Terrestrial"),
            second.details.classification.get("Terrestrial"),
        ),
        chirp_mass_ranges=ranges,
        chirp_mass_agreement=agreement,
        chirp_masses_clash=None if agreement is None else agreement < _MASS_CLASH_BELOW,
    )


def neutron_star_probability(event: Event) -> float | None:
    """Return the chance that a real signal held a neutron star: HasNS, or else from its classes."""
    if (stated := event.details.properties.get("HasNS")) is not None:
        return stated
    bns, nsbh, bbh = (event.details.classification.get(name, 0.0) for name in _ASTROPHYSICAL)
    return (bns + nsbh) / total if (total := bns + nsbh + bbh) > 0 else None


def source_class(event: Event) -> str | None:
    """Return the most probable astrophysical class."""
    probabilities = {name: event.details.classification.get(name, 0.0) for name in _ASTROPHYSICAL}
    best = max(probabilities, key=probabilities.__getitem__)
    return best if probabilities[best] > 0 else None
