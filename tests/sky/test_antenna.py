import healpy
import lal
import numpy as np
import pytest

from lenspair.common.times import parse_time, to_gps
from lenspair.sky.antenna import mean_response
from lenspair.sky.screen import CELLS, cell_probabilities, downsample
from support.maps import skymap


@pytest.mark.parametrize("detector", ["H1", "L1", "V1", "K1"])
def test_the_response_is_lals(detector):
    time, tensor = (
        parse_time("2024-11-02T12:40:58"),
        lal.cached_detector_by_prefix[detector].response,
    )
    angle = lal.GreenwichMeanSiderealTime(to_gps(time))
    for cell in range(0, CELLS, 37):
        ra, dec = np.radians(healpy.pix2ang(8, cell, nest=True, lonlat=True))
        expected = 150 * np.hypot(*lal.ComputeDetAMResponse(tensor, ra, dec, 0, angle))
        found = mean_response(np.eye(CELLS)[cell], {detector: 150}, time.timestamp())
        assert found == pytest.approx(expected, abs=0.05)


def test_a_downsampled_map_keeps_where_its_probability_is():
    cells = cell_probabilities(downsample(skymap(40, 20, 0.5)))
    assert cells.argmax() == healpy.ang2pix(8, 40, 20, nest=True, lonlat=True)
    assert cells.sum() == pytest.approx(1)
