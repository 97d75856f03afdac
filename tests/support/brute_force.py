"""The statistics by their definitions, on rasters, sharing no code with the package."""

import numpy as np
import pytest


def rasterize(uniq, density, order):
    raster = np.zeros(12 * 4**order)
    for cell, value in zip(map(int, uniq), density, strict=True):
        own = (cell.bit_length() - 3) // 2
        width, pixel = 4 ** (order - own), cell - 4 ** (own + 1)
        raster[pixel * width : (pixel + 1) * width] = value
    return raster / raster.sum()


def statistics(a, b):
    """Score two maps, each given as UNIQ and density."""
    order = max((int(max(uniq)).bit_length() - 3) // 2 for uniq, _ in (a, b))
    p, q = rasterize(*a, order), rasterize(*b, order)

    def region(probability):
        ranking = np.argsort(-probability, kind="stable")
        count = np.searchsorted(np.cumsum(probability[ranking]), 0.9) + 1
        inside = np.zeros(len(probability), bool)
        inside[ranking[:count]] = True
        return inside

    in_p, in_q = region(p), region(q)
    return {
        "npo": p @ q / np.sqrt((p @ p) * (q @ q)),
        "cr90": np.sum(in_p & in_q) / min(in_p.sum(), in_q.sum()),
        "cross_hpd": max(1 - q[q > q[p.argmax()]].sum(), 1 - p[p > p[q.argmax()]].sum()),
        "sky_bayes_factor": len(p) * (p @ q),
    }


def assert_agrees(measured, expected):
    assert measured.npo == pytest.approx(expected["npo"], abs=0.001)
    assert measured.cr90 == pytest.approx(expected["cr90"], abs=0.01)
    assert measured.cross_hpd == pytest.approx(expected["cross_hpd"], abs=0.02)
    assert measured.sky_bayes_factor == pytest.approx(
        expected["sky_bayes_factor"], rel=0.005, abs=5e-5
    )
