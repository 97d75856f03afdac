"""Fit the masses and delays of lensed pairs, and the other figures behind their probability.

Only lenses with even numbers are used. Those whose maps test the fits have odd ones.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import optimize, stats

from background import O4, Superevent, calendar
from lenspair.events.p_astro import p_astro_of
from lenspair.scoring.factors.delay import DAY_S
from lenspair.sky.antenna import power
from lenspair.sky.healpix import direction_of
from lenspair.sky.turning import earth_angle
from select_pairs import ONE_ALERT_WITHIN_S, POPULATION, SIGNIFICANT_SNR

BREAK_DAYS = 5
BURSTS_WITHIN_S = 3600


def fit_normals(x: NDArray, weights: NDArray, means: list[float]) -> NDArray:
    """Return rows of weight, mean and sd, by expectation-maximization."""
    shares, sds, x = np.ones(len(means)), np.full(len(means), x.std() / 2), x[:, None]
    for _ in range(1000):
        owned = shares * stats.norm.pdf(x, means, sds)
        owned *= weights[:, None] / owned.sum(axis=1, keepdims=True)
        shares, means = owned.sum(axis=0), np.average(x + 0 * owned, axis=0, weights=owned)
        sds = np.sqrt(np.average((x - means) ** 2, axis=0, weights=owned))
    return np.column_stack([shares / shares.sum(), means, sds])


def fit_lenses() -> float:
    """Return how many pairs have a faint image, for each with two significant ones."""
    pairs = dict(np.load(POPULATION))
    used = (pairs["lens"] % 2 == 0) & (pairs["delay_s"] > ONE_ALERT_WITHIN_S)
    mass1, mass2, delay_s, snrs, weights = (
        pairs[name][used].astype(float) for name in ("mass1", "mass2", "delay_s", "snr", "weight")
    )
    log_masses = np.log((mass1 * mass2) ** 0.6 / (mass1 + mass2) ** 0.2)
    for share, mean, sd in fit_normals(log_masses, weights, np.log([17, 50, 100])):
        print(f"Chirp mass: weight {share:.3f}, median {np.exp(mean):.1f}, sd of ln {sd:.2f}")
    for share, mean, sd in fit_normals(np.log10(delay_s / DAY_S), weights, [-2, 0.5]):
        print(f"log10(days): weight {share:.3f}, mean {mean:.2f}, sd {sd:.2f}")
    loud = snrs.min(axis=1) >= SIGNIFICANT_SNR
    print(f"Significant pairs for each significant event: {2 * weights[loud].sum():.2g}")
    return weights[~loud].sum() / weights[loud].sum()


def fit_alignment() -> None:
    """Fit the mean sky factor of unrelated events, which are found where detectors hear best."""
    ra, dec = direction_of(np.arange(3072), 4)
    hours = np.linspace(0, 6, 25)
    detected = [
        sum(power(n, ra - earth_angle(3600 * t), dec) for n in ("H1", "L1")) ** 1.5 for t in hours
    ]
    means = np.mean(detected * detected[0], axis=1) / detected[0].mean() ** 2
    (excess, scale), _ = optimize.curve_fit(
        lambda t, excess, scale: 1 + excess * np.exp(-((t / scale) ** 2)), hours, means
    )
    print(f"Mean sky factor: 1 + {excess:.2f} exp(-(delay / {scale:.1f} h)^2)")


def fit_bursts(rows: list[Superevent]) -> None:
    """Fit τ in the density of chance delays, 1 + (τ/Δt)², to pairs with a significant event."""
    times = np.array([row.gps for row in rows])
    loud = np.array([row.significant for row in rows])
    delays_s = (times - times[:, None])[loud | loud[:, None]]
    delays_s = delays_s[(delays_s > ONE_ALERT_WITHIN_S) & (delays_s < BURSTS_WITHIN_S)]
    trials_s = np.arange(0, 200.0)
    ends_s = np.array([ONE_ALERT_WITHIN_S, BURSTS_WITHIN_S])
    totals = np.ptp(ends_s) + trials_s**2 * np.ptp(1 / ends_s)
    densities = (1 + (trials_s / delays_s[:, None]) ** 2) / totals
    log_likelihood = np.log(densities).sum(axis=0)
    allowed_s = trials_s[log_likelihood > log_likelihood.max() - 2]
    print(
        f"Bursts, from {len(delays_s)} pairs: {trials_s[log_likelihood.argmax()]:g} s, "
        f"and from {allowed_s[0]:g} to {allowed_s[-1]:g} s at two standard deviations"
    )


def count_signals(rows: list[Superevent]) -> tuple[float, float]:
    """Print a run's rate of significant signals; return their number, and that of fainter ones."""
    days = np.array([row.gps for row in rows]) / DAY_S
    gaps, lags = np.diff(days), np.abs(days - days[:, None])
    observed = gaps[gaps < BREAK_DAYS].sum()
    # Detectors observe for hours at a time, so within hours of an event they probably still do.
    nearby = np.sum((lags > 1 / 24) & (lags < 6 / 24)) / len(days) / (2 * 5 / 24)
    duty = len(days) / observed / nearby
    details = [row.details for row in rows]
    real = np.array([p_astro_of(None, each.classification, each.far_hz) for each in details])
    loud = np.array([row.significant for row in rows])
    print(
        f"{rows[0].run}: observing {duty:.0%} of the time, with "
        f"{real[loud].sum() / observed / duty:.2f} significant signals a day"
    )
    return real[loud].sum(), real[~loud].sum()


def main() -> None:
    rows = calendar()
    faint_pairs = fit_lenses()
    fit_alignment()
    fit_bursts(rows)
    runs = ([row for row in rows if row.run == run] for run in O4 if run.startswith("O"))
    loud, faint = np.sum([count_signals(run) for run in runs], axis=0)
    # Either image of a pair may be the faint one.
    print(f"The odds of a pair with a faint image: {faint_pairs / (2 * faint / loud):.2f} times")


if __name__ == "__main__":
    main()
