"""The experiment of Wong, Chan, Wong, Lo and Li (arXiv:2112.05932)."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import combinations_with_replacement, product
from pathlib import Path
from typing import Any, Literal

import numpy as np
from astropy.io import fits
from numpy.typing import NDArray

from lenspair.common.workers import Progress, no_progress
from lenspair.errors import InputError
from lenspair.scoring.rule import PAPER_STATISTICS
from lenspair.simulation.bayestar import bayestar_map
from lenspair.simulation.campaign import Campaign
from lenspair.simulation.exact import exact_map
from lenspair.simulation.injections import draw_orientations, draw_time
from lenspair.simulation.noise import power_spectrum
from lenspair.simulation.plan import SAMPLE_RATE_HZ
from lenspair.simulation.roc import Curves
from lenspair.simulation.signals import Observation, Source, observe, receivers
from lenspair.sky.healpix import from_multiorder, position_of
from lenspair.sky.packing import pack, unpack
from lenspair.sky.skymap import SkyMap
from lenspair.sky.statistics import Overlap, overlap_many

SNRS = (8.0, 18.5, 29.0, 39.5, 50.0)
PAPER_AREAS_DEG2 = (186.8, 34.8, 12.0, 6.4, 4.1)

Method = Literal["bayestar", "free-time", "known-time"]

_LOCALIZERS: dict[Method, Callable[[Observation], bytes]] = {
    "bayestar": bayestar_map,
    "free-time": partial(exact_map, known_time=False),
    "known-time": partial(exact_map, known_time=True),
}
_NOISE = {
    "H1": "aLIGODesignSensitivityP1200087",
    "L1": "aLIGODesignSensitivityP1200087",
    "V1": "AdVDesignSensitivityP1200087",
}
_ROC_RATES = np.geomspace(1e-3, 1, 61)
_MASS_SLOPE = -2.35
_LIGHTEST_MASS, _HEAVIEST_MASS = 5.0, 50.0
_LOWEST_MASS_RATIO = 0.2


def observe_source(seed: int, index: int) -> list[Observation]:
    """Observe two images of one source, at different times, at each SNR in turn."""
    rng = np.random.default_rng([seed, index, 3])
    low, high = np.power([_LIGHTEST_MASS, _HEAVIEST_MASS], _MASS_SLOPE + 1)
    mass1 = (low + rng.random() * (high - low)) ** (1 / (_MASS_SLOPE + 1))
    mass2 = rng.uniform(max(_LIGHTEST_MASS, _LOWEST_MASS_RATIO * mass1), mass1)
    source = Source(mass1, mass2, *draw_orientations(rng, 1)[:, 0])
    spectra = {name: power_spectrum(noise) for name, noise in _NOISE.items()}
    network = receivers(source.mass1, source.mass2, spectra, 20.0)
    times = draw_time(rng), draw_time(rng)
    return [observe(source, gps, network, snr, rng) for snr in SNRS for gps in times]


def simulate_source(seed: int, index: int, method: Method = "bayestar") -> list[bytes]:
    """Make one source's maps. Every method sees the same signals in the same noise."""
    return [_LOCALIZERS[method](observation) for observation in observe_source(seed, index)]


def paper_campaign(folder: Path, seed: int, method: Method = "bayestar") -> Campaign:
    """Describe the experiment's maps."""
    recipe: dict[str, Any] = {
        "experiment": "arXiv:2112.05932",
        "seed": seed,
        "method": method,
        "lightest_mass": _LIGHTEST_MASS,
    }
    if method == "bayestar":
        recipe["sample_rate_hz"] = SAMPLE_RATE_HZ
    simulate = partial(simulate_source, seed, method=method)
    return Campaign(folder, recipe, simulate, images=2 * len(SNRS))


def analyse(
    files: Sequence[Sequence[Path]], progress: Progress = no_progress
) -> tuple[dict[str, Any], dict[str, Curves]]:
    """Return the areas, the coverage and the share kept at an FPR of 1%, and the ROC curves."""
    maps, areas = {}, []
    for row, (snr, paper_deg2) in enumerate(zip(SNRS, PAPER_AREAS_DEG2, strict=True)):
        read = [_read(path) for source in files for path in source[2 * row : 2 * row + 2]]
        maps[snr], sizes, hits = zip(*read, strict=True)
        areas.append(
            {
                "snr": snr,
                "mean_deg2": np.mean(sizes),
                "median_deg2": np.median(sizes),
                "paper_deg2": paper_deg2,
                "truth_in_region": None if None in hits else np.mean(hits),
            }
        )

    pairs = list(combinations_with_replacement(SNRS, 2))
    shares = {}
    for done, (a, b) in enumerate(pairs):
        progress(done, len(pairs))
        shares[a, b] = shares[b, a] = _shares_kept(maps[a], maps[b], np.append(_ROC_RATES, 0.01))
    plotted = list(product((SNRS[0], SNRS[-1]), SNRS))
    kept = [
        {"snr_a": a, "snr_b": b} | {name: values[-1] for name, values in shares[a, b].items()}
        for a, b in [*plotted, *combinations_with_replacement(SNRS[1:-1], 2)]
    ]
    panels: dict[str, Curves] = {
        f"SNR {a:g} against {b:g}": {
            name: (_ROC_RATES.tolist(), values[:-1]) for name, values in shares[a, b].items()
        }
        for a, b in plotted
    }
    return {"sources": len(files), "areas": areas, "kept_at_fpr_0.01": kept}, panels


def region_holds(skymap: SkyMap, ra: float, dec: float) -> bool:
    """Say whether a direction lies in the 90% credible region."""
    return bool(skymap.density_at(position_of(ra, dec)) >= skymap.density[skymap.edge])


def _read(path: Path) -> tuple[bytes, float, bool | None]:
    """Return a packed map, its area, and whether it holds the truth, if its header gives that."""
    try:
        cells, header = fits.getdata(path, 1, header=True, memmap=False)
        skymap = from_multiorder(cells["UNIQ"].astype(np.int64), cells["PROBDENSITY"])
    except (OSError, ValueError, LookupError, TypeError) as error:
        raise InputError(f"{path} is damaged ({error}); delete it to have it made again") from error
    hit = region_holds(skymap, header["INJRA"], header["INJDEC"]) if "INJRA" in header else None
    return pack(skymap), skymap.area90_deg2, hit


def _shares_kept(
    first: Sequence[bytes], second: Sequence[bytes], rates: NDArray[np.float64]
) -> dict[str, list[float]]:
    """For each statistic, count the lensed pairs that beat all but given shares of the others."""
    scores = np.array([overlap_many(unpack(packed), second) for packed in first])
    source, image = np.divmod(np.arange(len(first)), 2)
    unrelated = source[:, None] != source
    lensed = ~unrelated & (image[:, None] != image)
    shares: dict[str, list[float]] = {}
    for name in PAPER_STATISTICS:
        values = scores[..., Overlap._fields.index(name)]
        thresholds = np.quantile(values[unrelated], 1 - rates, method="higher")
        shares[name] = np.mean(values[lensed] > thresholds[:, None], axis=1).tolist()
    return shares
