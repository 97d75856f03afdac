"""The experiment of Wong, Chan, Wong, Lo and Li (arXiv:2112.05932), with BAYESTAR maps."""

from collections.abc import Sequence
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lenspair.calibration.bayestar import Source, localize, receivers
from lenspair.calibration.campaign import Campaign
from lenspair.calibration.injections import draw_orientations, draw_time
from lenspair.calibration.noise import power_spectrum
from lenspair.calibration.roc import Curves
from lenspair.calibration.samples import read_sample
from lenspair.decision.rule import PAPER_STATISTICS
from lenspair.sky.packing import unpack
from lenspair.sky.statistics import Overlap, overlap_many

SNRS = (8.0, 18.5, 29.0, 39.5, 50.0)
PAPER_AREAS_DEG2 = (186.8, 34.8, 12.0, 6.4, 4.1)

_NOISE = {
    "H1": "aLIGODesignSensitivityP1200087",
    "L1": "aLIGODesignSensitivityP1200087",
    "V1": "AdVDesignSensitivityP1200087",
}
_ROC_RATES = np.geomspace(1e-3, 1, 61)
_MASS_SLOPE = -2.35
_PRIMARY_MASSES = (5.0, 50.0)
_MASS_RATIOS = (0.2, 1.0)


def simulate_source(seed: int, index: int) -> list[bytes]:
    """Make two images of one source, at different times, at each SNR in turn."""
    rng = np.random.default_rng([seed, index, 3])
    low, high = np.power(_PRIMARY_MASSES, _MASS_SLOPE + 1)
    mass1 = (low + rng.random() * (high - low)) ** (1 / (_MASS_SLOPE + 1))
    source = Source(mass1, mass1 * rng.uniform(*_MASS_RATIOS), *draw_orientations(rng, 1)[:, 0])
    spectra = {name: power_spectrum(noise) for name, noise in _NOISE.items()}
    network = receivers(source.mass1, source.mass2, spectra, 20.0)
    times = draw_time(rng), draw_time(rng)
    return [localize(source, gps, network, snr, rng) for snr in SNRS for gps in times]


def paper_campaign(folder: Path, seed: int) -> Campaign:
    """Describe the experiment's maps."""
    recipe = {"experiment": "arXiv:2112.05932", "seed": seed}
    return Campaign(folder, recipe, partial(simulate_source, seed), images=2 * len(SNRS))


def analyse(files: Sequence[Sequence[Path]]) -> tuple[dict[str, Any], dict[str, Curves]]:
    """Return the mean areas and the share kept at an FPR of 1%, and the ROC curves."""
    maps = np.array([[read_sample(path).packed for path in source] for source in files], object)
    by_snr = maps.reshape(len(files), len(SNRS), 2).transpose(1, 0, 2).reshape(len(SNRS), -1)
    areas = np.array([[unpack(packed).area90_deg2 for packed in row] for row in by_snr])
    source, image = np.divmod(np.arange(by_snr.shape[1]), 2)
    unrelated = source[:, None] != source
    lensed = ~unrelated & (image[:, None] != image)

    kept: list[dict[str, float]] = []
    panels: dict[str, dict[str, tuple[Sequence[float], Sequence[float]]]] = {}
    for fixed, other in product((0, len(SNRS) - 1), range(len(SNRS))):
        scores = np.array([overlap_many(unpack(packed), by_snr[other]) for packed in by_snr[fixed]])
        kept.append({"snr_a": SNRS[fixed], "snr_b": SNRS[other]})
        for name in PAPER_STATISTICS:
            values = scores[..., Overlap._fields.index(name)]
            shares = _share_kept(values[lensed], values[unrelated], _ROC_RATES)
            panel = panels.setdefault(f"{name}: SNR {SNRS[fixed]:g} against", {})
            panel[f"SNR {SNRS[other]:g}"] = _ROC_RATES.tolist(), shares
            kept[-1][name] = _share_kept(values[lensed], values[unrelated], np.array([0.01]))[0]
    summary = {
        "sources": len(files),
        "areas": [
            {
                "snr": snr,
                "mean_deg2": row.mean(),
                "median_deg2": np.median(row),
                "paper_deg2": paper,
            }
            for snr, row, paper in zip(SNRS, areas, PAPER_AREAS_DEG2, strict=True)
        ],
        "kept_at_fpr_0.01": kept,
    }
    return summary, dict(panels)


def _share_kept(
    lensed: NDArray[np.float64], unrelated: NDArray[np.float64], rates: NDArray[np.float64]
) -> list[float]:
    """Count the lensed pairs that beat all but a given share of the unrelated ones."""
    thresholds = np.quantile(unrelated, 1 - rates, method="higher")
    return [float(np.mean(lensed > threshold)) for threshold in thresholds]
