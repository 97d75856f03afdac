"""The localized pairs, moved by whole sidereal days into O4, which leaves their maps alone."""

import csv
import json
from collections import defaultdict
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from string import ascii_lowercase

import numpy as np
from numpy.typing import NDArray

from background import Trigger, calendar, details_of
from lenspair.archive.maps import StoredMap
from lenspair.common.times import from_gps
from lenspair.events.alert import Alert, AlertType, MapSummary, summarize
from lenspair.events.event import SAME_SIGNAL_S
from lenspair.formats.skymaps import parse_skymap
from lenspair.scoring.factors.delay import DAY_S
from lenspair.sky.turning import SIDEREAL_DAY_S
from stored_maps import headers, map_fits

SIGNIFICANT_SNR = 9.0
DELAYS = ("ler", "More & More", "GW-LMC")

# Public alerts end at two a day, and are significant from about one in five months. In between,
# the logarithm of the rate is taken to fall evenly with the SNR.
_FAR_AT_SNR_7, _FAR_AT_SNR_9 = 2.3e-5, 7.7e-8


def pair_count() -> int:
    return len(headers()) // 2


def is_faint(pair: int) -> bool:
    return headers()[2 * pair + 1]["INJSNR"] < SIGNIFICANT_SNR


def plant(data: Path, pair: int, delays: str, rng: np.random.Generator) -> list[Trigger]:
    """Place a pair so that both images fall within a day of some real superevent."""
    real = np.array([float(row["gps"]) for row in calendar(data)])
    times = np.array([headers()[2 * pair + image]["INJGPS"] for image in (0, 1)])
    own_s = times[1] - times[0]
    while True:
        wanted_s = own_s if delays == "ler" else rng.choice(catalogued_delays_s(data)[delays])
        later = max(round((wanted_s - own_s) / SIDEREAL_DAY_S), -(own_s // SIDEREAL_DAY_S))
        days = round((rng.uniform(real[0], real[-1]) - times[0]) / SIDEREAL_DAY_S)
        moved = times + SIDEREAL_DAY_S * np.array([days, days + later])
        gaps_s = np.abs(moved[:, None] - real).min(axis=1)
        if gaps_s.max() < DAY_S and gaps_s.min() > SAME_SIGNAL_S:
            return [_image(data, 2 * pair + image, gps) for image, gps in enumerate(moved)]


@cache
def catalogued_delays_s(data: Path) -> dict[str, NDArray]:
    """Return the delays between each lens's two brightest images, in two simulated catalogues."""
    lenses = defaultdict(list)
    for path in sorted((data / "lens-catalogs").glob("more-O3-*_imgprop.txt")):
        for lens, _, _, magnification, days, _, source in np.loadtxt(path):
            lenses[path, lens, source].append((abs(magnification), days))
    with (data / "lens-catalogs/gw-lmc-2.5plus-bbh-SNR8-Image.csv").open() as table:
        rows = [
            zip(json.loads(row["img_snrs"]), json.loads(row["img_delays_days"]), strict=True)
            for row in csv.DictReader(table)
        ]

    def brightest_apart(systems: list) -> NDArray:
        pairs = [sorted(images)[-2:] for images in systems]
        return DAY_S * np.array([abs(pair[0][1] - pair[1][1]) for pair in pairs if len(pair) == 2])

    return {"More & More": brightest_apart(list(lenses.values())), "GW-LMC": brightest_apart(rows)}


def _image(data: Path, number: int, gps: float) -> Trigger:
    """Give an image the false-alarm rate of its SNR, and the class of a real alert at that rate."""
    header, time = headers()[number], from_gps(gps)
    significant = header["INJSNR"] >= SIGNIFICANT_SNR
    snr = np.clip(header["FOUNDSNR"], *((9, 30) if significant else (7, 9)))
    far_hz = _FAR_AT_SNR_7 * (_FAR_AT_SNR_9 / _FAR_AT_SNR_7) ** ((snr - 7) / 2)
    rows, log_rates = _classified(data, significant)
    details = replace(details_of(rows[np.abs(log_rates - np.log(far_hz)).argmin()]), far_hz=far_hz)
    name = f"S{time:%y%m%d}z{''.join(ascii_lowercase[n] for n in divmod(number, 26))}"
    summary, stored = _read(number)
    alert = Alert(
        name, AlertType.PRELIMINARY, time, time, significant, ("H1", "L1"), details, summary
    )
    cards = {"DATE-OBS": f"{time:%FT%T.%f}", "INJGPS": gps}
    return Trigger(alert, stored, f"lensed-{number // 2}", partial(map_fits, number, **cards))


@cache
def _classified(data: Path, significant: bool) -> tuple[list[dict[str, str]], NDArray]:
    rows = [row for row in calendar(data) if row["top_class"] and row["far_hz"]]
    rows = [row for row in rows if (row["significant"] == "true") == significant]
    return rows, np.log([max(float(row["far_hz"]), 1e-99) for row in rows])


@cache
def _read(number: int) -> tuple[MapSummary, StoredMap]:
    found = parse_skymap(map_fits(number))
    return summarize(found), StoredMap.of(found.skymap)
