"""Maps as multi-order FITS."""

import io
from datetime import datetime

import numpy as np

from lenspair.events.event import Event
from lenspair.sky.healpix import split_uniq, to_multiorder
from lenspair.sky.skymap import SkyMap


def skymap_fits(skymap: SkyMap, name: str, event: Event | None = None) -> bytes:
    """Write the sky density in the format that ligo.skymap reads. Distance layers are not kept."""
    from astropy.io import fits  # Late, to keep a web server small until it is asked for a map.

    uniq, density = to_multiorder(skymap)
    table = fits.BinTableHDU.from_columns(
        [
            fits.Column("UNIQ", "K", array=uniq),
            fits.Column("PROBDENSITY", "D", unit="sr-1", array=density.astype(np.float64)),
        ]
    )
    summary = event and event.map
    cards = {
        "PIXTYPE": "HEALPIX",
        "ORDERING": "NUNIQ",
        "COORDSYS": "C",
        "MOCORDER": int(split_uniq(uniq[-1:])[0][0]),
        "INDXSCHM": "EXPLICIT",
        "OBJECT": name,
        "CREATOR": "lenspair",
        "INSTRUME": event and ",".join(event.detectors),
        "DATE-OBS": event and event.time and _fits_time(event.time),
        "LOGBSN": summary and summary.log_bsn,
        "DISTMEAN": summary and summary.distance_mpc,
        "DISTSTD": summary and summary.distance_sd_mpc,
    }
    table.header.update({key: value for key, value in cards.items() if value not in (None, "")})
    buffer = io.BytesIO()
    table.writeto(buffer)
    return buffer.getvalue()


def _fits_time(time: datetime) -> str:
    return time.replace(tzinfo=None).isoformat(timespec="microseconds")
