import csv
import importlib.util
import sys
from pathlib import Path

import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from ligo.skymap.io import read_sky_map
from ligo.skymap.postprocess import crossmatch

from lenspair.report.comparison import compare_archived
from lenspair.report.fits import skymap_fits
from lenspair.report.joint_pe import known_lenses as module
from lenspair.report.joint_pe.configuration import configuration_files
from lenspair.report.joint_pe.known_lenses import known_lenses
from support.alerts import ELSEWHERE, alert, feed

LENSCAT = importlib.util.find_spec("lenscat")
needs_lenscat = pytest.mark.skipif(LENSCAT is None, reason="the extra `lenses` is not installed")
ABELL_1689 = (197.873, -1.341)


@pytest.fixture
def pair_at(pipeline, database, judge):
    def comparison(first, second):
        feed(pipeline, alert("A", 0, first), alert("B", 1, second))
        with database.transaction() as tx:
            return compare_archived(tx, "A", "B", judge)

    return comparison


@pytest.fixture
def uncached():
    module._catalog.cache_clear()
    yield
    module._catalog.cache_clear()


@needs_lenscat
def test_the_lenses_are_those_that_ligo_skymap_finds_in_the_joint_region(pair_at):
    comparison = pair_at((*ABELL_1689, 5), (200, 1, 4))
    found = known_lenses(comparison)

    with Path(LENSCAT.origin).with_name("data").joinpath("catalog.csv").open("rb") as file:
        rows = list(csv.reader(line.decode() for line in file))[1:]
    ra, dec = np.array([row[1:3] for row in rows], dtype=float).T
    Path("joint.fits").write_bytes(skymap_fits(comparison.combined, "joint"))
    joint = read_sky_map("joint.fits", moc=True)
    levels = np.sort(crossmatch(joint, SkyCoord(ra, dec, unit="deg")).searched_prob)

    assert len(found.lenses) > 20
    assert (levels < 0.89).sum() <= len(found.lenses) <= (levels < 0.91).sum()
    ours = [lens.credible_level for lens in found.lenses]
    assert ours == pytest.approx(levels[: len(ours)], abs=0.02)
    assert any("1689" in lens.name and lens.kind == "cluster" for lens in found.lenses)
    assert found.area_deg2 == pytest.approx(comparison.combined.area90_deg2, rel=0.02)
    assert found.expected_by_chance == pytest.approx(len(rows) * found.area_deg2 / 41253, rel=1e-4)


@needs_lenscat
def test_maps_that_share_no_sky_have_no_lenses(pair_at):
    found = known_lenses(pair_at((40, 20, 1), (*ELSEWHERE[:2], 1)))
    assert (found.lenses, found.expected_by_chance) == ((), 0)


def test_without_the_extra_there_is_no_answer(pair_at, monkeypatch, uncached):
    monkeypatch.setitem(sys.modules, "lenscat", None)
    comparison = pair_at((40, 20, 5), (40, 20, 5))
    assert known_lenses(comparison) is None
    assert "install lenspair's extra `lenses`" in configuration_files(comparison, None)["README.md"]


def install_lenscat(monkeypatch, table):
    Path("site/lenscat/data").mkdir(parents=True)
    Path("site/lenscat/__init__.py").write_text("raise ImportError('too heavy to import')")
    Path("site/lenscat/data/catalog.csv").write_text(table)
    monkeypatch.syspath_prepend("site")


def test_the_best_lens_comes_first_with_what_is_known_of_it(pair_at, monkeypatch, uncached):
    install_lenscat(
        monkeypatch,
        "name,RA [deg],DEC [deg],zlens,type,grading,ref\n"
        "Near,41,23,not measured,galaxy,probable,A survey\n"
        "Far,140,20,0.3,galaxy,probable,A survey\n"
        'Centre,40,20,0.49 | 0.49,cluster,confident,"One, and another"\n',
    )
    centre, near = known_lenses(pair_at((40, 20, 5), (40, 20, 5))).lenses
    assert centre[:7] == ("Centre", 40, 20, 0.49, "cluster", "confident", "One, and another")
    assert (near.name, near.redshift) == ("Near", None)
    assert centre.credible_level < 0.05 < near.credible_level < 0.9


def test_a_table_of_another_layout_is_reported(pair_at, monkeypatch, uncached, caplog):
    install_lenscat(monkeypatch, "id,ra\n1,2\n")
    assert known_lenses(pair_at((40, 20, 5), (40, 20, 5))) is None
    assert "cannot be read" in caplog.text


def test_the_folder_lists_them_beside_chance(cli, pair_at, monkeypatch, uncached):
    header = "name,RA [deg],DEC [deg],zlens,type,grading,ref\n"
    far = "Far,140,20,0.3,galaxy,probable,A survey\n"
    install_lenscat(monkeypatch, header + "=1+1,40,-20,-,group,probable,A survey\n" + far * 999)
    found = known_lenses(pair_at((40, -20, 5), (40, -20, 5)))
    cli("follow-up", "A", "B", "--out", "out")
    (row,) = csv.DictReader(Path("out/known-lenses.csv").read_text().splitlines())
    assert (row["name"], row["dec_deg"], row["redshift"]) == ("'=1+1", "-20.0", "")
    note = Path("out/README.md").read_text()
    assert "holds 1 of the 1,000 strong lenses" in note
    assert f"would hold {found.expected_by_chance:.2g} on average" in note
