"""Measure the masses from maps against GWTC-5.0, and those from bins against their templates."""

import math
from pathlib import Path

import numpy as np
from scipy import optimize

from lenspair.events.masses import from_bins
from lenspair.events.masses.from_map import Horizon, from_reading
from lenspair.events.masses.likelihood import Grade, Mass
from lenspair.events.runs import RUNS, reach_at
from lenspair.sky.antenna import mean_response
from lenspair.sky.distance import quantiles_from_moments
from lenspair.sky.screen import cell_probabilities, downsample
from real_events import RealMap, bayestar_maps, data_parser, one_for_each_signal
from simulated_masses import EDGES


def reading_of(real: RealMap, *, dated: bool = True) -> float:
    event, cells = real.event, cell_probabilities(downsample(real.skymap))
    reach, _ = reach_at(RUNS, event.time if dated else None, event.detectors)
    response = mean_response(cells, reach, event.time.timestamp() if dated else None)
    return math.log(event.map.distance_mpc * event.snr / response)


def fit(readings: np.ndarray, masses: np.ndarray) -> Horizon:
    def misfit(values: np.ndarray) -> float:
        return -np.log(Horizon(*values).density(readings, masses, 0.0, 0.15) + 1e-9).sum()

    bounds = [(3, 6), (0.5, 1), (0, 0.4), (0.03, 1), (0.03, 1)]
    return Horizon(*optimize.minimize(misfit, (4.3, 0.8, 0.1, 0.1, 0.3), bounds=bounds).x.tolist())


def report(label: str, found: list[tuple[Mass, float]]) -> None:
    errors = np.array([abs(mass.median / truth - 1) for mass, truth in found])
    inside = np.mean([mass.low <= truth <= mass.high for mass, truth in found])
    print(
        f"{label}, {len(found)}: median error {np.median(errors):.1%}, "
        f"worst {errors.max():.1%}, within 3% {np.mean(errors <= 0.03):.0%}, "
        f"inside the 90% interval {inside:.0%}"
    )


def from_maps(data: Path) -> None:
    """Leave one signal out of the fit at a time, with all of its maps."""
    maps = [each for each in bayestar_maps(data) if each.chirp_mass]
    readings, masses = np.array([(reading_of(each), each.chirp_mass) for each in maps]).T
    names = np.array([each.event.id for each in maps])
    print("All maps:", Horizon(*(round(value, 3) for value in fit(readings, masses))))
    without = {name: fit(readings[names != name], masses[names != name]) for name in set(names)}

    def held_out(
        chosen: list[RealMap], grade: Grade = Grade.MAP, **options: bool
    ) -> list[tuple[Mass, float]]:
        return [
            (
                from_reading(reading_of(each, **options), grade, horizon=without[each.event.id]),
                each.chirp_mass,
            )
            for each in chosen
        ]

    signals = [each for each in one_for_each_signal(data) if each.chirp_mass]
    report("One map of each signal", held_out(signals))
    report("  under 25", held_out([each for each in signals if each.chirp_mass < 25]))
    report("  over 25", held_out([each for each in signals if each.chirp_mass >= 25]))
    report("  in O4", held_out([each for each in signals if each.in_o4]))
    report("  without a time", held_out(signals, Grade.WIDE_MAP, dated=False))
    report("Every map", held_out(maps))


def cgmi_bins(real: RealMap, templates: list[float]) -> list[np.ndarray]:
    from ligo.skymap.io import read_sky_map
    from ligo.skymap.postprocess.cosmology import cosmo
    from ligo_cgmi.chirp_probabilities import chirp_mass_histogram_LL

    table = read_sky_map(str(real.path), moc=True)
    return [chirp_mass_histogram_LL(table, mass, np.array(EDGES), cosmo) for mass in templates]


def from_cgmi(data: Path) -> None:
    """Bin templates within 40% of each map's own estimate, with GraceDB's code."""
    rng, found = np.random.default_rng(0), {}
    for real in (each for each in one_for_each_signal(data) if "multiorder" in each.path.name):
        header = real.event.map
        templates = (real.event.mass.peak * np.exp(rng.uniform(-0.35, 0.35, 6))).tolist()
        distances = {
            "": np.array(header.distance_quantiles_mpc),
            ", from the header alone": quantiles_from_moments(
                header.distance_mpc, header.distance_sd_mpc
            ),
        }
        for template, bins in zip(templates, cgmi_bins(real, templates), strict=True):
            for how, quantiles in distances.items():
                label = ("One bin" if np.count_nonzero(bins) == 1 else "Several bins") + how
                found.setdefault(label, []).append(
                    (from_bins.invert(EDGES, bins, quantiles), template)
                )
    for label, each in sorted(found.items()):
        report(label, each)


if __name__ == "__main__":
    folder = data_parser(__doc__).parse_args().data
    from_maps(folder)
    from_cgmi(folder)
