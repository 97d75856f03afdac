"""The localized pairs, placed in O4 with the delays of some lens model.

Only whole sidereal days leave a map alone. Two images at one sidereal time see one antenna pattern,
so their maps agree far better than others'. A delay therefore gets a pair of its own phase.
"""

import csv
import json
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from functools import cache, partial
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from background import SIGNIFICANT_SNR, Superevent, Trigger, calendar, letters
from lenspair.archive.maps import StoredMap
from lenspair.common.times import from_gps
from lenspair.events.alert import Alert, AlertType, MapSummary, summarize
from lenspair.events.event import SAME_SIGNAL_S
from lenspair.formats.skymaps import parse_skymap
from lenspair.scoring.factors.delay import DAY_S
from lenspair.sky.turning import SIDEREAL_DAY_S
from mock_samples import Signal
from select_pairs import POPULATION
from stored_maps import LER_PAIRS, headers, map_fits

SIMULATIONS = ("ler", "More & More", "GW-LMC")
MODELS = (*SIMULATIONS, "stated", "a month")
MONTH_S = 30 * DAY_S
NEAREST_PHASES = 5

# Public alerts end at two a day, and are significant from about one in five months. In between,
# the logarithm of the rate is taken to fall evenly with the SNR.
_FAR_AT_SNR_7, _FAR_AT_SNR_9 = 2.3e-5, 7.7e-8


def lensed_pairs(
    data: Path, model: str, rng: np.random.Generator, *, faint: bool = False
) -> Iterator[list[Trigger]]:
    """Yield pairs without end, as one of `MODELS` would give them. A map may come up again."""
    times, snrs = (np.reshape([h[key] for h in headers()], (-1, 2)) for key in ("INJGPS", "INJSNR"))
    stated = np.arange(len(times)) >= LER_PAIRS
    pairs = np.flatnonzero(
        ((snrs[:, 1] < SIGNIFICANT_SNR) == faint) & (stated == (model == "stated"))
    )
    own_s = np.diff(times[pairs]).ravel()
    while True:
        if model in ("ler", "stated"):
            for place in rng.permutation(len(pairs)):
                yield from _planted(pairs[place], own_s[place], rng)
            continue
        wanted_s = MONTH_S if model == "a month" else rng.choice(catalogued_delays_s(data)[model])
        if wanted_s > DAY_S:
            wanted_s += rng.choice(**_detected_phases_s(faint)) - phase_s(wanted_s)
        mismatch_s = np.abs(np.abs(phase_s(own_s)) - np.abs(phase_s(wanted_s)))
        place = rng.choice(np.argsort(mismatch_s)[:NEAREST_PHASES])
        # A pair of the opposite phase serves with its images swapped.
        wanted_s *= np.sign(phase_s(wanted_s) * phase_s(own_s[place]))
        yield from _planted(pairs[place], wanted_s, rng)


def distinct_pairs(data: Path, model: str, count: int, rng: np.random.Generator) -> list[Trigger]:
    """Return the images for one run: pairs with and without a faint image, and no map twice."""
    loud, faint = (lensed_pairs(data, model, rng, faint=kind) for kind in (False, True))
    odds = 0 if model == "stated" else faint_for_each_significant()
    found = {}
    for _ in range(100 * count):
        images = next(faint if rng.random() < odds / (1 + odds) else loud)
        found.setdefault(images[0].source, images)
        if len(found) == count:
            break
    if len(found) < count:
        raise ValueError(f"there are maps for only {len(found)} such pairs")
    return [image for images in found.values() for image in images]


@cache
def faint_for_each_significant() -> float:
    """Return how many of ler's pairs have one faint image, for each that has none."""
    population = np.load(POPULATION)
    loud, weight = (population["snr"] >= SIGNIFICANT_SNR).sum(axis=1), population["weight"]
    return weight[loud == 1].astype(float).sum() / weight[loud == 2].astype(float).sum()


def phase_s(delay_s: NDArray | float) -> NDArray:
    """Return how far a delay is past the nearest whole number of sidereal days."""
    return delay_s - SIDEREAL_DAY_S * np.round(delay_s / SIDEREAL_DAY_S)


@cache
def _detected_phases_s(faint: bool) -> dict[str, NDArray]:
    """Return the phases of ler's long delays, whose images were detected at their true times."""
    pairs = dict(np.load(POPULATION))
    chosen = (pairs["delay_s"] > 2 * DAY_S) & (
        (pairs["snr"].min(axis=1) < SIGNIFICANT_SNR) == faint
    )
    weights = pairs["weight"][chosen].astype(float)
    return {"a": phase_s(pairs["delay_s"][chosen]), "p": weights / weights.sum()}


def _planted(pair: int, delay_s: float, rng: np.random.Generator) -> Iterator[list[Trigger]]:
    """Try a pair on a random day, as near a delay as whole sidereal days allow.

    It is missed unless both images fall within a day of some real superevent.
    """
    real = _real_times()
    times = np.array([headers()[2 * pair + image]["INJGPS"] for image in (0, 1)])
    times[1] += SIDEREAL_DAY_S * round((delay_s - (times[1] - times[0])) / SIDEREAL_DAY_S)
    times += SIDEREAL_DAY_S * round((rng.uniform(real[0], real[-1]) - times[0]) / SIDEREAL_DAY_S)
    gaps_s = np.abs(times[:, None] - real).min(axis=1)
    if gaps_s.max() < DAY_S and gaps_s.min() > SAME_SIGNAL_S:
        yield [_image(2 * pair + image, times[image]) for image in np.argsort(times)]


@cache
def _real_times() -> NDArray:
    return np.array([row.gps for row in calendar()])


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


def _image(number: int, gps: float) -> Trigger:
    """Give an image the false-alarm rate of its SNR, and the class of a real alert at that rate."""
    header, time = headers()[number], from_gps(gps)
    significant = header["INJSNR"] >= SIGNIFICANT_SNR
    snr = np.clip(header["FOUNDSNR"], *((9, 30) if significant else (7, 9)))
    far_hz = _FAR_AT_SNR_7 * (_FAR_AT_SNR_9 / _FAR_AT_SNR_7) ** ((snr - 7) / 2)
    rows, log_rates = _classified(significant)
    details = replace(rows[np.abs(log_rates - np.log(far_hz)).argmin()].details, far_hz=far_hz)
    name = f"S{time:%y%m%d}z{letters(number)}"
    summary, stored = _read(number)
    alert = Alert(
        name, AlertType.PRELIMINARY, time, time, significant, ("H1", "L1"), details, summary
    )
    cards = {"DATE-OBS": f"{time:%FT%T.%f}", "INJGPS": gps}
    source, fits = f"lensed-{number // 2}", partial(map_fits, number, **cards)
    signal = Signal(f"image-{number}", source, header["INJMC"], header["INJSNR"])
    return Trigger(alert, stored, source, fits, signal if significant else None, header["TMPLTMC"])


@cache
def _classified(significant: bool) -> tuple[list[Superevent], NDArray]:
    rows = [row for row in calendar() if row.p_terrestrial >= 0 and row.far_hz >= 0]
    rows = [row for row in rows if row.significant == significant]
    return rows, np.log([max(row.far_hz, 1e-99) for row in rows])


@cache
def _read(number: int) -> tuple[MapSummary, StoredMap]:
    found = parse_skymap(map_fits(number))
    return summarize(found), StoredMap.of(found.skymap)
