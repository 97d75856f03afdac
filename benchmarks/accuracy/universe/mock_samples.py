"""Posterior samples of simulated signals, from a likelihood in noise. Run it for a P-P test.

The data are an IMRPhenomD signal with aligned spins, and noise with O4b's spectrum. With z the SNR
that a template finds at one time, and σ its horizon, the likelihood is σ³ Σ exp(z²/2) over times:
phase and distance are marginalized. The prior is the collaborations' usual one, which is uniform
in both masses and in the sizes of isotropic spins. Nothing here takes a posterior to be Gaussian.

A point is a row of ln chirp mass, symmetric mass ratio, and the two spins along the orbit.
"""

from functools import cache
from pathlib import Path
from typing import NamedTuple

import lal
import lalsimulation
import numpy as np
from numpy.typing import NDArray
from scipy import stats

from real_events import data_parser

KEPT_IN = Path("scratch/mock-samples")
FREQUENCIES_HZ = np.geomspace(20, 600, 80)
CHIRP_MASSES, LARGEST_SPIN = (0.9, 300), 0.99
MASS_RATIOS, SPINS = (0.4, 1), (0.05, 0.16)
"""Of the simulated binaries: the ratio's range, and each spin's mean and sd."""
WIDENING = np.array([1.5, 1, 1.25, 1.25])
"""GWTC-3's real posteriors are about this much wider than these, at the same chirp mass."""
WALKERS, STEPS, THINNING = 32, 400, 8
LOUDEST_SNR = 30
"""Louder signals would need finer times, so they get the samples of one this loud."""

Range = tuple[float, float]

_LEAST_SYMMETRIC = 0.083  # A mass ratio of 0.1.


class Signal(NamedTuple):
    """The truth behind a trigger."""

    name: str
    binary: str
    chirp_mass: float
    snr: float


class Posterior:
    """The posterior of one signal in one draw of the noise."""

    def __init__(self, data: Path, truth: NDArray, snr: float, rng: np.random.Generator) -> None:
        (signal,) = whitened(data, truth[None])
        noise = rng.standard_normal((len(FREQUENCIES_HZ), 2)) @ [1, 1j]
        strain = snr * signal / np.linalg.norm(signal) + noise
        times_s = np.arange(-0.04, 0.04, 0.005 / snr)
        self._data = data
        self._shifted = strain[:, None] * np.exp(2j * np.pi * np.outer(FREQUENCIES_HZ, times_s))

    def log_density(self, points: NDArray, masses: Range) -> NDArray:
        values = log_prior(points, masses)
        allowed = np.isfinite(values)
        templates = whitened(self._data, points[allowed])
        horizons = np.linalg.norm(templates, axis=1)
        snrs = np.abs(templates.conj() @ self._shifted) / horizons[:, None]
        values[allowed] += 3 * np.log(horizons) + np.log(np.exp(snrs**2 / 2).sum(axis=1))
        return values


def masses_of(points: NDArray) -> tuple[NDArray, NDArray]:
    total = np.exp(points[:, 0]) / points[:, 1] ** 0.6
    difference = total * np.sqrt(1 - 4 * points[:, 1])
    return (total + difference) / 2, (total - difference) / 2


def columns_of(points: NDArray) -> dict[str, NDArray]:
    """Return points as a table of samples, under Bilby's names."""
    mass1, mass2 = masses_of(points)
    chi_eff = (mass1 * points[:, 2] + mass2 * points[:, 3]) / (mass1 + mass2)
    return {"chirp_mass": np.exp(points[:, 0]), "mass_ratio": mass2 / mass1, "chi_eff": chi_eff}


def log_prior(points: NDArray, masses: Range) -> NDArray:
    log_mass, symmetric, *spins = points.T
    inside = (np.log(masses[0]) < log_mass) & (log_mass < np.log(masses[1]))
    inside &= symmetric >= _LEAST_SYMMETRIC
    with np.errstate(all="ignore"):
        values = 2 * log_mass - 1.2 * np.log(symmetric) - 0.5 * np.log(1 - 4 * symmetric)
        values += np.log(np.log(LARGEST_SPIN / np.abs(spins))).sum(axis=0)
    return np.where(inside & np.isfinite(values), values, -np.inf)


def whitened(data: Path, points: NDArray) -> NDArray:
    """Return each point's waveform over the noise, as a row of SNRs at 1 Mpc."""
    frequencies, weights = _band(data)
    mass1, mass2 = (lal.MSUN_SI * each for each in masses_of(points))
    rows = np.empty((len(points), len(weights)), complex)
    for row, binary in zip(
        rows, np.column_stack([mass1, mass2, points[:, 2:]]).tolist(), strict=True
    ):
        waveform = lalsimulation.SimIMRPhenomDFrequencySequence(
            frequencies, 0, 20, *binary, 1e6 * lal.PC_SI, None, lalsimulation.NoNRT_V
        )
        row[:] = waveform.data.data
    return rows * weights


def draw_samples(
    data: Path, truth: NDArray, snr: float, rng: np.random.Generator, masses: Range = CHIRP_MASSES
) -> NDArray:
    """Run differential-evolution Markov chains, and keep the points of their second half."""
    posterior = Posterior(data, truth, min(snr, LOUDEST_SNR), rng)
    spread = np.array([0.02 * min(np.exp(truth[0]) / 30, 1) ** 2, 0, 0.02, 0.02])
    points = truth + spread * rng.standard_normal((WALKERS, 4))
    points[:, 1] = np.clip(truth[1] + rng.normal(0, 0.003, WALKERS), _LEAST_SYMMETRIC, 0.2499)
    densities, kept = posterior.log_density(points, masses), []
    halves = np.arange(WALKERS).reshape(2, -1)
    for step in range(STEPS):
        for moving, others in (halves, halves[::-1]):
            differences = points[rng.permutation(others)] - points[rng.permutation(others)]
            trials = points[moving] + differences * rng.uniform(0.1, 1, (len(moving), 1))
            found = posterior.log_density(trials, masses)
            better = found > densities[moving] + np.log(rng.random(len(moving)))
            points[moving[better]], densities[moving[better]] = trials[better], found[better]
        if step >= STEPS // 2 and step % THINNING == 0:
            kept.append(points.copy())
    return np.concatenate(kept)


def mock_samples(data: Path, signal: Signal, *, widened: bool = False) -> dict[str, NDArray]:
    """Return a signal's samples. They take a second to draw, so they are kept on disk."""
    # The images of one binary share its mass ratio and spins, but not their noise.
    own, shared = (np.random.default_rng(list(n.encode())) for n in (signal.name, signal.binary))
    ratio, spins = shared.uniform(*MASS_RATIOS), shared.normal(*SPINS, 2)
    truth = np.array([np.log(signal.chirp_mass), ratio / (1 + ratio) ** 2, *spins])
    if not (path := KEPT_IN / f"{signal.name}.npy").exists():
        KEPT_IN.mkdir(parents=True, exist_ok=True)
        np.save(path, draw_samples(data, truth, signal.snr, own))
    points = np.load(path)
    return columns_of(points + widened * (WIDENING - 1) * (points - truth))


@cache
def _band(data: Path) -> tuple[lal.REAL8Vector, NDArray]:
    frequencies = lal.CreateREAL8Vector(len(FREQUENCIES_HZ))
    frequencies.data = FREQUENCIES_HZ
    measured_hz, amplitudes = np.loadtxt(data / "noise/O4b-L1.txt").T
    noise = np.interp(FREQUENCIES_HZ, measured_hz, amplitudes)
    return frequencies, np.sqrt(4 * np.gradient(FREQUENCIES_HZ)) / noise


def from_prior(data: Path, masses: Range, rng: np.random.Generator) -> NDArray:
    """Draw a detected binary from the prior, by another route than `log_prior`'s density."""
    mass1, mass2 = np.sort(rng.uniform(0, 5 * masses[1], (2, 10_000)), axis=0)[::-1]
    spins = LARGEST_SPIN * rng.random((2, len(mass1))) * rng.uniform(-1, 1, (2, len(mass1)))
    symmetric = mass1 * mass2 / (mass1 + mass2) ** 2
    points = np.column_stack([np.log((mass1 + mass2) * symmetric**0.6), symmetric, *spins])
    points = points[np.isfinite(log_prior(points, masses))]
    volumes = np.linalg.norm(whitened(data, points), axis=1) ** 3
    return rng.choice(points, p=volumes / volumes.sum())


def main() -> None:
    parser = data_parser(__doc__)
    parser.add_argument("--signals", type=int, default=150)
    arguments, rng = parser.parse_args(), np.random.default_rng(0)
    ranks = {"chirp_mass": [], "chi_eff": []}
    for lightest in np.geomspace(4, 64, arguments.signals):
        masses, snr = (lightest, 2 * lightest), 9 / rng.random() ** (1 / 3)
        truth = from_prior(arguments.data, masses, rng)
        samples = columns_of(draw_samples(arguments.data, truth, snr, rng, masses))
        for name, found in ranks.items():
            found.append(np.mean(samples[name] < columns_of(truth[None])[name]))
    for name, found in ranks.items():
        inside = np.mean(np.abs(np.array(found) - 0.5) < 0.45)
        print(
            f"{name}: the truth is in the 90% range of {inside:.0%} of {len(found)} signals, and "
            f"the P-P test's p-value is {stats.kstest(found, 'uniform').pvalue:.2f}"
        )


if __name__ == "__main__":
    main()
