import html
import math
import re
from pathlib import Path

import matplotlib as mpl
import numpy as np
import pytest
from astropy.wcs import WCS
from matplotlib.figure import Figure

from lenspair.common.text import format_number
from lenspair.report.plots.sky import draw_close_up, draw_whole_sky, peak_of
from lenspair.sky.healpix import from_multiorder
from support.alerts import ELSEWHERE, alert, feed
from support.maps import blob, multiorder_fits
from support.masses import weighing

PLACES = [(40, 20), (359, -45), (200, 80)]


def projection(code, centre):
    """The same projection by wcslib, in radians and with east to the left."""
    wcs = WCS(naxis=2)
    wcs.wcs.ctype, wcs.wcs.crval = [f"RA---{code}", f"DEC--{code}"], centre
    wcs.wcs.crpix, wcs.wcs.cdelt = [1, 1], np.degrees([-1, 1])
    return wcs.world_to_pixel_values


def is_shaded(axes, point):
    return axes.collections[0].get_paths()[0].contains_point(point)


@pytest.mark.parametrize(("ra", "dec"), PLACES)
def test_the_whole_sky_puts_a_map_where_wcslib_does(ra, dec):
    skymap, axes = from_multiorder(*blob(ra, dec, 2)), Figure().add_subplot()
    draw_whole_sky(axes, [skymap], peak_of(skymap))
    x, y = np.divide(projection("MOL", (180, 0))(ra, dec), math.sqrt(2))
    assert axes.lines[-1].get_xydata()[0] == pytest.approx((x, y), abs=0.02)
    assert (is_shaded(axes, (x, y)), is_shaded(axes, (x, -y))) == (True, False)


@pytest.mark.parametrize(("ra", "dec"), PLACES)
def test_the_close_up_and_its_ticks_agree_with_wcslib(ra, dec):
    centre, axes = (ra + 5, dec - 4), Figure().add_subplot()
    draw_close_up(axes, [from_multiorder(*blob(ra, dec, 1))], np.radians(centre), 0.2)
    project = projection("TAN", centre)
    x, y = project(ra, dec)
    assert (is_shaded(axes, (x, y)), is_shaded(axes, (-x, -y))) == (True, False)
    edge, along = axes.get_xlim()[0], np.linspace(-10, 10, 4001)
    assert min(len(axes.get_xticks()), len(axes.get_yticks())) > 0
    for place, label in zip(axes.get_xticks(), axes.get_xticklabels(), strict=True):
        hours, minutes = [*map(int, re.findall(r"\d+", label.get_text())), 0][:2]
        xs, ys = project(15 * hours + minutes / 4, centre[1] - 10 + along)
        assert np.hypot(xs - place, ys - edge).min() < 0.002
    for place, label in zip(axes.get_yticks(), axes.get_yticklabels(), strict=True):
        degrees = float(label.get_text()[:-1].replace("\N{MINUS SIGN}", "-"))
        xs, ys = project(centre[0] + 9 * along, degrees)
        assert np.nanmin(np.hypot(xs - edge, ys - place)) < 0.002


@pytest.fixture
def words_in_plot(cli):
    def plot(*arguments):
        with mpl.rc_context({"svg.fonttype": "none"}):
            record = cli("compare", *arguments, "--plot", "pair.svg", "--json")
        return record, html.unescape(Path("pair.svg").read_text())

    return plot


def test_the_pair_figure_gives_both_masses_and_every_factor(pipeline, words_in_plot):
    feed(pipeline, weighing("A", 0, 30), weighing("B", 1, 9))
    pair, words = words_in_plot("A", "B")
    for key in ("first_chirp_mass", "second_chirp_mass"):
        assert f">{format_number(pair[key])} M☉, from the map<" in words
    for key in (
        "sky_bayes_factor",
        "delay_bayes_factor",
        "mass_bayes_factor",
        "signal_probability",
    ):
        assert f" {format_number(pair[key])}<" in words
    assert f">{format_number(pair['bayes_factor'])}<" in words
    assert words_in_plot("A", "B", "--evidence", "signal")[1].count("not in use") == 1


def test_a_pair_without_time_mass_or_common_sky_is_drawn(pipeline, words_in_plot):
    feed(pipeline, alert("A", 0, (40, 20, 0.5)))
    Path("far.fits").write_bytes(multiorder_fits(blob(*ELSEWHERE[:2], 0.5), **{"DATE-OBS": None}))
    pair, words = words_in_plot("A", "far.fits")
    assert (pair["delay_s"], pair["second_chirp_mass"]) == (None, None)
    assert all(f">{word}<" in words for word in ("unknown", "Unknown", "Product"))
