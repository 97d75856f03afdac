"""Maps as the service sees them, from files or from an archive."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from lenspair.archive.database import Transaction
from lenspair.errors import InputError
from lenspair.events.event import ScoringEvent
from lenspair.events.runs import RUNS, Run
from lenspair.ingest.files.sides import file_side
from lenspair.scoring.pair_samples import importance
from lenspair.scoring.rule import Rule
from lenspair.simulation.turned_pairs import Sample
from lenspair.sky.packing import pack


def read_sample(path: Path, runs: Sequence[Run] = RUNS) -> Sample:
    """Read a map with the service's own reader and estimates."""
    side = file_side(path, runs)
    if side.event.time is None:
        raise InputError(f"{path}: its header gives no usable time; ingest it with --time instead")
    return _sample(side.event.for_scoring(), pack(side.skymap), 1.0)


def archive_samples(
    tx: Transaction, most: int, seed: int, rule: Rule | None = None
) -> list[Sample]:
    """Draw up to ``most`` pairable events; mock ones only if the archive has no others.

    A run's few probable signals give most of its candidates, so they are drawn first.
    """
    events = sorted(tx.events.all_for_scoring(), key=lambda event: (event.posix_time, event.id))
    if not (events := [event for event in events if not event.mock] or events):
        return []
    significant, p_astro = np.array([(m.significant, m.p_astro) for m in events]).T
    chances = _chances(importance(rule or Rule(), significant > 0, p_astro), most)
    # Evenly through time, so that the sample keeps the archive's bunching.
    tickets = np.floor(np.append(0, np.cumsum(chances)) + np.random.default_rng(seed).random())
    drawn = np.flatnonzero(np.diff(tickets)).tolist()
    maps = tx.maps.packed([events[row].map_id for row in drawn])
    return [
        _sample(events[row], packed, 1 / chances[row])
        for row, packed in zip(drawn, maps, strict=True)
    ]


def _chances(weights: NDArray[np.float64], most: int) -> NDArray[np.float64]:
    """Share out ``most`` places in proportion to the weights, giving none more than one."""
    certain = np.full(len(weights), len(weights) <= most)
    while not certain.all():
        chances = weights * (most - certain.sum()) / weights[~certain].sum()
        if not (chances[~certain] > 1).any():
            return np.where(certain, 1, chances)
        certain |= chances > 1
    return np.ones(len(weights))


def _sample(event: ScoringEvent, packed: bytes, weight: float) -> Sample:
    figures = event.posix_time, event.snr, event.detector_count, event.significant
    return Sample(packed, *figures, event, weight)
