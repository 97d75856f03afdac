"""Generated maps, as plain arrays and as FITS."""

import io
import os
from pathlib import Path

import healpy
import numpy as np
import pytest
from astropy.io import fits

from lenspair.sky.healpix import from_multiorder

PUBLIC_DATA = Path(os.environ.get("PUBLIC_DATA", Path(__file__).parents[2] / "data")).resolve()


def public(name):
    """Return a real file or folder, or skip the test that needs it."""
    if not (PUBLIC_DATA / name).exists():
        pytest.skip(f"{name} is not in {PUBLIC_DATA}")
    return PUBLIC_DATA / name


def blob(ra, dec, width_deg, *, cells=400):
    """Return UNIQ and density of a von Mises-Fisher blob, refined where its probability is."""
    centre = healpy.ang2vec(ra, dec, lonlat=True)

    def log_density(order, pixel):
        cosine = centre @ np.array(healpy.pix2vec(2**order, pixel, nest=True))
        return (cosine - 1) / np.radians(width_deg) ** 2

    finest = int(np.clip(np.ceil(np.log2(58.6 / width_deg)) + 2, 3, 20))
    pixel, uniq, logs = np.arange(192), [], []
    for order in range(2, finest + 1):
        values = log_density(order, pixel)
        split = np.zeros(len(pixel), bool)
        split[np.argsort(-values)[: cells // 4 * (order < finest)]] = True
        uniq.append(4 * 4**order + pixel[~split])
        logs.append(values[~split])
        pixel = (4 * pixel[split, None] + np.arange(4)).ravel()
    uniq, logs = np.concatenate(uniq), np.concatenate(logs)
    return normalized(uniq, np.exp(logs - logs.max()))


def normalized(uniq, density):
    order = np.array([int(each).bit_length() - 3 for each in uniq]) // 2
    return uniq, density / np.sum(density * np.pi / 3 / 4.0**order)


def skymap(*arguments, **options):
    return from_multiorder(*blob(*arguments, **options))


def flat_blob(ra, dec, width_deg, nside=32, *, nest=True):
    """Return the probability in each pixel."""
    vectors = np.array(healpy.pix2vec(nside, np.arange(12 * nside**2), nest=nest))
    values = np.exp(
        (healpy.ang2vec(ra, dec, lonlat=True) @ vectors - 1) / np.radians(width_deg) ** 2
    )
    return values / values.sum()


def table_fits(columns, **cards):
    """Write columns, given as arrays by name, and header cards; None leaves a card out."""
    dtype = [(name, values.dtype, values.shape[1:]) for name, values in columns.items()]
    table = fits.BinTableHDU.from_columns(np.rec.fromarrays(list(columns.values()), dtype=dtype))
    table.header.update({k.replace("_", "-"): v for k, v in cards.items() if v is not None})
    buffer = io.BytesIO()
    table.writeto(buffer)
    return buffer.getvalue()


def multiorder_fits(cells, **cards):
    defaults = {"ORDERING": "NUNIQ", "COORDSYS": "C", "INSTRUME": "H1,L1", "LOGBSN": 30.0}
    return table_fits({"UNIQ": cells[0], "PROBDENSITY": cells[1]}, **defaults | cards)
