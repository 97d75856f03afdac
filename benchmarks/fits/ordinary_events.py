"""Repeat the fits of the population's masses and spins, and of the signal probability to a FAR."""

from pathlib import Path

import numpy as np
from scipy import optimize, special

from lenspair.events.masses.likelihood import POPULATION, normal
from lenspair.events.masses.posterior import from_bounds
from real_events import DERIVED, bayestar_maps, catalog, data_parser

NARROWEST = 0.2


def fit_population(data: Path) -> None:
    """Fit the peaks by expectation-maximization, leaving out the events whose maps test them."""
    held_out = {each.published.name for each in bayestar_maps(data) if each.published}
    masses = [
        row.chirp_mass for row in catalog(data) if row.chirp_mass and row.name not in held_out
    ]
    x = np.log([mass for mass in masses if mass > 5])[:, None]
    weights, means, sds = np.ones(3) / 3, np.log([9, 20, 45]), np.full(3, 0.3)
    for _ in range(2000):
        shares = weights * normal(x, means, sds)
        shares /= shares.sum(axis=1, keepdims=True)
        weights, means = shares.mean(axis=0), np.average(x + 0 * shares, axis=0, weights=shares)
        sds = np.maximum(np.sqrt(np.average((x - means) ** 2, axis=0, weights=shares)), NARROWEST)
    room = 1 - POPULATION[0].weight - POPULATION[-1].weight
    print(f"{len(x)} events above 5 solar masses:")
    for weight, mean, sd in zip(room * weights, np.exp(means), sds, strict=True):
        print(f"    weight {weight:.3f}, mass {mean:.1f}, sd {sd:.2f}")


def fit_spins(data: Path) -> None:
    """Fit a normal to O4's chi_eff, allowing for its errors. Earlier runs' samples test it."""
    published = [row.chi_eff for row in catalog(data) if row.chi_eff and row.time.year >= 2023]
    likelihoods = [from_bounds(each, None, None).likelihood for each in published]
    measured, variances = np.transpose(
        [(e.chi_slope / e.chi_chi, 1 / e.chi_chi) for e in likelihoods]
    )

    def misfit(guess: np.ndarray) -> float:
        mean, sd = guess
        return -np.log(normal(measured, mean, np.sqrt(sd**2 + variances))).sum()

    mean, sd = optimize.minimize(misfit, (0, 0.1), method="Nelder-Mead").x
    print(f"chi_eff of {len(published)} events of O4: mean {mean:.2f}, sd {abs(sd):.2f}")


def count_neutron_stars() -> None:
    named = np.load(DERIVED / "alerts.npz")["names_neutron_star"]
    print(f"{named.mean():.1%} of {len(named)} alerts name a neutron star")


def fit_far() -> None:
    calendar = np.load(DERIVED / "calendar.npz")
    known = np.isfinite(calendar["p_terrestrial"] + calendar["far_hz"])
    p_astro = 1 - calendar["p_terrestrial"][known]
    log_far = np.log(np.maximum(calendar["far_hz"][known], 1e-30))
    (middle, steepness), _ = optimize.curve_fit(
        lambda x, middle, steepness: special.expit(steepness * (middle - x)),
        log_far,
        p_astro,
        (-14, 1),
    )
    print(f"{known.sum()} alerts: even odds at {np.exp(middle):.2g} Hz, steepness {steepness:.2f}")


if __name__ == "__main__":
    folder = data_parser(__doc__).parse_args().data
    fit_population(folder)
    fit_spins(folder)
    count_neutron_stars()
    fit_far()
