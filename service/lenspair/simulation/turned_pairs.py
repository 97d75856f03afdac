"""Many unrelated pairs from few maps, by turning them through the sidereal day."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from lenspair.common.workers import Progress, map_on_threads, no_progress
from lenspair.events.event import ScoringEvent
from lenspair.sky.packing import pack, unpack
from lenspair.sky.statistics import Overlap, overlap_many
from lenspair.sky.turning import earth_angle, turn


@dataclass(frozen=True)
class Sample:
    """A map, with what the service would know of its event."""

    packed: bytes
    posix_time: float
    snr: float
    detector_count: int
    significant: bool = True
    evidence: ScoringEvent | None = None
    """The event with its mass and signal probability, if those matter."""
    weight: float = 1.0
    """How many of an archive's events it stands for."""

    @property
    def for_scoring(self) -> ScoringEvent:
        """The event as a judge takes it."""
        plain = ScoringEvent(
            "", self.posix_time, self.snr, self.detector_count, self.significant, False, "", b""
        )
        return self.evidence or plain


@dataclass(frozen=True)
class TurnedPairs:
    """Every pair of samples at several angles.

    ``angle`` is how far the Earth turned between the two events, from 0 to π.
    """

    first: NDArray[np.int32]
    second: NDArray[np.int32]
    angle: NDArray[np.float32]
    overlaps: NDArray[np.float32]

    def values(self, statistic: str) -> NDArray[np.float32]:
        """Return one statistic of every pair."""
        return self.overlaps[:, Overlap._fields.index(statistic)]

    def where(self, chosen: NDArray[np.bool_]) -> "TurnedPairs":
        """Select some of the pairs."""
        return TurnedPairs(*(column[chosen] for column in vars(self).values()))


def turn_pairs(
    samples: Sequence[Sample], turns: int, seed: int, progress: Progress = no_progress
) -> TurnedPairs:
    """Score all pairs at evenly spaced angles, which start at a different one for each pair."""
    rng = np.random.default_rng(seed)
    first, second = np.tril_indices(len(samples), -1)
    sidereal = earth_angle(np.array([sample.posix_time for sample in samples]))
    offsets = rng.uniform(0, 2 * np.pi, len(samples))
    angles, overlaps = [], []
    for step in range(turns):
        progress(step, turns)
        rotations = offsets + 2 * np.pi * step / turns
        turned = map_on_threads(
            lambda job: unpack(pack(turn(unpack(job[0].packed), job[1]))),
            zip(samples, rotations, strict=True),
        )
        for index, skymap in enumerate(turned):
            earlier = (sample.packed for sample in samples[:index])
            overlaps.append(overlap_many(skymap, earlier).astype(np.float32))
        relative = (sidereal + rotations)[first] - sidereal[second]
        angles.append(either_way(relative).astype(np.float32))
    progress(turns, turns)
    return TurnedPairs(
        np.tile(first, turns).astype(np.int32),
        np.tile(second, turns).astype(np.int32),
        np.concatenate(angles),
        np.concatenate(overlaps),
    )


def either_way(angle: NDArray[np.float64]) -> NDArray[np.float64]:
    """Reduce an angle to 0 to π: either event may be the earlier one."""
    return np.abs((angle + np.pi) % (2 * np.pi) - np.pi)
