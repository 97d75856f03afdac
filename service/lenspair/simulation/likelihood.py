"""The coherent likelihood of a direction, compiled.

Let F = F₊ + iF× be each detector's response times its horizon, z its complex SNR, u the cosine
of the inclination and χ four times the polarization angle. Up to a common factor, the signal is

    g = (1 + u)² F + (1 − u)² F* exp(iχ)

and its coherent SNR is x = |Σ g* z| / |g|, summed over detectors. With a prior that is flat in the
complex network SNR, the integral over distance and phase is exactly exp(x²/2). The integral over
u and χ is numerical. A loud signal confines it to a small patch, which a fixed grid would miss,
so the nodes are laid over that patch alone.
"""

import cmath
import math
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

Function = TypeVar("Function", bound=Callable[..., Any])

# Times and orientations are left out where ln L is this far below the direction's best.
_DEPTH = 10.0


def _compiled(function: Function) -> Function:
    # Python's check for division by zero would stop the inner loop from vectorizing.
    return cast(Function, numba.njit(nogil=True, fastmath=True, error_model="numpy")(function))


@_compiled
def log_likelihood(
    responses: NDArray[np.complex128],
    offsets: NDArray[np.float64],
    series: NDArray[np.complex128],
    times: NDArray[np.float64],
    nodes: int,
) -> NDArray[np.float64]:
    """Return ln L of each direction, summed over the times and averaged over all else.

    Parameters
    ----------
    responses, offsets
        By direction and detector: F, and how long after each time the signal arrives.
    series
        By detector and sample: z. Times and offsets count its samples, and must stay within it.
    nodes
        How many nodes each of u and χ gets.
    """
    result = np.empty(len(responses))
    right, left = np.empty(len(times), np.complex128), np.empty(len(times), np.complex128)
    best, work = np.empty(len(times)), np.empty((2, nodes))
    for cell, response in enumerate(responses):
        power, skew = np.sum(np.abs(response) ** 2), np.sum(response**2).conjugate()
        # Zero where the network sees one polarization only.
        determinant = max(power**2 - _squared(skew), 1e-9 * power**2)
        for i, time in enumerate(times):
            right[i], left[i] = _circular_parts(response, offsets[cell], series, time)
            cross = (right[i] * (left[i] * skew).conjugate()).real
            best[i] = (power * (_squared(right[i]) + _squared(left[i])) - 2 * cross) / determinant
        peak, total = best.max(), 0.0
        for i in range(len(times)):
            if best[i] > peak - 2 * _DEPTH:
                share = _mean_over_orientations(right[i], left[i], power, skew, best[i], work)
                total += share * math.exp((best[i] - peak) / 2)
        result[cell] = peak / 2 + math.log(total)
    return result


@_compiled
def _circular_parts(
    response: NDArray[np.complex128],
    offsets: NDArray[np.float64],
    series: NDArray[np.complex128],
    time: float,
) -> tuple[complex, complex]:
    """Return Σ F* z and Σ F z, which match the two circular polarizations."""
    right = left = 0j
    for detector in range(len(response)):
        place = time + offsets[detector]
        sample = int(place)
        before, after = series[detector, sample], series[detector, sample + 1]
        snr = before + (place - sample) * (after - before)
        right += response[detector].conjugate() * snr
        left += response[detector] * snr
    return right, left


@_compiled
def _mean_over_orientations(
    right: complex,
    left: complex,
    power: float,
    skew: complex,
    best: float,
    work: NDArray[np.float64],
) -> float:
    """Average exp((x² − best) / 2) over u and χ, by the midpoint rule on the patch.

    With R = (1 + u)² and L = (1 − u)², both |Σ g* z|² and |g|² have the form
    R² a + L² b + 2RL Re(c exp(iχ)). For the second, a and b are ``power`` and c is ``skew``.
    """
    a, b, c = _squared(right), _squared(left), right * left.conjugate()
    floor = best - 2 * _DEPTH
    low, high, middle, half = _patch(a - floor * power, b - floor * power, c - floor * skew)
    nodes = work.shape[1]
    step = cmath.exp(2j * half / nodes)
    turn = cmath.exp(1j * (middle - half + half / nodes))
    for j in range(nodes):
        work[0, j], work[1, j] = (c * turn).real, (skew * turn).real
        turn *= step
    total = 0.0
    for i in range(nodes):
        u = low + (i + 0.5) * (high - low) / nodes
        rr, ll, rl = (1 + u) ** 4, (1 - u) ** 4, 2 * (1 - u * u) ** 2
        match, norm = rr * a + ll * b, (rr + ll) * power
        for j in range(nodes):
            total += _decay((best - (match + rl * work[0, j]) / (norm + rl * work[1, j])) / 2)
    return total / nodes**2 * (high - low) / 2 * half / math.pi


@_compiled
def _patch(a: float, b: float, c: complex) -> tuple[float, float, float, float]:
    """Bound R² a + L² b + 2RL Re(c exp(iχ)) ≥ 0: the ends of u, and χ's middle and half-width."""
    size = math.sqrt(_squared(c))
    root = size + math.sqrt(max(size**2 - a * b, 0.0))
    high = 2 / (1 + math.sqrt(-a / root)) - 1 if a < 0 else 1.0
    low = 1 - 2 / (1 + math.sqrt(-b / root)) if b < 0 else -1.0
    half = math.acos(min(math.sqrt(a * b) / size, 1.0)) if a < 0 and b < 0 else math.pi
    return low, high, -cmath.phase(c), half


@_compiled
def _decay(depth: float) -> float:
    """Return exp(−depth) to within 2e-5, in arithmetic that vectorizes where libm's does not."""
    y = depth / 32
    return (1 / (1 + y * (1 + y * (1 / 2 + y * (1 / 6))))) ** 32


@_compiled
def _squared(value: complex) -> float:
    return value.real**2 + value.imag**2
