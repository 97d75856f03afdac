"""Each source's likelihood."""

import json

import numpy as np
import pytest
from astropy.cosmology import Planck15

from lenspair.events.masses import from_bins, stated
from lenspair.events.masses.from_map import from_reading
from lenspair.events.masses.likelihood import PRIOR, Grade, MassSource
from lenspair.sky.distance import quantiles_from_moments
from support.maps import public

EDGES = [0.1, 3, 5.5, 11, 22, 44, 88, 1000]


@pytest.mark.parametrize("value", [0.3, 1.2, 9, 30, 150, 600])
def test_a_stated_mass_is_reported_as_stated_and_excludes_nothing(value):
    mass = stated.from_value(MassSource.USER, value)
    likelihood = np.frombuffer(mass.packed, "<f4")
    assert mass.median == pytest.approx(value, rel=0.01)
    assert mass.low < value < mass.high
    assert likelihood @ PRIOR == pytest.approx(1)
    assert likelihood.min() > 0.005


def test_what_no_binary_could_give_is_unknown():
    assert stated.from_value(MassSource.USER, 1e-9) is None
    assert from_reading(-20, Grade.MAP) is None
    assert stated.from_classes({"Terrestrial": 1.0}) is None


def test_classes_are_broad_and_in_order():
    bns, nsbh, bbh = (stated.from_classes({name: 0.2}) for name in ("BNS", "NSBH", "BBH"))
    assert bns.median < 1.8 < nsbh.median < 4.5 < bbh.median
    assert bbh.low < 10 < 60 < bbh.high


def test_a_map_may_read_too_light_but_not_too_heavy():
    light, heavy = (from_reading(np.log(reading), Grade.MAP) for reading in (60, 300))
    assert light.median < 10 < 30 < light.quantiles([0.99])[0]
    assert heavy.quantiles([0.001])[0] > 20
    vetted = from_reading(np.log(60), Grade.MAP, vetted=True)
    assert vetted.high < light.high


def test_redshifts_are_planck15s():
    redshifts = np.array([0.01, 0.2, 1, 4])
    found = from_bins.log_redshift(Planck15.luminosity_distance(redshifts).value)
    assert found == pytest.approx(np.log1p(redshifts), abs=1e-3)


def test_two_bins_fix_the_template_and_one_brackets_it():
    distances = quantiles_from_moments(2000, 500)
    at_the_edge = 22 * np.exp(from_bins.log_redshift(distances[7]))
    split = from_bins.invert(EDGES, [0, 0, 0, 0.5, 0.5, 0, 0], distances)
    single = from_bins.invert(EDGES, [0, 0, 0, 0, 1, 0, 0], distances)
    assert (split.median, split.grade) == (pytest.approx(at_the_edge, rel=0.01), Grade.SHARP)
    assert at_the_edge < single.median < 2 * at_the_edge
    assert single.grade == Grade.BIN


def test_a_histogram_is_redshifted_and_a_bursts_bin_is_not():
    shares = [0, 0, 0, 0, 1, 0, 0]
    assert from_bins.from_burst(EDGES, shares).median == pytest.approx(31.1, rel=0.02)
    moved = from_bins.from_histogram(EDGES, shares, quantiles_from_moments(2920, 300))
    assert moved.median == pytest.approx(31.1 * 1.5, rel=0.03)


def test_the_real_bin_files_are_read():
    files = [json.loads(path.read_text()) for path in public("mass-bins").iterdir()]
    for file in files:
        edges, shares = file["bin_edges"], file["probabilities"]
        mass, top = (
            from_bins.invert(edges, shares, quantiles_from_moments(1000, 280)),
            np.argmax(shares),
        )
        assert edges[top] < mass.median < 1.3 * edges[top + 1]
    assert len(files) == 9
