"""Detector noise curves."""

import warnings
from functools import cache
from pathlib import Path

import lal
import lalsimulation
import numpy as np
from numpy.typing import NDArray

from lenspair.common.text import read_text
from lenspair.errors import InputError

_STEP_HZ = 0.5
_HIGHEST_HZ = 2048.0


@cache
def power_spectrum(noise: str) -> NDArray[np.float64]:
    """Return the PSD of a named curve or an ASD file, infinite where it is not defined."""
    frequencies = np.arange(0, _HIGHEST_HZ + _STEP_HZ, _STEP_HZ)
    if hasattr(lalsimulation, f"SimNoisePSD{noise}"):
        power = _named_curve(noise, frequencies)
    elif Path(noise).is_file():
        power = _tabulated_curve(Path(noise), frequencies)
    else:
        raise InputError(f"noise curve {noise!r} is neither a file nor known to LALSimulation")
    return np.where(power > 0, power, np.inf)


def as_series(power: NDArray[np.float64]) -> lal.REAL8FrequencySeries:
    """Wrap a PSD for BAYESTAR, without the undefined ends that would break its interpolation."""
    first, last = np.flatnonzero(np.isfinite(power))[[0, -1]]
    series = lal.CreateREAL8FrequencySeries(
        "psd", 0, first * _STEP_HZ, _STEP_HZ, lal.SecondUnit, int(last - first + 1)
    )
    series.data.data = power[first : last + 1]
    return series


def _named_curve(name: str, frequencies: NDArray[np.float64]) -> NDArray[np.float64]:
    curve = getattr(lalsimulation, f"SimNoisePSD{name}")
    series = lal.CreateREAL8FrequencySeries(name, 0, 0, _STEP_HZ, lal.SecondUnit, len(frequencies))
    # Analytic curves are functions of frequency; tabulated ones fill a series.
    if analytic := getattr(lalsimulation, f"SimNoisePSD{name}Ptr", None):
        lalsimulation.SimNoisePSD(series, 1.0, analytic)
    else:
        curve(series, 1.0)
    return np.array(series.data.data)


def _tabulated_curve(path: Path, frequencies: NDArray[np.float64]) -> NDArray[np.float64]:
    lines = read_text(path, errors="replace").replace(",", " ").splitlines()
    try:
        with warnings.catch_warnings(action="ignore"):  # An empty file is refused below.
            rows = np.loadtxt(lines, usecols=(0, 1), ndmin=2)
    except ValueError as error:
        raise InputError(f"{path}: expected two columns, Hz and ASD ({error})") from error
    rows = rows[np.isfinite(rows).all(axis=1) & (rows > 0).all(axis=1)]
    if len(rows) < 2:
        raise InputError(f"{path}: fewer than two rows have a positive frequency and ASD")
    hertz, amplitude = rows[np.argsort(rows[:, 0])].T
    if amplitude.min() < 1e-35:
        raise InputError(f"{path}: the values look like a PSD; give their square root, the ASD")
    return np.exp(2 * np.interp(frequencies, hertz, np.log(amplitude), left=-np.inf, right=-np.inf))
