"""The localized pairs, compact enough to keep in the repository. Run it to pack a campaign's maps.

Every cell is kept. Densities in the 90% region are rounded by up to 5%, and distances by about 2%.
"""

import argparse
import io
import json
import lzma
from functools import cache
from pathlib import Path

import numpy as np
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.table import Table
from ligo.skymap.postprocess import crossmatch
from numpy.typing import NDArray
from scipy.special import ndtr

from lenspair.sky.healpix import cell_units, split_uniq
from lenspair.sky.skymap import UNIT_SR

LER_PAIRS, STATED_PAIRS = 200, 40
FILES = {"maps.xz": slice(2 * LER_PAIRS), "stated-maps.xz": slice(2 * LER_PAIRS, None)}
CELLS = 19_200

_HERE = Path(__file__).parent
_CARDS = (
    *("PIXTYPE", "ORDERING", "COORDSYS", "MOCORDER", "INDXSCHM", "INSTRUME", "DATE-OBS", "CREATOR"),
    *("ORIGIN", "DISTMEAN", "DISTSTD", "LOGBCI", "LOGBSN", "VCSVERS"),
    *("INJGPS", "INJRA", "INJDEC", "INJSNR", "INJMC", "TMPLTMC", "FOUNDSNR"),
)
# Of the root of the depth below the peak, of ln DISTSIGMA, and of DISTMU / DISTSIGMA.
_STEPS = np.array([[0.025], [0.02], [0.1]])
_DEEPEST, _DEEPEST_WITH_DISTANCE = 36.0, 12.0


def encode(cells: NDArray) -> NDArray[np.int16]:
    """Return each cell's order and three codes, as steps from the last cell along the sky."""
    order, pixel = split_uniq(cells["UNIQ"].astype(np.int64))
    along = np.argsort(pixel * cell_units(order))
    cells, order = cells[along], order[along]
    with np.errstate(all="ignore"):
        depth = np.minimum(-np.log(cells["PROBDENSITY"] / cells["PROBDENSITY"].max()), _DEEPEST)
        shape = np.array([np.log(cells["DISTSIGMA"]), cells["DISTMU"] / cells["DISTSIGMA"]])
    # Where the source cannot be, a neighbour's distance serves as well.
    usable = np.isfinite(shape).all(axis=0) & (depth < _DEEPEST_WITH_DISTANCE)
    shape = shape[:, np.maximum.accumulate(np.where(usable, np.arange(CELLS), usable.argmax()))]
    codes = np.rint(np.vstack([np.sqrt(np.abs(depth)), shape]) / _STEPS)
    return np.diff(np.vstack([order, codes]), prepend=0).astype(np.int16)


def decode(steps: NDArray[np.int16]) -> NDArray:
    order, *codes = np.cumsum(steps, axis=1, dtype=np.int64)
    root_depth, log_sigma, ratio = codes * _STEPS
    widths, sigma = cell_units(order), np.exp(log_sigma)
    density = np.exp(-(root_depth**2))
    second_moment = (ratio**2 + 1) * ndtr(ratio) + ratio * np.exp(-(ratio**2) / 2) / np.sqrt(
        2 * np.pi
    )
    columns = {
        "UNIQ": 4 * 4**order + np.cumsum(widths) // widths - 1,
        "PROBDENSITY": density / (density @ (widths * UNIT_SR)),
        "DISTMU": ratio * sigma,
        "DISTSIGMA": sigma,
        "DISTNORM": 1 / np.maximum(sigma**2 * second_moment, 1e-300),
    }
    return np.rec.fromarrays(list(columns.values()), names=list(columns))


@cache
def _stored() -> tuple[list[dict], NDArray[np.int16]]:
    cards, steps = [], b""
    for name in FILES:
        line, _, codes = lzma.decompress((_HERE / name).read_bytes()).partition(b"\n")
        cards, steps = cards + json.loads(line), steps + codes
    return cards, np.frombuffer(steps, "<i2").reshape(-1, 4, CELLS)


def headers() -> list[dict]:
    """Return each map's header. Maps 2n and 2n + 1 are the two images of pair n."""
    return _stored()[0]


def map_fits(number: int, **cards: object) -> bytes:
    """Return a map as a multi-order FITS file with distance layers."""
    table = fits.BinTableHDU(decode(_stored()[1][number]))
    table.header.update(headers()[number] | cards)
    buffer = io.BytesIO()
    table.writeto(buffer)
    return buffer.getvalue()


def searched_probabilities() -> NDArray:
    """Return the smallest credible region of each map that holds the truth, by ligo.skymap."""
    skies = (Table(decode(steps))["UNIQ", "PROBDENSITY"] for steps in _stored()[1])
    truths = (SkyCoord(each["INJRA"], each["INJDEC"], unit="rad") for each in headers())
    return np.array([found.searched_prob for found in map(crossmatch, skies, truths)])


def store(paths: list[Path], target: Path) -> None:
    cards = [
        {key: header[key] for key in _CARDS} for header in (fits.getheader(p, 1) for p in paths)
    ]
    steps = np.array([encode(np.array(fits.getdata(path, 1))) for path in paths], "<i2")
    target.write_bytes(lzma.compress(json.dumps(cards).encode() + b"\n" + steps.tobytes()))
    print(f"{len(paths)} maps in {target.stat().st_size / 1e6:.1f} MB")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="what localize_pairs.py wrote")
    paths = sorted(parser.parse_args().folder.glob("sim*.fits"))
    for name, part in FILES.items():
        store(paths[part], _HERE / name)


if __name__ == "__main__":
    main()
