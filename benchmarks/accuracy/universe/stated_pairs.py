"""Lensed pairs from a stated model, whose masses and delays fed no prior.

It differs from the lens simulations on purpose: its sources are lighter and its delays longer.
"""

from pathlib import Path

import numpy as np

from lenspair.scoring.factors.delay import DAY_S, YEAR_S
from lenspair.simulation.injections import draw_orientations
from select_pairs import SIGNIFICANT_SNR, Columns, Network, daily_ranges, measured_spectra

# Each is drawn evenly in its logarithm.
CHIRP_MASSES, MASS_RATIOS, DELAYS_S = (8, 80), (0.4, 1), (DAY_S, YEAR_S)
MAGNIFICATION_RATIOS = (1 / 3, 1)
TRIES = 20_000


def stated_pairs(data: Path) -> Columns:
    """Fill a volume evenly, and keep the pairs that are significant at both their true times."""
    network, rng = Network(measured_spectra(data)), np.random.default_rng(2)
    chirp_mass, ratio, delay_s, dimming = (
        np.exp(rng.uniform(*np.log(ends), TRIES))
        for ends in (CHIRP_MASSES, MASS_RATIOS, DELAYS_S, MAGNIFICATION_RATIOS)
    )
    mass1 = chirp_mass * (1 + ratio) ** 0.2 / ratio**0.6
    horizons = network.best_snrs(mass1, mass1 * ratio, np.ones(TRIES))
    loudness = SIGNIFICANT_SNR / rng.random(TRIES) ** (1 / 3) / np.linalg.norm(horizons, axis=1)
    best = horizons * loudness[:, None]
    angles, ranges = draw_orientations(rng, TRIES), daily_ranges(rng, TRIES, 2)
    first = network.snr(best * ranges[:, 0], angles)
    second = network.snr(best * ranges[:, 1], angles, delay_s) * np.sqrt(dimming)
    columns = dict(
        zip(("longitude", "dec", "polarization", "cos_inclination"), angles, strict=True)
    )
    columns |= {"mass1": mass1, "mass2": mass1 * ratio, "delay_s": delay_s, "range": ranges}
    columns["snr"] = np.column_stack([first, second])
    heard = columns["snr"].min(axis=1) >= SIGNIFICANT_SNR
    return {name: column[heard] for name, column in columns.items()}
