"""Find why BAYESTAR's 90% regions miss loud signals, on the sources of `lenspair paper`.

BAYESTAR sums its likelihood over the samples of the SNR series and over fixed orientations.
Neither can be refined in the released package, so this script has a small model of that sum,
checks it against BAYESTAR's own maps, and refines one part at a time.
"""

import argparse
from pathlib import Path

import numpy as np
from astropy.io import fits
from scipy.interpolate import CubicHermiteSpline
from scipy.special import logsumexp

from lenspair.simulation.exact import adaptive_grid
from lenspair.simulation.injections import observe_event
from lenspair.simulation.likelihood import log_likelihood
from lenspair.simulation.paper import SNRS, observe_source, paper_campaign, region_holds
from lenspair.simulation.plan import SAMPLE_RATE_HZ, Plan
from lenspair.simulation.signals import Observation
from lenspair.sky.healpix import from_multiorder
from lenspair.sky.skymap import SkyMap
from lenspair.sky.statistics import overlap

FINE_HZ = 2**17
WINDOW = slice(FINE_HZ * 7 // 16, FINE_HZ * 9 // 16)
REACH_S = 0.002
SNR_FACTOR = 0.83  # BAYESTAR's rescale_loglikelihood.
EDGE_ON = 0.3
# Ten inclinations, and ten polarization angles of which five differ.
INCLINATIONS, WEIGHTS = (np.repeat(each, 5) for each in np.polynomial.legendre.leggauss(10))
TURNS = np.tile(np.exp(2j * np.pi * np.arange(5) / 5), 10)

VARIANTS = {
    "as BAYESTAR": {},
    "half the sample rate": {"rate_hz": SAMPLE_RATE_HZ // 2},
    "four times the sample rate": {"rate_hz": 4 * SAMPLE_RATE_HZ},
    "every orientation": {"all_orientations": True},
    "both": {"rate_hz": 4 * SAMPLE_RATE_HZ, "all_orientations": True},
}


def barycentre(
    observation: Observation, series: np.ndarray, rate_hz: int
) -> tuple[np.ndarray, float]:
    """Return BAYESTAR's weight for each detector, and the trigger times' weighted mean."""
    step = FINE_HZ // min(rate_hz, SAMPLE_RATE_HZ)
    peaks = np.abs(series[:, ::step]).argmax(axis=1) * step
    snrs = np.abs(series[np.arange(len(series)), peaks])
    peaks = np.where(snrs < 4, peaks[snrs.argmax()], peaks)
    bands = [output.receiver for output in observation.outputs]
    weights = snrs**2 * [np.cov(b.frequencies, aweights=b.weights, ddof=0) for b in bands]
    return weights / weights.sum(), np.average(peaks, weights=weights)


def interpolated(series: np.ndarray, rate_hz: int) -> np.ndarray:
    """Keep samples at one rate, and join them as BAYESTAR does: cubics in amplitude and phase."""
    fine = np.arange(series.shape[1])
    knots, samples = fine[:: FINE_HZ // rate_hz], series[:, :: FINE_HZ // rate_hz]
    parts = np.array([np.abs(samples), np.unwrap(np.angle(samples))])
    amplitude, phase = CubicHermiteSpline(knots, parts, np.gradient(parts, knots, axis=2), 2)(fine)
    return amplitude * np.exp(1j * phase)


def fixed_orientations(responses: np.ndarray, snrs: np.ndarray) -> np.ndarray:
    """Sum over BAYESTAR's orientations and over time, with its prior uniform in volume."""
    response = responses[:, None, :]
    u, turn = INCLINATIONS[:, None], TURNS[:, None]
    signals = (1 + u) ** 2 * response + (1 - u) ** 2 * turn * response.conj()
    reach = np.linalg.norm(signals, axis=2, keepdims=True)
    squared = np.abs((signals.conj() / reach).astype(np.complex64) @ snrs.astype(np.complex64)) ** 2
    # The integral over distance and phase, in the limit of a loud signal.
    terms = squared / 2 - 2.5 * np.log1p(squared)
    peak = terms.max(axis=2, keepdims=True)
    over_time = np.exp(np.maximum(terms - peak, -50)).sum(axis=2, keepdims=True)
    return logsumexp(peak + np.log(over_time * WEIGHTS[:, None] * reach**3), axis=(1, 2))


def model(
    observation: Observation, rate_hz: int = SAMPLE_RATE_HZ, all_orientations: bool = False
) -> SkyMap:
    network = [output.receiver for output in observation.outputs]
    series = np.array([output.sampled(FINE_HZ)[WINDOW] for output in observation.outputs])
    weights, centre = barycentre(observation, series, rate_hz)
    series = SNR_FACTOR * interpolated(series, rate_hz)
    steps = round(REACH_S * rate_hz)
    times = centre + np.arange(-steps, steps + 1) * FINE_HZ / rate_hz

    def log_density(ra: np.ndarray, dec: np.ndarray) -> np.ndarray:
        where = ra, dec, observation.gps
        responses = np.column_stack([r.horizon_mpc * r.antenna(*where) for r in network])
        offsets = np.column_stack([r.delay(*where) for r in network]) * FINE_HZ
        offsets -= (offsets @ weights)[:, None]
        if all_orientations:
            return log_likelihood(responses.astype(complex), offsets, series, times, 32)
        samples = np.rint(offsets[..., None] + times).astype(int)
        return fixed_orientations(responses, series[np.arange(len(series))[:, None], samples])

    return from_multiorder(*adaptive_grid(log_density, cells_split=192))


def holds(skymap: SkyMap, observation: Observation) -> bool:
    return region_holds(skymap, observation.source.ra, observation.source.dec)


def check_model(folder: Path, seed: int, row: int) -> None:
    campaign, found = paper_campaign(folder, seed), []
    for index in range(len(list(folder.glob("sim*-0.fits")))):
        images = list(zip(observe_source(seed, index), campaign.paths(index), strict=True))
        for observation, path in images[2 * row : 2 * row + 2]:
            cells = fits.getdata(path)
            real = from_multiorder(cells["UNIQ"].astype(np.int64), cells["PROBDENSITY"])
            ours = model(observation)
            found.append([overlap(real, ours).npo, *(holds(m, observation) for m in (real, ours))])
    npo, real_hits, our_hits = np.transpose(found)
    print(
        f"  BAYESTAR's {len(npo)} maps: {real_hits.sum():.0f} hold the truth, the model agrees on "
        f"{np.sum(real_hits == our_hits)}; npo median {np.median(npo):.3f}, least {npo.min():.3f}"
    )


def refine(sources: int, seed: int, row: int) -> None:
    observations = [observe_source(seed, index)[2 * row] for index in range(sources)]
    edge_on = np.array([abs(each.source.cos_inclination) < EDGE_ON for each in observations])
    for name, options in VARIANTS.items():
        maps = [model(observation, **options) for observation in observations]
        hits = np.array(list(map(holds, maps, observations)))
        print(
            f"  {name}: {hits.mean():.1%} of {sources} hold the truth; {hits[edge_on].mean():.0%} "
            f"of {edge_on.sum()} edge-on, {hits[~edge_on].mean():.0%} of the rest; "
            f"mean area {np.mean([each.area90_deg2 for each in maps]):.1f} deg²",
            flush=True,
        )


def halve_the_plans_rate(count: int) -> None:
    """Compare the two rates where they differ most among the signals that had the lower one."""
    observed = (observe_event(Plan(), index) for index in range(count))
    chosen = [each for each in observed if 10 <= each.snr < 20 and len(each.outputs) > 1]
    rows = []
    for observation in chosen:
        full, half = model(observation), model(observation, SAMPLE_RATE_HZ // 2)
        hits = holds(full, observation), holds(half, observation)
        rows.append([overlap(full, half).npo, half.area90_deg2 / full.area90_deg2, *hits])
    npo, widening, full_hits, half_hits = np.transpose(rows)
    print(
        f"{len(chosen)} of the default plan's first {count} signals, at half the rate: npo median "
        f"{np.median(npo):.4f}, least {npo.min():.3f}; area × {widening.mean():.3f} on average, "
        f"{widening.max():.2f} at most; {half_hits.sum():.0f} hold the truth, "
        f"against {full_hits.sum():.0f}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("maps", type=Path, help="the maps folder of `lenspair paper`")
    parser.add_argument("--sources", type=int, default=200)
    parser.add_argument("--seed", type=int, default=1, help="that of `lenspair paper`")
    parser.add_argument("--snr", type=float, nargs="+", choices=SNRS[1:], default=[50.0, 18.5])
    parser.add_argument("--plan-signals", type=int, default=200)
    arguments = parser.parse_args()
    if not any(arguments.maps.glob("sim*-0.fits")):
        parser.error(f"{arguments.maps} holds no maps")
    for snr in arguments.snr:
        print(f"SNR {snr:g}")
        check_model(arguments.maps, arguments.seed, SNRS.index(snr))
        refine(arguments.sources, arguments.seed, SNRS.index(snr))
    halve_the_plans_rate(arguments.plan_signals)


if __name__ == "__main__":
    main()
