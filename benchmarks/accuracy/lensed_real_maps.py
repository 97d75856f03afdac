"""Lensed pairs made from real maps.

Take two signals whose catalogued masses agree within 8%. Draw a delay, move the second to that
time by turning its map with the Earth, and choose among many such tries in proportion to their
sky_bayes_factor. Noise, template and sensitivity are then real, and independent in the two images.
"""

from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from functools import cache
from itertools import permutations
from string import ascii_lowercase

import numpy as np

from lenspair.events.event import Event
from lenspair.events.runs import RUNS, reach_at
from lenspair.scoring.factors.delay import DAY_S
from lenspair.sky.antenna import mean_response
from lenspair.sky.packing import pack, unpack
from lenspair.sky.screen import cell_probabilities, downsample
from lenspair.sky.skymap import SkyMap
from lenspair.sky.statistics import overlap
from lenspair.sky.turning import SIDEREAL_DAY_S, earth_angle, turn
from real_events import RealMap

O4A = datetime(2023, 5, 24, 15, tzinfo=UTC), datetime(2024, 1, 16, 16, tzinfo=UTC)
ANGLES = 48
TRIES_PER_PAIR = 200


@dataclass(frozen=True)
class Image:
    event: Event
    skymap: SkyMap
    source: RealMap


@cache
def distance_at_reach_of(real: RealMap, time: datetime) -> float:
    """Return the distance at which the same trigger would lie for another run's detectors."""
    event, cells = real.event, cell_probabilities(downsample(real.skymap))
    own, other = (
        mean_response(cells, reach_at(RUNS, each, event.detectors)[0], event.time.timestamp())
        for each in (event.time, time)
    )
    return event.map.distance_mpc * other / own


def superevent_name(time: datetime, number: int) -> str:
    letters = "".join(ascii_lowercase[number // 26**place % 26] for place in range(4))
    return f"S{time:%y%m%d}{letters}"


def moved(real: RealMap, name: str, time: datetime, distance_mpc: float) -> Event:
    spread = distance_mpc * real.event.map.distance_sd_mpc / real.event.map.distance_mpc
    summary = replace(
        real.event.map,
        id=name,
        distance_mpc=distance_mpc,
        distance_sd_mpc=spread,
        distance_quantiles_mpc=None,
    )
    return replace(real.event, id=name, time=time, map=summary)


@cache
def turned(real: RealMap, step: int) -> bytes:
    return pack(turn(real.skymap, 2 * np.pi * step / ANGLES))


@cache
def sky_factors(first: RealMap, second: RealMap) -> np.ndarray:
    return np.array(
        [
            overlap(first.skymap, unpack(turned(second, step))).sky_bayes_factor
            for step in range(ANGLES)
        ]
    )


def matching_masses(maps: list[RealMap]) -> list[tuple[RealMap, RealMap]]:
    weighed = [each for each in maps if each.chirp_mass]
    return [
        (a, b)
        for a, b in permutations(weighed, 2)
        if abs(np.log(a.chirp_mass / b.chirp_mass)) < np.log(1.08)
    ]


def lensed_pairs(
    maps: list[RealMap], delays_s: np.ndarray, count: int, rng: np.random.Generator
) -> list[tuple[Image, Image]]:
    """Make pairs whose first image falls in O4a, with every distance scaled to that run's reach."""
    partners, tries = matching_masses(maps), TRIES_PER_PAIR * count
    chosen, delays_s = (
        rng.integers(len(partners), size=tries),
        rng.choice(delays_s[delays_s > 10], tries),
    )
    lead_s = np.array([(a.event.time - b.event.time).total_seconds() for a, b in partners])
    steps = (
        np.rint(earth_angle(lead_s[chosen] + delays_s) / (2 * np.pi) * ANGLES).astype(int) % ANGLES
    )
    weights = np.array([sky_factors(*pair) for pair in partners])[chosen, steps]
    pairs = []
    for number, row in enumerate(rng.choice(tries, count, p=weights / weights.sum())):
        a, b = partners[chosen[row]]
        # Whole sidereal days leave a map as it is; the seconds keep two copies apart.
        days = (
            (O4A[0] + (O4A[1] - O4A[0]) * rng.random()) - a.event.time
        ).total_seconds() // SIDEREAL_DAY_S
        time = a.event.time + timedelta(seconds=days * SIDEREAL_DAY_S + 7 * (number % 100))
        later = time + timedelta(seconds=min(delays_s[row], 50 * 365 * DAY_S))
        first, second = superevent_name(time, 2 * number), superevent_name(later, 2 * number + 1)
        pairs.append(
            (
                Image(moved(a, first, time, distance_at_reach_of(a, O4A[0])), a.skymap, a),
                Image(
                    moved(b, second, later, distance_at_reach_of(b, O4A[0])),
                    unpack(turned(b, steps[row])),
                    b,
                ),
            )
        )
    return pairs
