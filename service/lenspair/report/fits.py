"""Maps as multi-order FITS, in the form that ligo.skymap reads."""

import io
from collections.abc import Mapping, Sequence
from datetime import datetime, timedelta
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from lenspair.common.times import MJD_EPOCH
from lenspair.errors import InputError, NotFoundError
from lenspair.events.event import Event
from lenspair.report.comparison import archived_side
from lenspair.sky.healpix import split_uniq, to_multiorder
from lenspair.sky.skymap import SkyMap, joint_sky

if TYPE_CHECKING:
    from lenspair.archive.database import Transaction


def skymap_fits(skymap: SkyMap, name: str, event: Event | None = None) -> bytes:
    """Write one event's sky density. Distance layers are not kept."""
    summary = event and event.map
    cards = {
        "OBJECT": name,
        "INSTRUME": event and ",".join(event.detectors),
        "LOGBSN": summary and summary.log_bsn,
        "DISTMEAN": summary and summary.distance_mpc,
        "DISTSTD": summary and summary.distance_sd_mpc,
    }
    return _write(skymap, event.time if event else None, cards)


def combined_fits(combined: SkyMap, events: Sequence[Event]) -> bytes:
    """Write the product of some images' maps, at the time of the last image.

    It has no distance, because each image is magnified differently.
    """
    cards = {
        "OBJECT": "_".join(event.id for event in events),
        "INSTRUME": ",".join(sorted({name for event in events for name in event.detectors})),
        "NIMAGES": (len(events), "Events whose maps were multiplied"),
    }
    return _write(
        combined, max((event.time for event in events if event.time), default=None), cards
    )


def archived_fits(tx: "Transaction", names: Sequence[str]) -> bytes:
    """Write one signal's current map, or the product of several. Two names of one count once."""
    sides = list({side.event.id: side for side in map(partial(archived_side, tx), names)}.values())
    if not sides:
        raise InputError("name at least one event")
    if len(sides) == 1:
        return skymap_fits(sides[0].skymap, sides[0].event.id, sides[0].event)
    if (combined := joint_sky([side.skymap for side in sides])[0]) is None:
        raise NotFoundError(f"the maps of {' and '.join(names)} share no sky")
    sides.sort(key=lambda side: str(side.event.time))
    return combined_fits(combined, [side.event for side in sides])


def as_healpix(data: bytes, nside: int | None, *, nest: bool) -> Any:
    """Read such a file as ligo.skymap's table, or with ``nside`` as healpy's probabilities."""
    import healpy
    from ligo.skymap import io as ligo_io
    from ligo.skymap import moc

    table = ligo_io.read_sky_map(io.BytesIO(data), moc=True)
    if nside is None:
        return table
    if not healpy.isnsideok(nside, nest=True):
        raise InputError(f"nside must be a power of two, not {nside}")
    density = moc.rasterize(table, healpy.nside2order(nside))["PROBDENSITY"]
    probability = np.asarray(density) * healpy.nside2pixarea(nside)
    return probability if nest else healpy.reorder(probability, n2r=True)


def _write(skymap: SkyMap, time: datetime | None, own_cards: Mapping[str, object]) -> bytes:
    from astropy.io import fits  # Late, to keep a web server small until it is asked for a map.

    uniq, density = to_multiorder(skymap)
    table = fits.BinTableHDU.from_columns(
        [
            fits.Column("UNIQ", "K", array=uniq),
            fits.Column("PROBDENSITY", "D", unit="sr-1", array=density.astype(np.float64)),
        ]
    )
    cards = {
        "PIXTYPE": "HEALPIX",
        "ORDERING": "NUNIQ",
        "COORDSYS": "C",
        "MOCORDER": int(split_uniq(uniq[-1:])[0][0]),
        "INDXSCHM": "EXPLICIT",
        "CREATOR": "lenspair",
        "DATE-OBS": time and time.replace(tzinfo=None).isoformat(timespec="microseconds"),
        "MJD-OBS": time and (time - MJD_EPOCH) / timedelta(days=1),
        **own_cards,
    }
    table.header.update({key: value for key, value in cards.items() if value not in (None, "")})
    buffer = io.BytesIO()
    table.writeto(buffer)
    return buffer.getvalue()
