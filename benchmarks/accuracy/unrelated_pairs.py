"""Measure the share of unrelated pairs of real maps that pass, for each source of mass."""

from dataclasses import replace

import numpy as np

from lenspair.events.masses import from_bins, stated
from lenspair.events.masses.likelihood import Mass, MassSource
from lenspair.settings import Settings
from lenspair.simulation.audit import Audit
from lenspair.simulation.turned_pairs import Sample, turn_pairs
from lenspair.sky.distance import quantiles_from_moments
from lenspair.sky.packing import pack
from real_events import RealMap, data_parser, one_for_each_signal
from simulated_masses import binned, measured

TURNS = 48


def mass_from(source: str, real: RealMap, rng: np.random.Generator) -> Mass | None:
    """An uncatalogued trigger keeps its map's mass, and that stands in for its template's."""
    if source == "catalog" and real.chirp_mass:
        return stated.from_value(MassSource.CATALOG, real.chirp_mass, real.published.chirp_mass_sd)
    if source == "bins":
        summary = replace(real.event.map, distance_quantiles_mpc=None)
        bins = binned(measured(real.chirp_mass or real.event.mass.peak, rng), summary)
        return from_bins.invert(
            bins.edges,
            bins.probabilities,
            quantiles_from_moments(summary.distance_mpc, summary.distance_sd_mpc),
        )
    return None if source == "none" else real.event.mass


def candidates_among(audit: Audit, chosen: np.ndarray) -> float:
    """Return the weight of the chance candidates that some pairs give."""
    return audit.tallies()["fpr"][0][chosen].sum()


def main() -> None:
    maps = one_for_each_signal(data_parser(__doc__).parse_args().data)
    samples = [
        Sample(
            pack(each.skymap),
            each.event.time.timestamp(),
            each.event.snr,
            each.event.detector_count,
        )
        for each in maps
    ]
    pairs, judge = turn_pairs(samples, TURNS, 1), Settings().judge()
    in_o4, published = np.array([(each.in_o4, each.published is not None) for each in maps]).T
    groups = {
        "O4": in_o4,
        "O4, catalogued": in_o4 & published,
        "All catalogued": published,
        "All": in_o4 | True,
    }
    masses = np.log([each.chirp_mass or np.nan for each in maps])
    gaps = np.abs(masses - masses[:, None])
    for source in ("none", "map", "bins", "catalog"):
        rng = np.random.default_rng(0)
        members = [
            replace(each.event, mass=mass_from(source, each, rng)).for_scoring() for each in maps
        ]
        audit = Audit(
            [replace(s, evidence=m) for s, m in zip(samples, members, strict=True)], pairs, judge, 1
        )
        for name, chosen in groups.items():
            both = np.outer(chosen, chosen)
            rates = audit.estimates(audit.tallies(), both)
            clashing, comparable = (
                candidates_among(audit, both & mask) for mask in (gaps > np.log(3), gaps >= 0)
            )
            print(
                f"Masses from {source}; {name} ({chosen.sum()}): {100 * rates['fpr']:.2f} ± "
                f"{rates['fpr_sd']:.2%} pass; of those with catalogued masses, "
                f"{clashing / comparable:.1%} are over threefold apart"
            )


if __name__ == "__main__":
    main()
