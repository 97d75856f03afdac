"""What bins and a catalogue would say of a real map's signal, where we do not have them."""

import numpy as np

from lenspair.events.alert import MapSummary, MassBins
from lenspair.events.masses.from_bins import log_redshift
from lenspair.sky.distance import LEVELS, quantiles_from_moments

EDGES = (0.1, 0.87, 1, 1.1, 1.2, 1.3, 1.4, 1.5, 1.7, 1.9, 2.1, 2.3, 3, 5.5, 11, 22, 44, 88, 1000)


def measured(chirp_mass: float, rng: np.random.Generator) -> float:
    """Scatter a mass as O4b's templates scatter about the catalogue."""
    return chirp_mass * np.exp(
        rng.normal(0, (0.01, 0.05, 0.11, 0.16)[np.digitize(chirp_mass, (13, 25, 45))])
    )


def binned(template_mass: float, summary: MapSummary) -> MassBins:
    moments = summary.distance_mpc, summary.distance_sd_mpc
    shifts = log_redshift(summary.distance_quantiles_mpc or quantiles_from_moments(*moments))
    nearer = np.interp(np.log(template_mass / np.array(EDGES)), shifts, LEVELS, left=0, right=1)
    return MassBins(EDGES, tuple(np.round(-np.diff(nearer), 3).tolist()))
