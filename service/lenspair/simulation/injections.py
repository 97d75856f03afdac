"""Signals drawn as detected events are distributed."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from lenspair.simulation.bayestar import bayestar_map
from lenspair.simulation.noise import power_spectrum
from lenspair.simulation.plan import Network, Plan, Population
from lenspair.simulation.signals import Observation, Receiver, Source, observe, receivers

_START_GPS = 1_370_000_000.0
_YEAR_S = 365.25 * 86400
_ORIENTATIONS = 2000
# Steps of the R2 low-discrepancy sequence: any first part of a campaign covers the grid evenly.
_R2_STEPS = np.array([0.7548776662466927, 0.5698402909980532])


def simulate_event(plan: Plan, index: int) -> list[bytes]:
    """Make map number ``index`` of a campaign."""
    observation = observe_event(plan, index)
    return [bayestar_map(observation, plan.sample_rate_for(observation.snr))]


def observe_event(plan: Plan, index: int) -> Observation:
    """Observe signal number ``index`` of a campaign, with an SNR density falling as SNR⁻¹·⁷⁵."""
    rng = np.random.default_rng([plan.seed, index])
    snr_quantile, network_quantile = (
        index * _R2_STEPS + np.random.default_rng(plan.seed).random(2)
    ) % 1
    low, high = plan.snr_grid[0] ** -0.75, plan.snr_grid[-1] ** -0.75
    snr = (low + snr_quantile * (high - low)) ** (-1 / 0.75)
    masses = _draw_masses(plan, rng)
    network = _prepare(plan, _pick(plan.networks, network_quantile), masses, rng)
    gps = draw_time(rng)
    orientations = draw_orientations(rng, _ORIENTATIONS)
    chosen = _by_volume(_reach(network, orientations, gps), rng)
    return observe(Source(*masses, *orientations[:, chosen]), gps, network, snr, rng)


def draw_time(rng: np.random.Generator) -> float:
    """Draw a GPS time within two years of O4."""
    return _START_GPS + rng.uniform(0, 2 * _YEAR_S)


def draw_orientations(rng: np.random.Generator, count: int) -> NDArray[np.float64]:
    """Draw isotropic rows of right ascension, declination, polarization and cos inclination."""
    return np.array(
        [
            rng.uniform(0, 2 * np.pi, count),
            np.arcsin(rng.uniform(-1, 1, count)),
            rng.uniform(0, np.pi, count),
            rng.uniform(-1, 1, count),
        ]
    )


def _pick(options: Sequence[Network] | Sequence[Population], quantile: float) -> int:
    shares = np.cumsum([option.share for option in options])
    return int(np.searchsorted(shares, quantile * shares[-1]))


def _draw_masses(plan: Plan, rng: np.random.Generator) -> tuple[float, float]:
    population = plan.populations[_pick(plan.populations, rng.random())]
    chirp_mass = np.exp(rng.uniform(*np.log(population.chirp_mass)))
    ratio = rng.uniform(*population.mass_ratio)
    mass1 = chirp_mass * (1 + ratio) ** 0.2 / ratio**0.6
    return mass1, mass1 * ratio


def _prepare(
    plan: Plan, network: int, masses: tuple[float, float], rng: np.random.Generator
) -> list[Receiver]:
    spectra = {}
    for name in plan.networks[network].detectors:
        detector = plan.detectors[name]
        spectra[name] = power_spectrum(detector.noise) / rng.uniform(*detector.reach) ** 2
    return receivers(*masses, spectra, plan.low_frequency_hz)


def _reach(
    network: list[Receiver], orientations: NDArray[np.float64], gps: float
) -> NDArray[np.float64]:
    ra, dec, polarization, cos_inclination = orientations
    amplitudes = [r.amplitude(ra, dec, polarization, cos_inclination, gps) for r in network]
    return np.asarray(np.linalg.norm(amplitudes, axis=0))


def _by_volume(reach: NDArray[np.float64], rng: np.random.Generator) -> int:
    volume = reach**3
    return int(rng.choice(len(volume), p=volume / volume.sum()))
