"""The exact likelihood, against LAL's detectors and integration by brute force."""

import lal
import numpy as np
import pytest
from scipy.special import logsumexp

from lenspair.simulation.exact import (
    FREE_TIME,
    KNOWN_TIME,
    Resolution,
    adaptive_grid,
    log_posterior,
)
from lenspair.simulation.noise import power_spectrum
from lenspair.simulation.signals import Source, observe, receivers
from lenspair.sky.healpix import from_multiorder
from lenspair.sky.statistics import overlap

GPS = 1_400_000_000.25
RA, DEC = 2.0, -0.4


@pytest.fixture(scope="module")
def network():
    ligo, virgo = (power_spectrum(f"{name}DesignSensitivityP1200087") for name in ("aLIGO", "AdV"))
    return receivers(20, 15, {"H1": ligo, "L1": ligo, "V1": virgo}, 20.0)


def seen(network, snr, cos_inclination):
    source = Source(20, 15, RA, DEC, 0.7, cos_inclination)
    return observe(source, GPS, network, snr, np.random.default_rng(5))


def brute_force(observation, ra, dec, times, nodes):
    """Sum exp(x²/2) over the times, and average it over an even grid of all orientations."""
    gmst = lal.GreenwichMeanSiderealTime(GPS)
    u = ((np.arange(nodes) + 0.5) / nodes * 2 - 1)[:, None]
    signals, snrs = [], []
    for output in observation.outputs:
        site = output.receiver.site
        angles = np.arange(nodes) / nodes * np.pi / 2
        plus, cross = np.transpose(
            [lal.ComputeDetAMResponse(site.response, ra, dec, psi, gmst) for psi in angles]
        )
        signal = (1 + u**2) / 2 * plus + 1j * u * cross
        signals.append(output.receiver.horizon_mpc * signal.ravel())
        snrs.append(output.at(times + lal.TimeDelayFromEarthCenter(site.location, ra, dec, GPS)))
    templates = np.conj(signals) / np.linalg.norm(signals, axis=0)
    return logsumexp(np.abs(templates.T @ snrs) ** 2 / 2) - 2 * np.log(nodes)


def around_the_truth(snr):
    return (np.random.default_rng(1).normal(0, 0.3 / snr, (4, 2)) + np.array([RA, DEC])).T


@pytest.mark.parametrize("snr", [8, 50])
@pytest.mark.parametrize("cos_inclination", [-0.99, 0.02, 0.5])
def test_with_the_time_known(network, snr, cos_inclination):
    observation, (ra, dec) = seen(network, snr, cos_inclination), around_the_truth(snr)
    expected = [brute_force(observation, *at, np.zeros(1), 500) for at in zip(ra, dec, strict=True)]
    assert log_posterior(observation, True, KNOWN_TIME)(ra, dec) == pytest.approx(
        expected, abs=0.03
    )


@pytest.mark.parametrize(("snr", "reach_s"), [(8, 0.02), (30, 0.001)])
def test_with_the_time_free(network, snr, reach_s):
    observation, (ra, dec) = seen(network, snr, 0.3), around_the_truth(snr)
    times = np.linspace(-reach_s, reach_s, 150)
    expected = [brute_force(observation, *at, times, 120) for at in zip(ra, dec, strict=True)]
    assert np.ptp(expected) > 0.5
    assert np.ptp(log_posterior(observation, False, FREE_TIME)(ra, dec) - expected) < 0.05


@pytest.mark.parametrize(("snr", "known_time"), [(8, True), (50, True), (50, False)])
def test_finer_integrals_give_the_same_map(network, snr, known_time):
    observation = seen(network, snr, 0.1)
    usual, fine = (
        from_multiorder(
            *adaptive_grid(log_posterior(observation, known_time, each), each.cells_split)
        )
        for each in (KNOWN_TIME if known_time else FREE_TIME, Resolution(1024, 64, 1.0))
    )
    assert usual.area90_deg2 == pytest.approx(fine.area90_deg2, rel=0.02)
    assert overlap(usual, fine).npo > 0.995


def test_the_grid_finds_a_narrow_peak_and_measures_its_area():
    width = np.radians(0.1)

    def log_density(ra, dec):
        cosine = np.sin(dec) * np.sin(DEC) + np.cos(dec) * np.cos(DEC) * np.cos(ra - RA)
        return cosine / width**2

    uniq, density = adaptive_grid(log_density, FREE_TIME.cells_split)
    assert density.max() == pytest.approx(1 / (2 * np.pi * width**2), rel=0.02)
    area = from_multiorder(uniq, density).area90_deg2
    assert area == pytest.approx(2 * np.pi * np.log(10) * 0.1**2, rel=0.02)


def test_the_noise_has_unit_variance_in_each_quadrature(network):
    rng, source = np.random.default_rng(2), Source(20, 15, RA, DEC, 0, 1)
    outputs = [observe(source, GPS, network[:1], 10, rng).outputs[0] for _ in range(1000)]
    peaks = np.array([output.at(np.array([output.arrival]))[0] for output in outputs])
    assert abs(peaks.mean()) == pytest.approx(10, abs=0.1)
    assert [peaks.real.std(), peaks.imag.std()] == pytest.approx([1, 1], abs=0.07)
