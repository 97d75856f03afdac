"""Maps as the service sees them, from files or from an archive."""

from pathlib import Path

import numpy as np

from lenspair.alert import is_mock
from lenspair.archive.database import Transaction
from lenspair.calibration.turned_pairs import Sample
from lenspair.errors import InputError
from lenspair.outputs.comparison import file_side
from lenspair.sky.packing import pack


def read_sample(path: Path) -> Sample:
    """Read a map with the service's own reader and SNR estimate."""
    side = file_side(path)
    event = side.event
    if event.time is None or event.snr is None:
        raise InputError(f"{path}: its header gives no usable time; ingest it with --time instead")
    time = event.time.timestamp()
    return Sample(pack(side.skymap), time, event.snr, event.detector_count, event.significant)


def archive_samples(tx: Transaction, most: int, seed: int) -> list[Sample]:
    """Draw up to ``most`` pairable events; mock ones only if the archive has no others."""
    ids = tx.events.pairable_ids()
    ids = [event_id for event_id in ids if not is_mock(event_id)] or ids
    chosen = [ids[index] for index in np.random.default_rng(seed).permutation(len(ids))[:most]]
    members = sorted(tx.events.members(chosen))
    maps = tx.maps.packed([member.map_id for member in members])
    return [
        Sample(packed, member.posix_time, member.snr, member.detector_count, member.significant)
        for member, packed in zip(members, maps, strict=True)
    ]
