"""A simulated signal, localized by its exact likelihood with the masses held at the truth."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from lenspair.simulation.likelihood import log_likelihood
from lenspair.simulation.signals import Observation, Output
from lenspair.sky.healpix import cell_units, direction_of, split_uniq
from lenspair.sky.skymap import UNIT_SR

Directions = NDArray[np.float64]
LogDensity = Callable[[Directions, Directions], NDArray[np.float64]]
"""From right ascensions and declinations to ln density, up to a constant."""

# At SNR 50, interpolating linearly between such samples moves ln L by about 0.02.
_RATE_HZ = 2**17
# A free time ranges this far either way, over twice the light time across the Earth's radius.
_HALF_WINDOW_S = 0.05
# Times at which the loudest detector's squared SNR is this far below its peak cannot matter.
_HOPELESS = 60.0
_FIRST_ORDER = 4
_ROUNDS = 7


@dataclass(frozen=True)
class Resolution:
    """How finely the integrals are taken. A test compares those in use with far finer ones."""

    cells_split: int
    orientation_nodes: int
    steps_per_timing_error: float = 0.5


KNOWN_TIME = Resolution(cells_split=512, orientation_nodes=32)
# These maps are smoother, and each cell costs an integral for each of dozens of times.
FREE_TIME = Resolution(cells_split=256, orientation_nodes=16)


def exact_map(observation: Observation, *, known_time: bool) -> bytes:
    """Return a multi-order FITS map, with the time at the geocentre either known or free."""
    resolution = KNOWN_TIME if known_time else FREE_TIME
    log_density = log_posterior(observation, known_time, resolution)
    uniq, density = adaptive_grid(log_density, resolution.cells_split)
    cells = np.rec.fromarrays([uniq, density], dtype=[("UNIQ", "i4"), ("PROBDENSITY", "f4")])
    cards = {"CREATOR": "lenspair", "KNOWNT": (known_time, "The geocentre time was held fixed")}
    return observation.to_fits(cells, cards)


def log_posterior(observation: Observation, known_time: bool, resolution: Resolution) -> LogDensity:
    """Marginalize over distance, phase and orientation, and unless it is known, over time."""
    network = [output.receiver for output in observation.outputs]
    series = np.array([output.sampled(_RATE_HZ) for output in observation.outputs])
    start = round((0.5 - _HALF_WINDOW_S) * _RATE_HZ)
    power = np.abs(series[:, start:-start]) ** 2
    loudest = int(power.max(axis=1).argmax())
    if known_time:
        times = np.array([_RATE_HZ / 2])
    else:
        step = _timing_error_s(observation.outputs, power.max(axis=1)) * _RATE_HZ
        steps = np.arange(0, power.shape[1], step / resolution.steps_per_timing_error)
        times = start + steps[power[loudest, steps.astype(int)] > power.max() - _HOPELESS]

    def log_density(ra: Directions, dec: Directions) -> NDArray[np.float64]:
        responses = np.column_stack(
            [r.horizon_mpc * r.antenna(ra, dec, observation.gps).astype(complex) for r in network]
        )
        delays = np.column_stack([r.delay(ra, dec, observation.gps) for r in network])
        if not known_time:
            # A free time is counted at the loudest detector, where few values are possible.
            delays -= delays[:, [loudest]]
        nodes = resolution.orientation_nodes
        return log_likelihood(responses, delays * _RATE_HZ, series, times, nodes)

    return log_density


def adaptive_grid(
    log_density: LogDensity, cells_split: int
) -> tuple[NDArray[np.int64], NDArray[np.float64]]:
    """Split the most probable cells, round by round; return UNIQ and the density per steradian."""
    uniq = np.arange(4 * 4**_FIRST_ORDER, 16 * 4**_FIRST_ORDER)
    values = log_density(*_centres(uniq))
    for _ in range(_ROUNDS):
        ranking = np.argsort(-(values + np.log(_areas_sr(uniq))))
        split, kept = np.split(ranking, [cells_split])
        children = (4 * uniq[split, None] + np.arange(4)).ravel()
        uniq = np.append(uniq[kept], children)
        values = np.append(values[kept], log_density(*_centres(children)))
    density = np.exp(values - values.max())
    sequence = np.argsort(uniq)
    return uniq[sequence], density[sequence] / (density @ _areas_sr(uniq))


def _timing_error_s(outputs: list[Output], squared_snrs: NDArray[np.float64]) -> float:
    """Return the width of the likelihood in time, for a given direction and a free phase."""
    bands = [output.receiver for output in outputs]
    hertz = np.concatenate([band.frequencies for band in bands])
    weights = np.concatenate([b.weights * s for b, s in zip(bands, squared_snrs, strict=True)])
    return 1 / (2 * np.pi * np.sqrt(weights @ (hertz - np.average(hertz, weights=weights)) ** 2))


def _areas_sr(uniq: NDArray[np.int64]) -> NDArray[np.float64]:
    return cell_units(split_uniq(uniq)[0]) * UNIT_SR


def _centres(uniq: NDArray[np.int64]) -> tuple[Directions, Directions]:
    order, pixel = split_uniq(uniq)
    ra, dec = direction_of(pixel, order)
    return ra, dec
