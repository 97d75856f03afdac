"""One simulated signal in Gaussian noise, localized by BAYESTAR."""

import io
import logging
from collections.abc import Mapping
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

import lal
import lalsimulation
import numpy as np
from astropy.io import fits
from astropy.time import Time
from ligo.skymap import bayestar
from ligo.skymap.bayestar import filter as matched_filter
from numpy.typing import ArrayLike, NDArray

from lenspair.calibration.noise import as_series

_WAVEFORM = "IMRPhenomD"
_HALF_WINDOW_S = 0.25
_PEAK_SEARCH_S = 0.005
_TRIGGER_SNR = 4.0


@dataclass(frozen=True)
class Source:
    """What the images of one binary share. Masses are detector-frame; angles are radians."""

    mass1: float
    mass2: float
    ra: float
    dec: float
    polarization: float
    cos_inclination: float


class Receiver:
    """One detector's response to one pair of masses."""

    def __init__(
        self, name: str, power: NDArray[np.float64], template: Any, low_frequency_hz: float
    ) -> None:
        self.name = name
        self.low_frequency_hz = low_frequency_hz
        self.site = lalsimulation.DetectorPrefixToLALDetector(name)
        self.psd = as_series(power)
        noise = matched_filter.InterpolatedPSD(
            matched_filter.abscissa(self.psd), self.psd.data.data, f_high_truncate=0.95
        )
        whitened = matched_filter.signal_psd_series(template, noise)
        self.horizon_mpc: float = matched_filter.SignalModel(whitened).get_horizon_distance()
        # 1 Hz bins resolve a series of up to a second, far longer than BAYESTAR reads.
        hertz = np.rint(matched_filter.abscissa(whitened)).astype(int)
        band = np.bincount(hertz, whitened.data.data)
        self.frequencies = np.flatnonzero(band)
        self.weights = band[self.frequencies] / band.sum()

    def amplitude(
        self,
        ra: ArrayLike,
        dec: ArrayLike,
        polarization: ArrayLike,
        cos_inclination: ArrayLike,
        gps: float,
    ) -> NDArray[np.complex128]:
        """Return the complex SNR of sources at 1 Mpc."""
        # antenna_factor is single precision, so the sidereal time must be a small number.
        gmst = lal.GreenwichMeanSiderealTime(gps) % (2 * np.pi)
        angles = (np.asarray(angle, dtype=np.float32) for angle in (ra, dec, gmst))
        antenna = bayestar.antenna_factor(self.site.response, *angles)
        antenna = antenna * np.exp(-2j * np.asarray(polarization))
        u = np.asarray(cos_inclination)
        signal = 0.5 * (1 + u**2) * antenna.real + 1j * u * antenna.imag
        return np.asarray(self.horizon_mpc * signal, dtype=complex)


def receivers(
    mass1: float, mass2: float, spectra: Mapping[str, NDArray[np.float64]], low_frequency_hz: float
) -> list[Receiver]:
    """Prepare each detector of a network for a binary without spins."""
    # BAYESTAR warns about the ends of every noise curve.
    logging.getLogger("BAYESTAR").setLevel(logging.ERROR)
    template = matched_filter.sngl_inspiral_psd(
        _WAVEFORM, mass1=mass1, mass2=mass2, f_min=low_frequency_hz
    )
    return [Receiver(name, power, template, low_frequency_hz) for name, power in spectra.items()]


def localize(
    source: Source, gps: float, network: list[Receiver], snr: float, rng: np.random.Generator
) -> bytes:
    """Observe a source at an optimal network SNR and return its multi-order FITS map."""
    angles = source.ra, source.dec, source.polarization, source.cos_inclination
    amplitudes = np.array([receiver.amplitude(*angles, gps) for receiver in network])
    amplitudes *= snr / np.linalg.norm(amplitudes)
    # BAYESTAR's cost follows the sample count, and only loud signals need fine timing.
    rate_hz = 1024 if snr < 20 else 2048
    event = SimpleNamespace(
        singles=_triggers(source, gps, network, amplitudes, rate_hz, rng),
        template_args={"mass1": source.mass1, "mass2": source.mass2},
    )
    skymap = bayestar.localize(event, _WAVEFORM, network[0].low_frequency_hz)
    table = fits.BinTableHDU(skymap.as_array())
    table.header.update(
        {
            "PIXTYPE": "HEALPIX",
            "ORDERING": "NUNIQ",
            "COORDSYS": "C",
            "CREATOR": "BAYESTAR",
            "INSTRUME": ",".join(receiver.name for receiver in network),
            "DATE-OBS": Time(gps, format="gps", precision=6).utc.isot,
            "LOGBSN": skymap.meta["log_bsn"],
            "DISTMEAN": skymap.meta["distmean"],
            "DISTSTD": skymap.meta["diststd"],
            "INJSNR": (snr, "Injected optimal network SNR"),
            "INJRA": (source.ra, "Injected right ascension (rad)"),
            "INJDEC": (source.dec, "Injected declination (rad)"),
        }
    )
    buffer = io.BytesIO()
    table.writeto(buffer)
    return buffer.getvalue()


def _triggers(
    source: Source,
    gps: float,
    network: list[Receiver],
    amplitudes: NDArray[np.complex128],
    rate_hz: int,
    rng: np.random.Generator,
) -> list[SimpleNamespace]:
    """Imitate a search: a detector too quiet to trigger is read out around the loudest one.

    ligo.skymap's ``simulate_snr`` centres each series on its own peak. In a quiet detector that
    peak is noise, and BAYESTAR's short window around it then misses the signal.
    """
    half = round(_HALF_WINDOW_S * rate_hz)
    times = np.arange(-half, half + 1) / rate_hz
    series, peaks = [], []
    for receiver, amplitude in zip(network, amplitudes, strict=True):
        arrival = lal.TimeDelayFromEarthCenter(receiver.site.location, source.ra, source.dec, gps)
        samples = _snr_series(receiver, amplitude, times - arrival, rng)
        series.append(samples)
        peaks.append(int(np.argmax(np.abs(samples) * (np.abs(times - arrival) < _PEAK_SEARCH_S))))
    snrs = [abs(samples[peak]) for samples, peak in zip(series, peaks, strict=True)]
    loudest = int(np.argmax(snrs))

    singles = []
    for index, receiver in enumerate(network):
        triggered = index == loudest or snrs[index] >= _TRIGGER_SNR
        centre = peaks[index if triggered else loudest]
        samples = series[index][centre - half // 2 : centre + half // 2 + 1]
        epoch = lal.LIGOTimeGPS(gps) + times[centre - half // 2]
        window = lal.CreateCOMPLEX8TimeSeries(
            "snr", epoch, 0, 1 / rate_hz, lal.DimensionlessUnit, len(samples)
        )
        window.data.data = samples
        singles.append(
            SimpleNamespace(
                detector=receiver.name,
                snr=abs(series[index][centre]),
                time=lal.LIGOTimeGPS(gps) + times[centre],
                psd=receiver.psd,
                snr_series=window,
            )
        )
    return singles


def _snr_series(
    receiver: Receiver, amplitude: complex, times: NDArray[np.float64], rng: np.random.Generator
) -> NDArray[np.complex128]:
    """Return the matched filter's output, with unit noise variance in each quadrature."""
    noise = rng.standard_normal((len(receiver.weights), 2)) @ [1, 1j]
    spectrum = amplitude * receiver.weights + noise * np.sqrt(receiver.weights)
    return np.asarray(np.exp(2j * np.pi * np.outer(times, receiver.frequencies)) @ spectrum)
