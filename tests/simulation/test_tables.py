"""Tabulating and auditing, on blobs whose statistics are known in closed form."""

from pathlib import Path

import numpy as np
import pytest

from lenspair.scoring.expectation import expectation
from lenspair.scoring.judge import Judge
from lenspair.scoring.rule import Rule
from lenspair.scoring.table import ThresholdTable
from lenspair.simulation.audit import Audit
from lenspair.simulation.tabulate import tabulate
from lenspair.simulation.turned_pairs import Sample, turn_pairs
from lenspair.sky.packing import pack
from support.alerts import alert, feed
from support.maps import public, skymap

WIDTH_DEG = 10


def isotropic(count, seed):
    rng = np.random.default_rng(seed)
    places = zip(
        rng.uniform(0, 360, count), np.degrees(np.arcsin(rng.uniform(-1, 1, count))), strict=True
    )
    return [
        Sample(pack(skymap(ra, dec, WIDTH_DEG)), rng.uniform(1.6e9, 1.7e9), rng.uniform(8, 12), 2)
        for ra, dec in places
    ]


@pytest.fixture(scope="module")
def table(tmp_path_factory):
    samples, path = isotropic(150, 1), tmp_path_factory.mktemp("table") / "table.npz"
    tabulate(samples, turn_pairs(samples, 10, 1), [8, 12], {}).save(path)
    return ThresholdTable.load(path)


def test_thresholds_match_the_closed_form(table):
    judge = Judge(Rule(routes=("sky",), fpr=0.02), table)
    result = expectation(judge, table.locate(10, 2), table.locate(9, 2))
    # A share f of isotropic pairs is closer than 2 asin √f; κ is the blobs' concentration.
    kappa, half_cosine = np.radians(WIDTH_DEG) ** -2, np.sqrt(1 - 0.02)
    falloff = np.exp(2 * kappa * (half_cosine - 1))
    assert result["threshold"] == pytest.approx(kappa * falloff / half_cosine, rel=0.1)
    assert result["tpr"] == pytest.approx(1 - falloff, abs=0.04)
    assert expectation(judge, table.locate(10, 3), table.locate(9, 2))["clamped"]


@pytest.mark.parametrize("routes", [("sky",), ("delay",)])
def test_an_audit_of_other_maps_finds_what_the_table_promised(table, routes):
    samples, judge = isotropic(90, 2), Judge(Rule(routes=routes), table)
    report = Audit(samples, turn_pairs(samples, 12, 2), judge, 2).report()
    promised = expectation(judge, table.locate(10, 2), table.locate(10, 2))
    assert report["fpr"] == pytest.approx(0.01, rel=0.2)
    assert 0 < report["fpr_sd"] < 0.003
    assert report["tpr_galaxy"] == pytest.approx(promised["tpr_galaxy"], abs=0.05)
    assert report["mean_weight"] == pytest.approx(1, abs=0.1)


def test_an_audit_exposes_a_table_that_does_not_fit_the_archive(cli, pipeline):
    feed(pipeline, *(alert(f"S{day}", day, (40 * day, 85, 6)) for day in range(5)))
    assert cli("audit", "--json", "--turns", 4, "--plot", "roc.png")["fpr"] > 0.3
    assert Path("roc.png").stat().st_size > 10_000


def test_an_audit_uses_the_archives_own_times(cli, pipeline):
    rng = np.random.default_rng(0)
    places = zip(
        rng.uniform(0, 360, 30), np.degrees(np.arcsin(rng.uniform(-1, 1, 30))), strict=True
    )
    feed(
        pipeline,
        *(alert(f"S{n}", rng.uniform(0, 90), (*place, 15)) for n, place in enumerate(places)),
    )
    report = cli("audit", "--json", "--turns", 12)
    assert report["fpr"] == pytest.approx(report["fpr_own_times"])
    assert report["fpr"] > 2 * report["fpr_steady"]
    assert report["expected_chance_candidates"] == pytest.approx(
        len(cli("candidates", "--json")), rel=0.35
    )
    sampled = cli("audit", "--json", "--turns", 12, "--max-events", 20)
    assert sampled["expected_chance_candidates"] == pytest.approx(
        report["expected_chance_candidates"], rel=0.3
    )


@pytest.mark.slow
def test_the_advised_span_gives_the_rate_asked_for(cli, monkeypatch):
    cli("ingest", *sorted((public("skymaps")).glob("S19*")))
    flags = "--json", "--turns", 8, "--routes", "delay"
    report = cli("audit", *flags)
    monkeypatch.setenv("LENSPAIR_SPAN_YEARS", str(report["span_years_for_fpr"]))
    assert report["fpr"] > 0.02
    assert cli("audit", *flags)["fpr"] == pytest.approx(0.01, rel=0.15)


@pytest.mark.slow
def test_the_shipped_table_holds_on_real_maps(cli):
    report = cli("audit", public("skymaps"), "--json", "--turns", 24, "--evidence", "none")
    assert 0.007 < report["fpr"] < 0.014
    for name in ("npo", "cross_hpd"):
        assert 0.005 < report["statistics"][name]["fpr"] < 0.02
