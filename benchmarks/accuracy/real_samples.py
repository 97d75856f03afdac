"""Test the mass and spin factors on real posterior samples, of events that fed no fit of spins.

The repository holds the samples' summaries and their kernel densities' factors, not the samples.
"""

import json
from dataclasses import astuple, replace
from itertools import combinations
from pathlib import Path

import h5py
import numpy as np
from numpy.typing import NDArray
from scipy.stats import gaussian_kde

from lenspair.events.event import Event, ScoringEvent
from lenspair.events.masses.gaussian import SPIN_MEAN, SPIN_SD, Gaussian
from lenspair.events.masses.likelihood import POPULATION, STRAY_SHARE, MassSource, normal
from lenspair.events.masses.posterior import Interval, Posterior, from_samples
from lenspair.scoring.factors.mass import MassFactor
from lenspair.scoring.factors.spin import SpinFactor
from lenspair.settings import Settings
from lenspair.simulation.audit import Audit
from lenspair.simulation.turned_pairs import Sample, turn_pairs
from lenspair.sky.packing import pack
from real_events import DERIVED, data_parser, one_for_each_signal

FIGURES = DERIVED / "posteriors.json"
TURNS, DEALS = 24, 5


def derive_figures(path: Path) -> None:
    """Read a file with a group for each analysis, and in it a table for each event."""
    with h5py.File(path) as file:
        analyses = {name: {event: each[()] for event, each in file[name].items()} for name in file}
    summaries = {
        name: {event: astuple(summary(table))[:3] for event, table in tables.items()}
        for name, tables in analyses.items()
    }
    rng = np.random.default_rng(0)
    densities = [Density(table, rng) for table in analyses["gwtc-3"].values()]
    kernels = [[float(f"{f:.3g}") for f in a.factors(b)] for a, b in combinations(densities, 2)]
    FIGURES.write_text(json.dumps({"summaries": summaries, "kernels": kernels}))


def summary(table: NDArray) -> Posterior:
    return from_samples(table["chirp_mass"].astype(float), table["chi_eff"].astype(float))


def posterior_of(likelihood: list[float], *intervals: list[float] | None) -> Posterior:
    return Posterior(Gaussian(*likelihood), *(each and Interval(*each) for each in intervals))


def informed(event: Event, posterior: Posterior) -> ScoringEvent:
    return replace(
        event, mass=posterior.mass(MassSource.SAMPLES), posterior=posterior
    ).for_scoring()


def factors(pairs: list[tuple[ScoringEvent, ScoringEvent]]) -> NDArray:
    """Return the product's factors: for the mass, and for mass and spin together."""
    mass, spin = (
        factor.values(*(factor.features(side) for side in zip(*pairs, strict=True)))
        for factor in (MassFactor(), SpinFactor())
    )
    return np.array([mass, mass * spin])


class Density:
    """A kernel density of samples, weighted from their true prior to the population."""

    def __init__(self, table: NDArray, rng: np.random.Generator) -> None:
        self.points = np.array([np.log(table["chirp_mass"]), table["chi_eff"]], float)
        self.population = np.array([mass_density(self.points[0])] * 2)
        self.population[1] *= normal(self.points[1], SPIN_MEAN, SPIN_SD)
        prior = table["chirp_mass"] ** 2 * spin_prior(table["chi_eff"], table["mass_ratio"], rng)
        self.weights = self.population[1] / prior
        self.kernels = [gaussian_kde(self.points[:n], weights=self.weights) for n in (1, 2)]

    def factors(self, other: "Density") -> NDArray:
        """Return ∫p₁p₂/π for the mass and for both, averaging over the sharper event's samples."""
        if self.points[0].std() < other.points[0].std():
            return other.factors(self)
        direct = np.zeros(2)
        if abs(self.points[0].mean() - other.points[0].mean()) < 9 * self.points[0].std():
            densities = [kernel(other.points[: kernel.d]) for kernel in self.kernels]
            direct = np.average(densities / other.population, axis=1, weights=other.weights)
        return 1 + (direct - 1) * (1 - STRAY_SHARE) ** 2


def mass_density(log_masses: NDArray) -> NDArray:
    return sum(weight * normal(log_masses, np.log(mass), sd) for weight, mass, sd in POPULATION)


def spin_prior(chi_eff: NDArray, ratio: NDArray, rng: np.random.Generator) -> NDArray:
    """Return the density of chi_eff at each mass ratio, for isotropic spins of uniform size."""
    second = 0.99 * rng.random(2000) * rng.uniform(-1, 1, 2000)
    first = np.abs((chi_eff * (1 + ratio))[:, None] - ratio[:, None] * second)
    return (1 + ratio) * np.log(np.maximum(0.99 / first, 1)).mean(axis=1) / 1.98 + 1e-4


def compare_with_kernels(direct: NDArray, events: list[ScoringEvent]) -> None:
    ours = factors(list(combinations(events, 2)))
    for name, own, other in zip(("Mass", "Mass and spin"), ours, direct, strict=True):
        matters = np.maximum(own, other) > 1
        near = np.abs(np.log(own / other))[matters] < np.log(2)
        print(
            f"{name}: within a factor of 2 of a kernel density for {near.mean():.1%} of the "
            f"{matters.sum()} pairs where either is over 1; the mean of all is {own.mean():.2f}"
        )


def count_passing(data: Path, posteriors: list[Posterior]) -> None:
    """Deal the samples out to real maps of catalogued signals. No map is paired with itself."""
    published = [each for each in one_for_each_signal(data) if each.published]
    places = np.arange(len(posteriors)) % len(published)
    maps = [published[place] for place in places]
    samples = [
        Sample(pack(m.skymap), m.event.time.timestamp(), m.event.snr, m.event.detector_count)
        for m in maps
    ]
    pairs, judge, rng = turn_pairs(samples, TURNS, 1), Settings().judge(), np.random.default_rng(0)
    found = []
    for _ in range(DEALS):
        dealt = zip(samples, maps, rng.permutation(posteriors), strict=True)
        known = [replace(s, evidence=informed(m.event, each)) for s, m, each in dealt]
        audit = Audit(known, pairs, judge, 1)
        rates = audit.estimates(audit.tallies(), places != places[:, None])
        found.append([rates["fpr"], rates["fpr_sd"]])
    rate, error = 100 * np.mean(found, axis=0)
    print(f"On {len(published)} real maps, {rate:.2f} ± {error:.2f}% of unrelated pairs pass")


def main() -> None:
    parser = data_parser(__doc__)
    parser.add_argument("--samples", type=Path, help="make those figures again from this file")
    arguments = parser.parse_args()
    if arguments.samples:
        derive_figures(arguments.samples)
    data, figures = arguments.data, json.loads(FIGURES.read_text())
    any_event = one_for_each_signal(data)[0].event
    events = {
        name: {event: informed(any_event, posterior_of(*each)) for event, each in rows.items()}
        for name, rows in figures["summaries"].items()
    }
    twins = [
        (a[event], b[event]) for a, b in combinations(events.values(), 2) for event in a.keys() & b
    ]
    for name, values in zip(("mass", "mass and spin"), factors(twins), strict=True):
        print(
            f"Two analyses of one event, {len(twins)} times: the factor for {name} is at least "
            f"{values.min():.1f}, and its median is {np.median(values):.1f}"
        )
    compare_with_kernels(np.transpose(figures["kernels"]), list(events["gwtc-3"].values()))
    count_passing(data, [event.posterior for event in events["gwtc-3"].values()])


if __name__ == "__main__":
    main()
