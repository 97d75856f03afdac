"""The models of SNR, mass and signal probability, against figures that they did not produce.

Each expected value is published, follows from physics, or was worked out on paper from the manual.
"""

import math

import numpy as np
import pytest

from lenspair.events.masses import from_bins, stated
from lenspair.events.masses.from_map import HORIZON, from_reading
from lenspair.events.masses.likelihood import EDGES, PRIOR, Grade, MassSource
from lenspair.events.p_astro import p_astro_of
from lenspair.events.snr import detector_count_from_area, snr_from_area, snr_from_log_bsn
from lenspair.sky.distance import quantiles_from_moments
from support.alerts import alert, events_of, feed

READINGS = np.arange(0, 9, 0.002)


@pytest.mark.parametrize(
    ("log_bsn", "detectors", "snr"), [(-3, 2, 3.6), (50, 2, 15.0), (200, 3, 26.4), (50, 1, 13.9)]
)
def test_the_snr_from_logbsn(log_bsn, detectors, snr):
    assert snr_from_log_bsn(log_bsn, detectors) == pytest.approx(snr)


def test_a_lone_detectors_snr_is_corrected_and_its_thresholds_are_the_tables(pipeline, database):
    cards = {"LOGBSN": 50.0}
    (outcome,) = feed(pipeline, alert("A", instruments=["L1"], cards=cards))
    assert events_of(database)["A"]["snr"] == pytest.approx(13.9)
    with database.transaction() as tx:
        (stored,) = tx.events.all_for_scoring()
    assert stored.snr == outcome.event.for_scoring().snr == pytest.approx(15.0)


@pytest.mark.parametrize(
    ("area_deg2", "detectors", "snr"),
    [
        (24_000, 1, 14.3),
        (1000, 2, 16.2),
        (100, 2, 38.8),
        (10, 3, 37.1),
        (1e-3, 4, 100),
        (3e4, 2, 5),
    ],
)
def test_the_snr_from_an_area(area_deg2, detectors, snr):
    assert snr_from_area(area_deg2, detectors) == pytest.approx(snr, rel=0.002)


def test_the_networks_of_published_areas():
    """GW230529 was seen by one detector, GW150914 by two and GW170817 by three."""
    assert [detector_count_from_area(area) for area in (24_200, 230, 28)] == [1, 2, 3]


@pytest.mark.parametrize(("far_hz", "p_astro"), [(4.9e-7, 0.5), (4.9e-6, 0.1165), (4.9e-9, 0.9829)])
def test_the_signal_probability_from_a_false_alarm_rate(far_hz, p_astro):
    assert p_astro_of(None, {}, far_hz) == pytest.approx(p_astro, rel=0.001)


def test_certain_noise_keeps_one_chance_in_ten_thousand():
    assert p_astro_of(None, {"Terrestrial": 1.0}, None) == 1e-4


def reading_moments(mass):
    density = HORIZON.density(READINGS, np.array([mass]), 0, 0)
    mean = np.average(READINGS, weights=density)
    return mean, math.sqrt(np.average((READINGS - mean) ** 2, weights=density))


def test_a_neutron_star_merger_reads_as_the_definition_of_the_range_says():
    """Overhead and face on, it has SNR 8 at 2.26 ranges. Detected ones are inclined by 30°."""
    horizon, inclined = 8 * 2.26, math.sqrt((((1 + 0.75) / 2) ** 2 + 0.75) / 2)
    assert math.exp(reading_moments(1.22)[0]) == pytest.approx(horizon * inclined, rel=0.06)


@pytest.mark.parametrize(
    ("mass", "reading", "sd"), [(10, 4.3108, 0.0812), (30, 5.1433, 0.1695), (90, 5.9704, 0.2578)]
)
def test_the_horizon_and_its_scatter(mass, reading, sd):
    assert reading_moments(mass) == pytest.approx((reading, sd), abs=5e-4)


@pytest.mark.parametrize(("vetted", "share"), [(False, 0.15), (True, 0.05)])
def test_how_often_a_heavy_events_map_reads_far_too_light(vetted, share):
    """A misreading of 150 solar masses is spread over the 2.66 from ln 40 to its proper reading."""
    likelihood = np.frombuffer(from_reading(4.311, Grade.MAP, vetted=vetted).packed, "<f4") - 0.01
    heavy, light = likelihood[np.searchsorted(EDGES, np.log([150, 10])) - 1]
    assert heavy / light == pytest.approx(share / 2.66 * 0.0812 * math.sqrt(2 * math.pi), rel=0.03)


@pytest.mark.parametrize(("grade", "sd"), [(Grade.WIDE_MAP, 0.17), (Grade.ROUGH_MAP, 0.359)])
def test_an_unknown_reach_or_snr_widens_a_maps_mass(grade, sd):
    likelihood = np.frombuffer(from_reading(3.089, grade).packed, "<f4") - 0.01
    width = np.diff(EDGES)[likelihood > likelihood.max() * math.exp(-0.5)].sum()
    assert width / 2 * 0.759 == pytest.approx(sd, rel=0.05)


@pytest.mark.parametrize(
    ("mass", "share"),
    [(2.2, 0.0486), (5, 0.0883), (9.6, 0.1972), (18.6, 0.338), (44.4, 0.678), (100, 0.983)],
)
def test_the_share_of_detected_events_below_a_mass(mass, share):
    below = np.interp(math.log(mass), EDGES, np.append(0, np.cumsum(PRIOR)))
    assert below == pytest.approx(share, abs=0.0015)


@pytest.mark.parametrize(
    ("mass", "sd"), [(8, 0.015), (13, 0.02), (25, 0.06), (45, 0.11), (80, 0.15)]
)
def test_the_error_of_a_stated_mass(mass, sd):
    """With a tenth of the errors three times as large, 90% lie within 2.0 of the usual one."""
    found = stated.from_value(MassSource.CATALOG, mass)
    assert math.log(found.high / found.low) / 4.0 == pytest.approx(sd, rel=0.05, abs=0.002)


@pytest.mark.parametrize(("mass", "classes"), [(1.8, (0, 1)), (4.5, (1, 2))])
def test_two_classes_are_named_equally_often_at_their_border(mass, classes):
    shares = stated.class_likelihoods()[classes, np.searchsorted(EDGES, math.log(mass)) - 1]
    assert shares == pytest.approx((0.5, 0.5), abs=0.02)


def test_the_redshifts_of_published_events():
    """GW150914 and GW190521, in the cosmology of their papers."""
    redshifts = np.expm1(from_bins.log_redshift(np.array([440, 5300])))
    assert redshifts == pytest.approx([0.093, 0.82], rel=0.02)


def test_a_bursts_mass_is_as_uncertain_as_cwbs_have_been():
    mass = from_bins.from_burst([30, 30.1], [1])
    assert math.log(mass.high / mass.low) / 4.0 == pytest.approx(0.36, rel=0.05)


def test_the_distances_from_a_header_have_its_mean_and_spread():
    low, median, high = quantiles_from_moments(1000, 200)[[5, 7, 9]]
    assert (low, median, high) == pytest.approx((802, 986.7, 1198), rel=0.002)
