import csv
from itertools import combinations

import numpy as np
import pytest
from astropy.io import fits
from hypothesis import assume, given
from hypothesis import strategies as st

import lenspair
from lenspair.sky.healpix import from_multiorder, from_nested, to_multiorder
from lenspair.sky.packing import pack, unpack
from lenspair.sky.skymap import SKY_UNITS
from lenspair.sky.statistics import overlap, overlap_many, overlap_once
from lenspair.sky.turning import turn
from support import brute_force
from support.alerts import alert, feed
from support.maps import blob, multiorder_fits, normalized, public, skymap

blobs = st.tuples(st.floats(0, 360), st.floats(-90, 90), st.floats(-3, 2.5).map(lambda x: 10**x))


def one_cell(order, pixel):
    return from_multiorder(np.array([4 * 4**order + pixel]), np.array([1.0]))


@pytest.mark.parametrize("seed", range(12))
def test_generated_maps_agree_with_brute_force_also_from_the_database(seed, pipeline):
    rng = np.random.default_rng(seed)
    widths = rng.uniform(1, 25, 2)
    a, b = (blob(*rng.normal(30, widths.mean() / 2, 2), width, cells=4000) for width in widths)
    expected = brute_force.statistics(a, b)
    brute_force.assert_agrees(overlap(from_multiorder(*a), from_multiorder(*b)), expected)

    feed(pipeline, alert("A", 0, multiorder_fits(a)), alert("B", 1, multiorder_fits(b)))
    with lenspair.open_archive() as archive:
        brute_force.assert_agrees(archive.compare("A", "B"), expected)


def test_a_nearly_flat_map_keeps_its_credible_levels_when_stored():
    rng = np.random.default_rng(0)
    uniq = 4 * 4**4 + np.arange(3072)
    floors = 1 + 1e-4 * rng.random((2, 3072))
    floors[0, 5], floors[1, 2000] = 300, 300
    a, b = (normalized(uniq, floor) for floor in floors)
    stored = (unpack(pack(from_multiorder(*each))) for each in (a, b))
    brute_force.assert_agrees(overlap(*stored), brute_force.statistics(a, b))


def test_real_maps_agree_with_brute_force_also_from_the_database(cli):
    names = ["S190425z", "S190421ar", "S190707q", "S230524b", "S230529ay", "S190426c"]
    paths = {name: public("skymaps") / f"{name}.bayestar.multiorder.fits.gz" for name in names}
    tables = {name: fits.getdata(path) for name, path in paths.items()}
    cli("ingest", "--no-score", *paths.values())
    with lenspair.open_archive() as archive:
        for a, b in combinations(names, 2):
            cells = [(tables[name]["UNIQ"], tables[name]["PROBDENSITY"]) for name in (a, b)]
            expected = brute_force.statistics(*cells)
            brute_force.assert_agrees(lenspair.compare(paths[a], paths[b]), expected)
            brute_force.assert_agrees(archive.compare(a, b), expected)


@pytest.mark.parametrize("line", range(7))
def test_reference_values_from_files_and_from_the_database(line, cli):
    with public("reference-values.tsv").open() as table:
        row = list(csv.DictReader(table, delimiter="\t"))[line]
    paths = public(row.pop("map_a")), public(row.pop("map_b"))
    expected = {name: float(value) for name, value in row.items()}
    brute_force.assert_agrees(lenspair.compare(*paths), expected)
    for name, path in zip("AB", paths, strict=True):
        cli("ingest", path, "--id", name)
    with lenspair.open_archive() as archive:
        brute_force.assert_agrees(archive.compare("A", "B"), expected)


@given(blobs, blobs)
def test_symmetry_and_range(a, b):
    p, q = skymap(*a), skymap(*b)
    result = overlap(p, q)
    assert result == pytest.approx(overlap(q, p), rel=1e-12, abs=0)
    assert result == pytest.approx(overlap_once(p, q), rel=1e-9, abs=0)
    stored = overlap_once(p, unpack(pack(q)))
    assert stored == pytest.approx(overlap_many(p, [pack(q)])[0], rel=1e-9, abs=0)
    assert all(0 <= value <= 1 for value in (result.npo, result.cr90, result.cross_hpd))
    assert 0 <= result.sky_bayes_factor == pytest.approx(4 * np.pi * result.posterior_overlap)


@given(blobs)
def test_a_map_against_itself(a):
    p = skymap(*a)
    for q in (p, unpack(pack(p))):
        result = overlap(q, q)
        assert (result.npo, result.cr90, result.cross_hpd) == pytest.approx((1, 1, 1), abs=1e-9)


@given(blobs, blobs, st.integers(0, 1000))
def test_splitting_cells_changes_nothing(a, b, seed):
    uniq, density = blob(*a)
    split = np.random.default_rng(seed).random(len(uniq)) < 0.5
    finer = (
        np.append(uniq[~split], (4 * uniq[split, None] + np.arange(4)).ravel()),
        np.append(density[~split], np.repeat(density[split], 4)),
    )
    q = skymap(*b)
    expected = overlap(from_multiorder(uniq, density), q)
    assert overlap(from_multiorder(*finer), q) == pytest.approx(expected, rel=1e-6, abs=1e-30)


@given(st.integers(0, 29), st.integers(0, 29))
def test_disjoint_maps_give_zero(order_a, order_b):
    assert overlap(one_cell(order_a, 0), one_cell(order_b, 4**order_b)) == (0, 0, 0, 0, 0)


@given(st.integers(0, 29), st.floats(0, 1, exclude_max=True))
def test_one_cell_holding_everything(order, place):
    cell = unpack(pack(one_cell(order, int(place * 11.99 * 4**order))))
    assert overlap(cell, cell)[1:] == pytest.approx((1, 1, 1, 12 * 4**order), rel=1e-6)
    everywhere = overlap(cell, from_nested(np.ones(12)))
    assert everywhere[2:] == pytest.approx((1, 1, 1), rel=1e-6)
    assert len(pack(cell)) < 200


def test_many_maps_score_as_each_does_alone():
    packed = [pack(skymap(5 * n, n, 3 + n)) for n in range(60)]
    target = skymap(100, 20, 30)
    expected = [overlap(target, unpack(each)) for each in packed]
    np.testing.assert_allclose(overlap_many(target, packed), expected, rtol=1e-12)


@given(blobs)
def test_cells_survive_a_round_trip(a):
    p = skymap(*a)
    q = from_multiorder(*to_multiorder(p))
    np.testing.assert_array_equal(q.ends, p.ends)
    np.testing.assert_allclose(q.density, p.density, rtol=1e-6)


def test_turning_adds_to_the_right_ascension():
    turned = turn(skymap(20, 35, 3, cells=4000), np.radians(77))
    assert overlap(turned, skymap(97, 35, 3, cells=4000)).npo > 0.99


@given(
    st.lists(st.sampled_from([0, 1e-30, 1, 1.001, 1.002, 1.07, 40]), min_size=48, max_size=48),
    st.lists(st.integers(0, 47), max_size=9),
)
def test_credible_levels_are_those_of_a_full_sort(weights, places):
    assume(any(weights))
    sky = from_nested(np.array(weights, float))
    density = sky.density_at(np.arange(48) * (SKY_UNITS // 48))
    shares = density / density.sum(dtype=float)
    falling = np.argsort(-density)
    reached = np.searchsorted(np.cumsum(shares[falling]), 0.9 - 2e-7)
    assert sky.density[sky.edge] == density[falling[reached]]
    below = [shares[density <= level].sum() for level in density[places]]
    assert sky.probability_below(density[places]) == pytest.approx(below, rel=1e-6, abs=0)
