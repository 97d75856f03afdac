"""Simulate the alerts that `lenspair demo` plays. Takes about five minutes."""

import base64
import gzip
import io
import json
from datetime import UTC, datetime, timedelta
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np
from astropy.io import fits
from numpy.typing import NDArray

from lenspair.common.times import format_time, to_gps
from lenspair.daemon.demo import ALERTS
from lenspair.simulation.bayestar import bayestar_map
from lenspair.simulation.noise import power_spectrum
from lenspair.simulation.plan import Detector, Plan
from lenspair.simulation.signals import Source, observe, receivers

START = datetime(2026, 3, 2, 4, 17, 31, tzinfo=UTC)
RATE_HZ = 1024  # Fine enough for these SNRs, and quicker than a campaign's rate.
HLV, HL = ("H1", "L1", "V1"), ("H1", "L1")
# Lensed sources are distant, so they look heavy: these have chirp masses of 62, 40 and 84. Each
# lies where the detectors hear well at all of its images' times, as detected sources do.
SOURCES = {
    "quad": Source(78, 65, 1.3, 0.8, 0.4, 0.8),
    "fold": Source(52, 41, 0.4, -0.9, 1.3, -0.7),
    "double": Source(108, 86, 2.2, 0.3, 2.2, 0.9),
    # Where the quad is, with a twentieth of its chirp mass: only the masses tell them apart.
    "decoy": Source(4.2, 3.0, 1.3, 0.8, 1.9, -0.8),
}
# Unrelated events take these masses in turn.
ORDINARY_MASSES = [(44, 36), (13, 10), (60, 42), (27, 20)]
DECOYS = {"decoy": "quad"}


class Image(NamedTuple):
    day: float
    source: str | None
    detectors: tuple[str, ...]
    snr: float
    fate: str = ""


# An image's place in this list gives its id and its noise, so add new ones at the end.
IMAGES = [
    Image(0.0, "double", HL, 11.5),
    Image(6.31, None, HL, 10),
    Image(21.70, "quad", HL, 13),
    Image(21.87, "quad", HL, 12),
    Image(23.79, "quad", HLV, 10),
    Image(28.62, None, HLV, 13),
    Image(28.71, None, ("L1",), 9, "retracted"),
    Image(40.05, "fold", HL, 11),
    Image(40.066, "fold", HLV, 10.5, "updated"),
    Image(46.4, None, HL, 9),
    Image(37.93, "double", HL, 9.5),
    Image(55.2, None, HL, 11),
    Image(30.77, "decoy", HL, 12),
]


def compact(skymap: bytes) -> str:
    """Drop the distance layers and the density's last digits; the header keeps the distance."""
    with fits.open(io.BytesIO(skymap)) as hdus:
        table = hdus[1]
        density = table.data["PROBDENSITY"].astype(np.float32).view(np.uint32) & 0xFFFFE000
        columns = [
            fits.Column("UNIQ", "J", array=table.data["UNIQ"]),
            fits.Column("PROBDENSITY", "E", unit="sr-1", array=density.view(np.float32)),
        ]
        buffer = io.BytesIO()
        fits.BinTableHDU.from_columns(columns, table.header).writeto(buffer)
    return base64.b64encode(gzip.compress(buffer.getvalue(), mtime=0)).decode()


def typical_spectrum(detector: Detector) -> NDArray[np.float64]:
    """Take the middle of a detector's range of reach, since the distance stands for the mass."""
    return power_spectrum(detector.noise) / np.mean(detector.reach) ** 2


def alerts_of(number: int, image: Image) -> list[dict[str, Any]]:
    rng, plan = np.random.default_rng(number), Plan()
    masses = ORDINARY_MASSES[number // 2 % len(ORDINARY_MASSES)]
    unrelated = Source(*masses, rng.uniform(0, 2 * np.pi), np.arcsin(rng.uniform(-1, 1)), 1, 0.8)
    source = SOURCES.get(image.source or "", unrelated)
    time = START + timedelta(days=image.day)

    def alert(kind: str, minutes: float, detectors: tuple[str, ...]) -> dict[str, Any]:
        record = {
            "alert_type": kind,
            "time_created": f"{time + timedelta(minutes=minutes):%FT%TZ}",
            "superevent_id": f"MS{time:%y%m%d}{chr(ord('a') + number)}",
            "simulated_source": image.source or f"unrelated-{number}",
            "event": None,
        }
        if image.source in DECOYS:
            record["decoy_of"] = DECOYS[image.source]
        if detectors:
            spectra = {name: typical_spectrum(plan.detectors[name]) for name in detectors}
            network = receivers(source.mass1, source.mass2, spectra, plan.low_frequency_hz)
            record["event"] = {
                "time": format_time(time),
                "significant": True,
                "far": 10 ** (-image.snr + 1),
                "instruments": detectors,
                "group": "CBC",
                "pipeline": "simulation",
                "search": "MDC",
                "classification": {"BBH": 0.99, "NSBH": 0.0, "BNS": 0.0, "Terrestrial": 0.01},
                "properties": {"HasNS": 0.0},
                "skymap": compact(
                    bayestar_map(observe(source, to_gps(time), network, image.snr, rng), RATE_HZ)
                ),
            }
        return record

    if image.fate == "updated":
        return [alert("PRELIMINARY", 0.5, HL), alert("UPDATE", 200, image.detectors)]
    retraction = [alert("RETRACTION", 25, ())] if image.fate == "retracted" else []
    return [alert("PRELIMINARY", 0.5, image.detectors), *retraction]


if __name__ == "__main__":
    alerts = [alert for number, image in enumerate(IMAGES) for alert in alerts_of(number, image)]
    lines = [json.dumps(alert) + "\n" for alert in sorted(alerts, key=itemgetter("time_created"))]
    ALERTS.write_bytes(gzip.compress("".join(lines).encode(), mtime=0))
