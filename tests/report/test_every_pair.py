"""What comes out of an archive for a paper: every pair, maps, multiplets and the limit."""

import math

import healpy
import numpy as np
import pytest
from ligo.skymap.postprocess import crossmatch
from scipy import stats

import lenspair
from lenspair.archive.database import Database
from lenspair.ingest.pipeline import Pipeline
from lenspair.report import every_pair
from lenspair.scoring.limit import upper_limit
from lenspair.settings import Settings
from support.alerts import ELSEWHERE, alert, at, crowd, feed, retraction
from support.maps import public

TEXTS = {"first", "second", "routes", "rule_id", "pair_id", "clamped"}


@pytest.fixture
def archive(cleanup, database):
    return cleanup.enter_context(lenspair.open_archive())


def ids(table):
    return set(zip(table["first"], table["second"], strict=True))


def test_every_pair_is_as_compare_gives_it_under_the_archives_own_rule(
    cli, either_url, monkeypatch
):
    monkeypatch.setattr(every_pair, "_MAPS_IN_MEMORY", 4)
    settings = {"fpr": 0.03, "lensed_masses": [[1, 30, 0.5]]}
    faint = [alert(name, day, significant=False) for day, name in enumerate("FG")]
    with Database(either_url) as database:
        pipeline = Pipeline(database, Settings(**settings).judge(), include_mock=True)
        feed(pipeline, *crowd(8), *faint, alert("MS1"), alert("Gone", 3), retraction("Gone", 3))
    cli("triage", "F", "G", "--ln-coherence-ratio", 2, "--db", either_url)
    with lenspair.open_archive(either_url) as archive:
        pairs = archive.pairs()
        assert len(pairs) == len(ids(pairs)) == 45
        assert ids(pairs[pairs["candidate"]]) == ids(archive.candidates()) != ids(pairs)
        assert ids(pairs[~pairs["ln_coherence_ratio"].mask]) == {("F", "G")}
        for row in pairs:
            pair = archive.compare(row["first"], row["second"], **settings)
            assert (row["rule_id"], row["routes"]) == (pair.rule_id, ",".join(pair.routes))
            for name in set(pair._fields) & set(pairs.colnames) - TEXTS:
                assert row[name] == pytest.approx(getattr(pair, name), rel=1e-4, abs=1e-6), name
        assert ids(archive.pairs(event="G")) == {each for each in ids(pairs) if "G" in each}
        assert ids(archive.pairs(since=at(1), until=at(1))) == {("F", "G")}
        assert set(archive.pairs(fpr=0.2)["fpr"]) == {0.2}
    listed = cli("candidates", "--every-pair", "--json", "--db", either_url)
    assert {(pair["first"], pair["second"]) for pair in listed} == ids(pairs)
    best = cli("candidates", "--every-pair", "--limit", 3, "--json", "--db", either_url)
    assert best == sorted(listed, key=lambda pair: -pair["bayes_factor"])[:3]


def test_too_many_pairs_for_a_table_are_refused_but_can_be_streamed(
    cli, pipeline, archive, monkeypatch
):
    feed(pipeline, *crowd(4))
    monkeypatch.setattr(every_pair, "MOST_IN_A_TABLE", 5)
    with pytest.raises(lenspair.InputError, match="that is 6 pairs"):
        archive.pairs()
    assert len(cli("candidates", "--every-pair", "--csv").stdout.splitlines()) == 7
    assert "needs --every-pair" in cli("candidates", "--fpr", 0.1, status=2).stderr


def test_ligo_skymap_and_healpy_take_a_map_as_it_is(cli, pipeline, archive):
    feed(pipeline, alert("A"), alert("B", 1, (44, 20, 4)))
    pair = cli("compare", "A", "B", "--json")
    (area,) = crossmatch(archive.skymap("B", "A"), contours=[0.9]).contour_areas
    assert area == pytest.approx(pair["combined_area90_deg2"], rel=0.01)
    for nest in (False, True):
        flat = archive.skymap("A", nside=128, nest=nest)
        assert flat.sum() == pytest.approx(1)
        peak = healpy.pix2ang(128, flat.argmax(), nest=nest, lonlat=True)
        assert peak == pytest.approx((40, 20), abs=1.5)
    with pytest.raises(lenspair.InputError, match="power of two"):
        archive.skymap("A", nside=100)


def test_the_joint_sky_of_three_gaussians(cli, pipeline):
    feed(pipeline, *(alert(name, day) for day, name in enumerate("ABC")))
    (listed,), compared = cli("multiplets", "--json"), cli("compare", "C", "A", "B", "--json")
    assert {key: compared[key] for key in listed} == listed | {
        "weakest_bayes_factor": pytest.approx(listed["weakest_bayes_factor"], rel=1e-5)
    }
    # n equal Gaussians of width σ give (4π)ⁿ⁻¹ / (n (2πσ²)ⁿ⁻¹), so three give 4/3 of two's square.
    of_two = compared["pairs"][0]["sky_bayes_factor"]
    assert listed["joint_sky_bayes_factor"] == pytest.approx(4 / 3 * of_two**2, rel=0.02)
    assert "Joint sky factor" in cli("compare", "A", "B", "C", "--plot", "three.png").stdout
    assert "given twice" in cli("compare", "A", "B", "A", status=1).stderr


def test_the_joint_sky_of_three_real_maps_against_flat_ones(cli):
    from ligo.skymap.io import read_sky_map

    areas = {
        path: lenspair.compare(path, path).posterior_overlap
        for path in sorted((public("skymaps")).glob("*.fits*"))[:12]
    }
    paths = sorted(areas, key=areas.get)[:3]
    flat = [read_sky_map(path, nest=True)[0] for path in paths]
    p, q, r = (healpy.ud_grade(each, 512, order_in="NESTED", power=-2) for each in flat)
    found = cli("compare", *paths, "--json")["joint_sky_bayes_factor"]
    print(found, len(p) ** 2 * np.sum(p * q * r))
    assert found == pytest.approx(len(p) ** 2 * np.sum(p * q * r), rel=0.005)


def test_a_dismissed_pair_is_set_apart_and_programs_still_get_it(cli, pipeline):
    feed(pipeline, *(alert(name, day / 100) for day, name in enumerate("ABCD")))
    before = cli("overview", "--json")
    cli("triage", "A", "B", "--status", "dismissed")
    after, groups = cli("overview", "--json"), cli("multiplets", "--json")
    assert [(p["first"], p["second"]) for p in after["best_dismissed"]] == [("A", "B")]
    assert (len(after["best"]), after["candidates"], len(cli("candidates", "--json"))) == (5, 6, 6)
    assert after["lensed_fraction_limit"] < before["lensed_fraction_limit"]
    assert "leaves out 1 dismissed candidate." in after["summary"]
    assert {"".join(g["events"]): g["dismissed"] for g in groups} == {
        "ACD": False,
        "BCD": False,
        "ABCD": True,
    }
    assert groups[-1]["dismissed"]


def test_without_candidates_the_limit_is_poissons_over_the_efficiency(cli, pipeline):
    feed(pipeline, alert("A"), alert("B", 1, ELSEWHERE))
    record = cli("overview", "--json")
    assert (record["candidates"], record["limit_efficiency"]) == (0, pytest.approx(0.78))
    assert record["lensed_fraction_limit"] == pytest.approx(
        -math.log(0.1) / (2 * 0.98) / 0.78, 1e-3
    )
    assert "This limit assumes" in cli("overview").stdout
    cli("rescore", "--fpr", 1e-4)
    assert cli("overview", "--json")["limit_efficiency"] < 0.6


@pytest.mark.parametrize("certain", [1, 3, 40])
def test_certain_lenses_give_the_limit_of_a_poisson_count(certain):
    limit = upper_limit(100, np.array([1e12]), np.array([certain]))
    assert limit == pytest.approx(stats.gamma.ppf(0.9, certain + 1) / 100, rel=2e-3)
