"""Find the pairs of images that the two LIGO detectors would hear, from the lenses that ler drew.

Every lens is tried with many sources. One detected pair is kept for each lens and kind of pair,
with the weight of all of that kind.
"""

from collections.abc import Mapping
from itertools import combinations
from pathlib import Path

import lal
import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import RegularGridInterpolator

from lenspair.simulation.injections import draw_orientations
from lenspair.simulation.noise import power_spectrum
from lenspair.simulation.signals import receivers
from lenspair.sky.turning import earth_angle
from real_events import data_parser

POPULATION = Path(__file__).with_name("population.npz")
DETECTORS = ("H1", "L1")
LOW_FREQUENCY_HZ = 20.0
SIGNIFICANT_SNR, FAINTEST_SNR = 9.0, 7.0
DAILY_RANGE_SD = 0.07
TRIES = 200
ONE_ALERT_WITHIN_S = 5.0
"""Images closer than this overlap in the data, and no search would report them apart."""

Columns = dict[str, NDArray]

_ANY_GPS = 1.4e9


def measured_spectra(data: Path) -> dict[str, NDArray]:
    return {name: power_spectrum(str(data / f"noise/O4b-{name}.txt")) for name in DETECTORS}


class Network:
    """Optimal SNRs of many sources at once, from a table of each detector's horizon."""

    def __init__(self, spectra: Mapping[str, NDArray]) -> None:
        totals, ratios = np.geomspace(6, 1000, 40), np.geomspace(0.03, 1, 12)
        table = [
            [receivers(m / (1 + q), m * q / (1 + q), spectra, LOW_FREQUENCY_HZ) for q in ratios]
            for m in totals
        ]
        self._sites = table[0][0]
        self._horizons = RegularGridInterpolator(
            (np.log(totals), np.log(ratios)),
            np.vectorize(lambda receiver: receiver.horizon_mpc)(table),
            bounds_error=False,
            fill_value=0,
        )

    def best_snrs(self, mass1: NDArray, mass2: NDArray, distance_mpc: NDArray) -> NDArray:
        """Return the SNR of each source in each detector, if it were overhead and face on."""
        ratio = np.minimum(mass2 / mass1, 1)
        return self._horizons((np.log(mass1 + mass2), np.log(ratio))) / distance_mpc[:, None]

    def snr(self, best: NDArray, angles: NDArray, later_s: NDArray | float = 0.0) -> NDArray:
        """Return network SNRs, once the Earth has turned. The first angle is the longitude."""
        longitude, *others = angles
        ra = longitude + lal.GreenwichMeanSiderealTime(_ANY_GPS) - earth_angle(later_s)
        responses = [
            abs(site.amplitude(ra % (2 * np.pi), *others, _ANY_GPS)) / site.horizon_mpc
            for site in self._sites
        ]
        return np.linalg.norm(best * np.transpose(responses), axis=1)


def daily_ranges(rng: np.random.Generator, *shape: int) -> NDArray:
    return rng.lognormal(0, DAILY_RANGE_SD, (*shape, len(DETECTORS)))


def significant_per_year(network: Network, sources: Columns, rng: np.random.Generator) -> float:
    stretch, count = 1 + sources["redshift"], len(sources["redshift"])
    best = network.best_snrs(
        sources["mass1"] * stretch, sources["mass2"] * stretch, sources["distance_mpc"]
    )
    snrs = network.snr(best * daily_ranges(rng, count), draw_orientations(rng, count))
    return float(sources["mergers_per_year"] * np.mean(snrs >= SIGNIFICANT_SNR))


def detected_pairs(
    network: Network, lenses: Columns, sources: Columns, rng: np.random.Generator
) -> Columns:
    """List each pair of images of which one is significant, and the other at least faint."""
    lens = np.repeat(np.arange(len(lenses["weight"])), TRIES)
    source, stretch = rng.integers(len(sources["mass1"]), size=len(lens)), 1 + lenses["redshift"]
    mass1, mass2 = (sources[name][source] * stretch[lens] for name in ("mass1", "mass2"))
    best = network.best_snrs(mass1, mass2, lenses["distance_mpc"][lens])
    gain = np.sqrt(lenses["magnification"])
    # Most sources are too faint for a pair in any direction, even on the best of days.
    hopeful = np.linalg.norm(best, axis=1) * np.sort(gain)[lens, -2] > 0.8 * FAINTEST_SNR
    lens, mass1, mass2, best = (column[hopeful] for column in (lens, mass1, mass2, best))

    angles, ranges = draw_orientations(rng, len(lens)), daily_ranges(rng, len(lens), 4)
    times = lenses["delay_s"][lens]
    snrs = gain[lens] * np.transpose(
        [network.snr(best * ranges[:, image], angles, times[:, image]) for image in range(4)]
    )
    found = []
    for images in map(list, combinations(range(4), 2)):
        both = snrs[:, images]
        heard = (both.max(axis=1) >= SIGNIFICANT_SNR) & (both.min(axis=1) >= FAINTEST_SNR)
        first_s, second_s = times[:, images].T
        columns = {
            "lens": lenses["galaxy"][lens],
            "weight": lenses["weight"][lens] / TRIES,
            "redshift": lenses["redshift"][lens],
            "mass1": mass1,
            "mass2": mass2,
            "longitude": (angles[0] - earth_angle(first_s)) % (2 * np.pi),
            "dec": angles[1],
            "polarization": angles[2],
            "cos_inclination": angles[3],
            "delay_s": second_s - first_s,
            "snr": both,
            "range": ranges[:, images],
        }
        found.append({name: column[heard] for name, column in columns.items()})
    return joined(found)


def one_of_each_kind(pairs: Columns, rng: np.random.Generator) -> Columns:
    """Keep a random pair for each lens and each choice of faint image, weighted for them all."""
    kinds = 4 * pairs["lens"] + (pairs["snr"] < SIGNIFICANT_SNR) @ [1, 2]
    shuffled = rng.permutation(len(kinds))
    _, first, counts = np.unique(kinds[shuffled], return_index=True, return_counts=True)
    chosen = {name: column[shuffled[first]] for name, column in pairs.items()}
    return chosen | {"weight": chosen["weight"] * counts}


def joined(parts: list[Columns]) -> Columns:
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def describe(population: Columns) -> None:
    mass1, mass2 = population["mass1"], population["mass2"]
    figures = {
        "chirp mass": (mass1 * mass2) ** 0.6 / (mass1 + mass2) ** 0.2,
        "delay in days": population["delay_s"] / 86400,
        "redshift": population["redshift"],
    }
    for least in (SIGNIFICANT_SNR, FAINTEST_SNR):
        weight = population["weight"] * (population["snr"].min(axis=1) >= least)
        by_lens = np.bincount(population["lens"], weight)
        print(
            f"Fainter image above SNR {least:g}: {np.count_nonzero(by_lens):,} lenses, the "
            f"heaviest with {by_lens.max() / by_lens.sum():.2%} of the weight; "
            f"{weight.sum():.2g} pairs for each significant event, of which "
            f"{np.average(population['delay_s'] <= ONE_ALERT_WITHIN_S, weights=weight):.1%} "
            f"are within {ONE_ALERT_WITHIN_S:g} s"
        )
        for name, values in figures.items():
            levels = np.quantile(values, [0.05, 0.5, 0.95], weights=weight, method="inverted_cdf")
            print(f"    {name}, 5% / median / 95%: {' / '.join(f'{x:.3g}' for x in levels)}")


def main() -> None:
    parser = data_parser(__doc__)
    parser.add_argument("folder", type=Path, help="what draw_lenses.py wrote")
    arguments, rng = parser.parse_args(), np.random.default_rng(1)
    network = Network(measured_spectra(arguments.data))
    sources = dict(np.load(arguments.folder / "sources.npz"))
    batches, parts, count = sorted(arguments.folder.glob("lenses-*.npz")), [], 0
    for path in batches:
        lenses = dict(np.load(path))
        part = one_of_each_kind(detected_pairs(network, lenses, sources, rng), rng)
        parts.append(part | {"lens": part["lens"] + count})
        count += lenses["galaxy"].max() + 1
    population = joined(parts)
    per_event = sources["lensed_per_year"] / significant_per_year(network, sources, rng)
    population["weight"] *= per_event / len(batches)
    types = {"lens": np.int32, "delay_s": np.float64}
    stored = {name: each.astype(types.get(name, np.float32)) for name, each in population.items()}
    np.savez_compressed(POPULATION, **stored)
    describe(stored)


if __name__ == "__main__":
    main()
