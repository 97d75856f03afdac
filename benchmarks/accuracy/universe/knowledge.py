"""What each source of masses would say of a significant trigger."""

from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np

from background import Trigger
from lenspair.events.alert import CatalogEntry
from lenspair.events.masses.posterior import Interval, Posterior, Samples, from_samples
from mock_samples import Signal, mock_samples
from real_events import catalog
from simulated_masses import binned

SOURCES = ("maps", "bins", "catalog", "samples", "widened samples")


def knowing(data: Path, source: str, trigger: Trigger) -> Trigger:
    if trigger.signal is None or source == "maps":
        return trigger
    if source == "bins":
        return replace(trigger, bins=(binned(trigger.template_mass, trigger.alert.map),))
    posterior = _posterior(data, trigger.signal, widened=source != "samples")
    if source != "catalog":
        return replace(trigger, samples=Samples(posterior, count=800, prior="the usual one"))
    return replace(trigger, catalog=(_published(data, trigger, posterior),))


@cache
def _posterior(data: Path, signal: Signal, *, widened: bool) -> Posterior:
    samples = mock_samples(data, signal, widened=widened)
    return from_samples(samples["chirp_mass"], samples["chi_eff"])


def _published(data: Path, trigger: Trigger, posterior: Posterior) -> CatalogEntry:
    """A catalogue's bounds give a mass's error poorly, so take that of the nearest real row.

    It rounds the redshift and the spin to two decimals.
    """
    mass = float(np.exp(np.round(np.log(posterior.chirp_mass.median), 2)))
    real = min(catalog(data), key=lambda row: abs((row.chirp_mass or np.inf) - mass))
    chi_eff = posterior.chi_eff and Interval(*np.round(posterior.chi_eff, 2))
    figures = {"chirp_mass": mass, "chirp_mass_sd": real.chirp_mass_sd, "chi_eff": chi_eff}
    return CatalogEntry(trigger.alert.event_id, trigger.alert.time, None, **figures)
