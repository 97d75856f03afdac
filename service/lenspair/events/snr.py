"""Network SNR, which public alerts do not carry, estimated from what they do."""

import math
from enum import StrEnum


class SnrSource(StrEnum):
    """Where an SNR came from, best first."""

    USER = "user"
    CATALOG = "catalog"
    LOGBSN = "logbsn"
    EARLIER = "earlier"
    AREA = "area"


# SNR at 1,000 deg² and the power of area, by detector count: least-squares fits to the shipped
# campaign, by benchmarks/fits/snr_estimates.py. One detector's map is the same at any SNR.
_AREA_FITS = {1: (14.3, 0.0), 2: (16.2, -0.379), 3: (10.7, -0.270)}
_AREA_SNR_RANGE = (5.0, 100.0)
_LOGBSN_OFFSET, _LOGBSN_SCALE = 3.6, 1.14
# Any direction suits a lone detector, so its LOGBSN is higher at the same SNR.
_ONE_DETECTOR_EXCESS = 1.1

PE_SHARPENING = 1.44
"""A parameter-estimation map is as small as BAYESTAR's for a signal this much louder."""

CONSTANTS = (
    (_AREA_FITS, _AREA_SNR_RANGE),
    (_LOGBSN_OFFSET, _LOGBSN_SCALE, _ONE_DETECTOR_EXCESS, PE_SHARPENING),
)


def snr_from_log_bsn(log_bsn: float, detector_count: int = 2) -> float:
    """Convert BAYESTAR's log Bayes factor of signal against noise: 3.6 + 1.14 √(2 LOGBSN).

    The threshold table and the horizon were fitted to that formula alone, so they are read with the
    default count.
    """
    excess = _ONE_DETECTOR_EXCESS if detector_count == 1 else 0
    return _LOGBSN_OFFSET + _LOGBSN_SCALE * math.sqrt(2 * max(log_bsn, 0.0)) - excess


def snr_from_area(area90_deg2: float, detector_count: int) -> float:
    """Return the SNR typical of a 90% credible area."""
    scale, power = _AREA_FITS[min(detector_count, 3)]
    lowest, highest = _AREA_SNR_RANGE
    return min(max(scale * math.pow(area90_deg2 / 1000, power), lowest), highest)


def detector_count_from_area(area90_deg2: float) -> int:
    """Guess the network of a map that names none. A lone detector's covers about 24,000 deg²."""
    return 1 if area90_deg2 > 20_000 else 2 if area90_deg2 > 200 else 3
