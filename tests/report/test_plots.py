import html
import re
from pathlib import Path

import matplotlib as mpl
import pytest
from astropy.coordinates import SkyCoord
from matplotlib.figure import Figure

from lenspair.common.text import format_number
from lenspair.report.plots.sky import draw_close_up, draw_whole_sky, peak_of
from lenspair.sky.healpix import from_multiorder
from support.alerts import ELSEWHERE, alert, feed
from support.maps import blob, multiorder_fits
from support.masses import weighing

PLACES = [(40, 20), (357, -45), (200, 80)]


def is_shaded(axes, ra, dec):
    return (
        axes.collections[0].get_paths()[0].contains_point(axes.wcs.world_to_pixel_values(ra, dec))
    )


@pytest.mark.parametrize(("ra", "dec"), PLACES)
def test_the_whole_sky_shades_a_map_where_its_axes_put_that_direction(ra, dec):
    skymap = from_multiorder(*blob(ra, dec, 2))
    axes = draw_whole_sky(Figure(), (0, 0, 1, 1), [skymap], peak_of(skymap))
    assert peak_of(skymap).separation(SkyCoord(ra, dec, unit="deg")).deg < 0.5
    assert (is_shaded(axes, ra, dec), is_shaded(axes, ra, -dec)) == (True, False)


@pytest.mark.parametrize(("ra", "dec"), PLACES)
def test_so_does_the_close_up(ra, dec):
    centre, skymap = SkyCoord(ra + 5, dec - 4, unit="deg"), from_multiorder(*blob(ra, dec, 1))
    axes = draw_close_up(Figure(), (0, 0, 1, 1), [skymap], centre, 12)
    assert (is_shaded(axes, ra, dec), is_shaded(axes, ra + 10, dec - 8)) == (True, False)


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
        assert re.search(rf">{format_number(pair[key])} M☉ \(\S+ to \S+\), from the map<", words)
    for key in (
        "sky_bayes_factor",
        "delay_bayes_factor",
        "mass_bayes_factor",
        "signal_probability",
    ):
        assert f" {format_number(pair[key])}<" in words
    assert f">{format_number(pair['bayes_factor'])}<" in words
    assert words_in_plot("A", "B", "--evidence", "signal")[1].count("not in use") == 3


def test_a_pair_without_time_mass_or_common_sky_is_drawn(pipeline, words_in_plot):
    feed(pipeline, alert("A", 0, (40, 20, 0.5)))
    Path("far.fits").write_bytes(multiorder_fits(blob(*ELSEWHERE[:2], 0.5), **{"DATE-OBS": None}))
    pair, words = words_in_plot("A", "far.fits")
    assert (pair["delay_s"], pair["second_chirp_mass"]) == (None, None)
    assert all(f">{word}<" in words for word in ("unknown", "Unknown", "Product"))
