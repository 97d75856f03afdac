"""One simulated signal in Gaussian noise, as each detector's matched filter sees it."""

import io
import logging
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import lal
import lalsimulation
import numpy as np
from astropy.io import fits
from astropy.time import Time
from ligo.skymap import bayestar
from ligo.skymap.bayestar import filter as matched_filter
from numpy.typing import ArrayLike, NDArray

from lenspair.simulation.noise import as_series

WAVEFORM = "IMRPhenomD"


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

    def antenna(self, ra: ArrayLike, dec: ArrayLike, gps: float) -> NDArray[np.complex64]:
        """Return F₊ + iF× at a polarization angle of 0."""
        # antenna_factor is single precision, so the sidereal time must be a small number.
        angles = (np.asarray(angle, dtype=np.float32) for angle in (ra, dec, _sidereal_time(gps)))
        return bayestar.antenna_factor(self.site.response, *angles)

    def delay(self, ra: ArrayLike, dec: ArrayLike, gps: float) -> NDArray[np.float64]:
        """Return the seconds by which signals arrive here after the geocentre."""
        longitude = np.subtract(ra, _sidereal_time(gps))
        x, y, z = self.site.location / lal.C_SI
        return -(np.cos(dec) * (x * np.cos(longitude) + y * np.sin(longitude)) + z * np.sin(dec))

    def amplitude(
        self,
        ra: ArrayLike,
        dec: ArrayLike,
        polarization: ArrayLike,
        cos_inclination: ArrayLike,
        gps: float,
    ) -> NDArray[np.complex128]:
        """Return the complex SNR of sources at 1 Mpc."""
        antenna = self.antenna(ra, dec, gps) * np.exp(-2j * np.asarray(polarization))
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
        WAVEFORM, mass1=mass1, mass2=mass2, f_min=low_frequency_hz
    )
    return [Receiver(name, power, template, low_frequency_hz) for name, power in spectra.items()]


@dataclass(frozen=True)
class Output:
    """One detector's complex SNR, with unit noise variance in each quadrature.

    Times are seconds after the signal passes the geocentre. ``spectrum`` is given at the
    receiver's frequencies, with its phase referred to ``arrival``.
    """

    receiver: Receiver
    arrival: float
    spectrum: NDArray[np.complex128]

    def at(self, times: NDArray[np.float64]) -> NDArray[np.complex128]:
        """Return the SNR at any times."""
        phases = 2j * np.pi * np.outer(times - self.arrival, self.receiver.frequencies)
        return np.asarray(np.exp(phases) @ self.spectrum)

    def sampled(self, rate_hz: int) -> NDArray[np.complex128]:
        """Return the SNR over a whole second; time 0 is the middle sample."""
        hertz = self.receiver.frequencies
        padded = np.zeros(rate_hz, complex)
        padded[hertz] = self.spectrum * np.exp(-2j * np.pi * hertz * (self.arrival + 0.5))
        return np.fft.ifft(padded, norm="forward")


@dataclass(frozen=True)
class Observation:
    """A source, its GPS time at the geocentre, its optimal network SNR, and the data."""

    source: Source
    gps: float
    snr: float
    outputs: list[Output]

    def to_fits(self, cells: NDArray[np.void], cards: Mapping[str, Any]) -> bytes:
        """Write a multi-order map of this observation, with the truth in its header."""
        table = fits.BinTableHDU(cells)
        table.header.update(
            {
                "PIXTYPE": "HEALPIX",
                "ORDERING": "NUNIQ",
                "COORDSYS": "C",
                "INSTRUME": ",".join(output.receiver.name for output in self.outputs),
                "DATE-OBS": Time(self.gps, format="gps", precision=6).utc.isot,
                **cards,
                "INJSNR": (self.snr, "Injected optimal network SNR"),
                "INJRA": (self.source.ra, "Injected right ascension (rad)"),
                "INJDEC": (self.source.dec, "Injected declination (rad)"),
            }
        )
        buffer = io.BytesIO()
        table.writeto(buffer)
        return buffer.getvalue()


def observe(
    source: Source, gps: float, network: list[Receiver], snr: float, rng: np.random.Generator
) -> Observation:
    """Place a source at the distance that gives an optimal network SNR, and add noise."""
    angles = source.ra, source.dec, source.polarization, source.cos_inclination
    amplitudes = np.array([receiver.amplitude(*angles, gps) for receiver in network])
    amplitudes *= snr / np.linalg.norm(amplitudes)
    outputs = []
    for receiver, amplitude in zip(network, amplitudes, strict=True):
        arrival = lal.TimeDelayFromEarthCenter(receiver.site.location, source.ra, source.dec, gps)
        noise = rng.standard_normal((len(receiver.weights), 2)) @ [1, 1j]
        spectrum = amplitude * receiver.weights + noise * np.sqrt(receiver.weights)
        outputs.append(Output(receiver, arrival, spectrum))
    return Observation(source, gps, snr, outputs)


def _sidereal_time(gps: float) -> float:
    return lal.GreenwichMeanSiderealTime(gps) % (2 * np.pi)
