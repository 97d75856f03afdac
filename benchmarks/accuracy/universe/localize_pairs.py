"""Localize lensed pairs with BAYESTAR. The same command resumes an interrupted campaign.

Of ler's lenses only the odd-numbered are used, so that the others are free for fitting priors.
"""

import hashlib
import io
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import lal
import numpy as np
from ligo.skymap import bayestar
from ligo.skymap.bayestar.filter import sngl_inspiral_psd
from ligo.skymap.io import write_sky_map
from numpy.typing import NDArray

from lenspair.common.workers import local_processes
from lenspair.simulation.bayestar import search_triggers
from lenspair.simulation.campaign import Campaign
from lenspair.simulation.signals import WAVEFORM, Receiver, Source, observe
from lenspair.sky.turning import SIDEREAL_DAY_S
from real_events import data_parser
from select_pairs import (
    DETECTORS,
    LOW_FREQUENCY_HZ,
    ONE_ALERT_WITHIN_S,
    POPULATION,
    SIGNIFICANT_SNR,
    Columns,
    measured_spectra,
)
from stated_pairs import stated_pairs
from stored_maps import LER_PAIRS, STATED_PAIRS

RATE_HZ = 1024

_START_GPS = 1_400_000_000
# How a search's template scatters about the truth, by chirp mass: in ln M, as in O4b, and in spin.
_MASSES = [13, 20, 35, 60]
_MASS_SCALES, _SPIN_SDS = [0.01, 0.03, 0.08, 0.13], [0.1, 0.15, 0.25, 0.3]
# Now and then a heavy signal is found with a tiny companion, and so at a far lower chirp mass.
_MISREAD_SHARE, _MISREAD_FROM, _MISREAD_AS = 0.05, 45, (6, 13)


def all_pairs(data: Path) -> Columns:
    """Return the pairs to localize: ler's, and then the stated model's."""
    ler, stated = dict(np.load(POPULATION)), stated_pairs(data)
    rows = chosen_rows(ler)
    return {name: np.concatenate([ler[name][rows], stated[name][:STATED_PAIRS]]) for name in stated}


def chosen_rows(population: Columns) -> NDArray:
    """Draw pairs by weight. In every fourth the later image is faint; the rest are significant."""
    rng, loud = np.random.default_rng(1), population["snr"] >= SIGNIFICANT_SNR
    faint = np.arange(LER_PAIRS) % 4 == 3
    rows = np.empty(LER_PAIRS, int)
    for places, second_is_loud in ((~faint, True), (faint, False)):
        eligible = (population["lens"] % 2 == 1) & (population["delay_s"] > ONE_ALERT_WITHIN_S)
        eligible &= loud[:, 0] & (loud[:, 1] == second_is_loud)
        weights = np.where(eligible, population["weight"].astype(float), 0)
        rows[places] = rng.choice(len(weights), places.sum(), False, weights / weights.sum())
    return rows


def chirp_mass(mass1: float, mass2: float) -> float:
    return (mass1 * mass2) ** 0.6 / (mass1 + mass2) ** 0.2


def draw_template(mass1: float, mass2: float, rng: np.random.Generator) -> dict[str, float]:
    """Return the template with which a search might find a binary."""
    true = chirp_mass(mass1, mass2)
    error = np.clip(np.interp(true, _MASSES, _MASS_SCALES) * rng.standard_t(4), -0.6, 0.6)
    found, ratio = true * np.exp(error), min(mass2 / mass1 * rng.lognormal(0, 0.4), 1)
    if true > _MISREAD_FROM and rng.random() < _MISREAD_SHARE:
        found = rng.uniform(*_MISREAD_AS)
        ratio = max((found / (mass1 + mass2)) ** (5 / 3), 0.01)
    heavier = found / chirp_mass(1, ratio)
    spin = np.clip(rng.normal(0, np.interp(true, _MASSES, _SPIN_SDS)), -0.9, 0.9)
    return {"mass1": heavier, "mass2": heavier * ratio, "spin1z": spin, "spin2z": spin}


def localize_pair(data: Path, pairs: Columns, index: int) -> list[bytes]:
    pair = SimpleNamespace(**{name: each[index] for name, each in pairs.items()})
    rng = np.random.default_rng([1, index])
    first_gps = _START_GPS + rng.uniform(0, SIDEREAL_DAY_S)
    ra = (pair.longitude + lal.GreenwichMeanSiderealTime(first_gps)) % (2 * np.pi)
    source = Source(pair.mass1, pair.mass2, ra, pair.dec, pair.polarization, pair.cos_inclination)
    spectra = measured_spectra(data)
    return [
        localize(source, gps, snr, {n: spectra[n] / r**2 for n, r in ranges}, rng)
        for gps, snr, ranges in zip(
            (first_gps, first_gps + pair.delay_s),
            pair.snr,
            (zip(DETECTORS, each, strict=True) for each in pair.range),
            strict=True,
        )
    ]


def localize(
    source: Source, gps: float, snr: float, spectra: dict[str, NDArray], rng: np.random.Generator
) -> bytes:
    """Return one image's map as BAYESTAR writes it, with the truth added to the header."""
    template = draw_template(source.mass1, source.mass2, rng)
    power = sngl_inspiral_psd(WAVEFORM, f_min=LOW_FREQUENCY_HZ, **template)
    network = [Receiver(name, each, power, LOW_FREQUENCY_HZ) for name, each in spectra.items()]
    singles = search_triggers(observe(source, gps, network, snr, rng), RATE_HZ)
    event = SimpleNamespace(singles=singles, template_args=template)
    skymap = bayestar.localize(event, WAVEFORM, LOW_FREQUENCY_HZ)
    skymap.meta.update(
        INJGPS=gps,
        INJRA=source.ra,
        INJDEC=source.dec,
        INJSNR=snr,
        INJMC=chirp_mass(source.mass1, source.mass2),
        TMPLTMC=chirp_mass(template["mass1"], template["mass2"]),
        FOUNDSNR=float(np.linalg.norm([single.snr for single in singles])),
    )
    buffer = io.BytesIO()
    write_sky_map(buffer, skymap, nest=True)
    return buffer.getvalue()


def main() -> None:
    parser = data_parser(__doc__)
    parser.add_argument("folder", type=Path, help="where the maps are kept")
    parser.add_argument("--jobs", type=int, help="local processes; by default one for each core")
    arguments = parser.parse_args()
    recipe = {"population": hashlib.sha256(POPULATION.read_bytes()).hexdigest(), "rate": RATE_HZ}
    simulate = partial(localize_pair, arguments.data, all_pairs(arguments.data))
    campaign = Campaign(arguments.folder, recipe, simulate, images=2)
    with local_processes(arguments.jobs) as workers:
        campaign.run(LER_PAIRS + STATED_PAIRS, workers, lambda *counts: print(*counts, sep=" of "))


if __name__ == "__main__":
    main()
