"""A simulated signal, localized by BAYESTAR."""

from types import SimpleNamespace

import lal
import numpy as np
from ligo.skymap import bayestar

from lenspair.simulation.plan import SAMPLE_RATE_HZ
from lenspair.simulation.signals import WAVEFORM, Observation

_HALF_WINDOW_S = 0.25
_PEAK_SEARCH_S = 0.005
_TRIGGER_SNR = 4.0


def bayestar_map(observation: Observation, rate_hz: int = SAMPLE_RATE_HZ) -> bytes:
    """Return BAYESTAR's multi-order FITS map, from the source's own template."""
    event = SimpleNamespace(
        singles=search_triggers(observation, rate_hz),
        template_args={"mass1": observation.source.mass1, "mass2": observation.source.mass2},
    )
    skymap = bayestar.localize(event, WAVEFORM, observation.outputs[0].receiver.low_frequency_hz)
    cards = {
        "CREATOR": "BAYESTAR",
        "LOGBSN": skymap.meta["log_bsn"],
        "DISTMEAN": skymap.meta["distmean"],
        "DISTSTD": skymap.meta["diststd"],
    }
    return observation.to_fits(skymap.as_array(), cards)


def search_triggers(observation: Observation, rate_hz: int) -> list[SimpleNamespace]:
    """Imitate a search: a detector too quiet to trigger is read out around the loudest one.

    ligo.skymap's ``simulate_snr`` centres each series on its own peak. In a quiet detector that
    peak is noise, and BAYESTAR's short window around it then misses the signal.
    """
    half = round(_HALF_WINDOW_S * rate_hz)
    times = np.arange(-half, half + 1) / rate_hz
    series = [output.at(times) for output in observation.outputs]
    peaks = [
        int(np.argmax(np.abs(samples) * (np.abs(times - output.arrival) < _PEAK_SEARCH_S)))
        for samples, output in zip(series, observation.outputs, strict=True)
    ]
    snrs = [abs(samples[peak]) for samples, peak in zip(series, peaks, strict=True)]
    loudest = int(np.argmax(snrs))

    singles = []
    for index, output in enumerate(observation.outputs):
        triggered = index == loudest or snrs[index] >= _TRIGGER_SNR
        centre = peaks[index if triggered else loudest]
        samples = series[index][centre - half // 2 : centre + half // 2 + 1]
        epoch = lal.LIGOTimeGPS(observation.gps) + times[centre - half // 2]
        window = lal.CreateCOMPLEX8TimeSeries(
            "snr", epoch, 0, 1 / rate_hz, lal.DimensionlessUnit, len(samples)
        )
        window.data.data = samples
        singles.append(
            SimpleNamespace(
                detector=output.receiver.name,
                snr=abs(series[index][centre]),
                time=lal.LIGOTimeGPS(observation.gps) + times[centre],
                psd=output.receiver.psd,
                snr_series=window,
            )
        )
    return singles
