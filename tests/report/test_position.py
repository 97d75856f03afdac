"""Where a pair is on the sky, against ligo.skymap's own product of the two maps."""

import json
from pathlib import Path

import healpy
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.time import Time
from ligo.skymap.io import read_sky_map, write_sky_map
from ligo.skymap.postprocess import crossmatch, posterior_max
from ligo.skymap.tool import ligo_skymap_combine, ligo_skymap_plot

from lenspair.settings import Settings
from support.alerts import alert, at, feed
from support.maps import blob, flat_blob, multiorder_fits, public, table_fits
from support.web import serving


def combined_by_ligo_skymap(*paths):
    """Return the product's peak, its 90% area in deg², and its probability in each pixel."""
    flat = [f"flat{number}.fits" for number in range(len(paths))]
    for path, name in zip(paths, flat, strict=True):  # It takes only one map with distances.
        write_sky_map(name, read_sky_map(str(path), nest=True)[0], nest=True)
    ligo_skymap_combine.main([*flat, "product.fits"])
    probability = read_sky_map("product.fits", nest=True)[0]
    ranked = np.cumsum(np.sort(probability)[::-1])
    area = np.interp(0.9, ranked, np.arange(1, len(ranked) + 1)) * 41252.96 / len(ranked)
    return posterior_max(probability, nest=True), area, probability


def assert_agrees(pair, *paths):
    peak, area, probability = combined_by_ligo_skymap(*paths)
    ra, dec = pair["combined_ra_deg"], pair["combined_dec_deg"]
    pixel = healpy.ang2pix(healpy.get_nside(probability), ra, dec, nest=True, lonlat=True)
    assert probability[pixel] == pytest.approx(probability.max(), rel=1e-3)
    # Its peak is the first fine pixel of the densest cell, and ours is that cell's centre.
    assert peak.separation(SkyCoord(ra, dec, unit="deg")).deg < 0.7
    assert pair["combined_area90_deg2"] == pytest.approx(area, rel=1e-3)


@pytest.mark.parametrize(
    ("first", "second", "between"),
    [
        ((40, 16, 4), (40, 24, 4), (40, 20)),
        ((356, 0, 3), (3, 0, 3), (359.5, 0)),
        ((10, 87, 3), (190, 86, 3), (190, 89.5)),
        ((100, -88, 2), (280, -88, 2), (0, -90)),
    ],
)
def test_two_like_blobs_meet_halfway(cli, first, second, between):
    for name, where in (("a.fits", first), ("b.fits", second)):
        Path(name).write_bytes(multiorder_fits(blob(*where, cells=3000)))
    pair = cli("compare", "a.fits", "b.fits", "--json")
    peak = SkyCoord(pair["combined_ra_deg"], pair["combined_dec_deg"], unit="deg")
    assert peak.separation(SkyCoord(*between, unit="deg")).deg < 0.6
    # A Gaussian of width w holds 90% within 2π ln(10) w², and the product has w² / 2.
    assert pair["combined_area90_deg2"] == pytest.approx(7.234 * first[2] ** 2, rel=0.03)
    assert_agrees(pair, "a.fits", "b.fits")


@pytest.mark.parametrize(
    ("first", "second", "least_latitude"),
    [
        ("S190521r", "S190718y", 0),
        ("S190707q", "S190828j", 0),
        ("S190412m", "S190720a", 0),
        ("S190513bm", "S250319bu", 80),
        ("S230518h", "S230723ac.G419204", 87),
    ],
)
def test_real_pairs(cli, first, second, least_latitude):
    paths = [
        next(public("skymaps").parent.glob(f"skymaps*/{name}.bayestar.*"))
        for name in (first, second)
    ]
    pair = cli("compare", *paths, "--json")
    assert abs(pair["combined_dec_deg"]) > least_latitude
    assert_agrees(pair, *paths)


def test_every_output_gives_one_position_and_a_map_that_ligo_skymap_takes(cli, pipeline, database):
    feed(pipeline, alert("A"), alert("B", 1, (44, 22, 5)))
    cli("follow-up", "A", "B", "--out", "folder")
    with serving(Settings(), database) as client:
        served, page = client.get("/api/pairs/B/A").json(), client.get("/pairs/A/B").text
        Path("served.fits").write_bytes(client.get("/api/pairs/B/A/skymap.fits").content)
    records = (
        served,
        cli("compare", "A", "B", "--json"),
        json.loads(Path("folder/pair.json").read_text()),
    )
    keys = "combined_ra_deg", "combined_dec_deg", "combined_area90_deg2"
    ((ra, dec, area),) = {tuple(record[key] for key in keys) for record in records}
    for text in (page, cli("compare", "A", "B").stdout):
        assert f"RA {ra:.2f}°, Dec +{dec:.2f}°, and its 90% area is {area:.0f} deg²" in text

    assert Path("served.fits").read_bytes() == Path("folder/combined.multiorder.fits").read_bytes()
    table = read_sky_map("served.fits", moc=True)
    assert table.meta["gps_time"] == pytest.approx(Time(at(1)).gps, abs=1e-3)
    found = crossmatch(table, SkyCoord(ra, dec, unit="deg"), contours=[0.9])
    assert (found.offset, *found.contour_areas) == pytest.approx((0, area), rel=1e-3, abs=1e-3)
    ligo_skymap_plot.main(["served.fits", "--geo", "-o", "on-the-earth.png"])  # It needs the time.
    assert Path("on-the-earth.png").stat().st_size


def test_a_combined_map_is_never_stored_as_an_events(cli, pipeline):
    feed(pipeline, alert("A"), alert("B", 1))
    cli("follow-up", "A", "B", "--out", "folder")
    before, combined = cli("events", "--json"), "folder/combined.multiorder.fits"
    assert "joint map with another lensed image" in cli("ingest", combined).stderr
    assert cli("events", "--json") == before
    assert cli("compare", combined, "A", "--json")["npo"] > 0.9


def test_maps_that_share_no_sky_have_no_position(cli, pipeline, database):
    north = np.where((values := flat_blob(0, 80, 5)) > 1e-6, values, 0)
    maps = (table_fits({"PROB": each}, ORDERING="NESTED") for each in (north, north[::-1]))
    feed(pipeline, *(alert(name, day, next(maps)) for day, name in enumerate("AB")))
    assert cli("compare", "A", "B", "--json")["combined_ra_deg"] is None
    with serving(Settings(), database) as client:
        assert "The two maps share no sky" in client.get("/pairs/A/B").text
        assert client.get("/api/pairs/A/B/skymap.fits").status_code == 404
