"""The prior that both images share, and the stretch of data that its signals need."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from lenspair.events.event import Event
from lenspair.events.masses.likelihood import Mass, MassSource
from lenspair.events.masses.stated import from_classes

LEAST_MASS_RATIO = 0.05
FASTEST_SPIN = 0.99
DURATIONS_S = (4, 8, 16, 32, 64, 128, 256, 512)

_MASS_TAIL = 0.005
_MARGIN = 1.25
_BLACK_HOLE_MASSES = (5.1, 200.0)
# The searches that give a class have no template with a component under one solar mass.
_LIGHTEST_CLASSIFIED = 0.87
# A heavy event's map may come from a light black-hole template, and then reads too light and near.
_LIGHTEST_MISREADING = 4.0
_NO_DISTANCE_MPC = (50.0, 20_000.0)

# A heavier binary rings down below 20 Hz. At three times this, its waveform cannot even be made.
_HEAVIEST_TOTAL_MASS = 1000.0
_CHIRP_PER_TOTAL_MASS = 0.25**0.6  # At most, which is for equal masses.
# bilby_pipe's segment ends 2 s after the trigger, and the merger may come 0.1 s before that.
_AFTER_MERGER_S = 2.1
_USUAL_MINIMUM_FREQUENCY_HZ = 20
_FREQUENCY_STEP_HZ = 5
# From this chirp mass up, the ringdown lies below 1,024 Hz.
_LIGHTEST_AT_2048_HZ = 12.0


@dataclass(frozen=True)
class Segment:
    """How much data to analyse, and in which band."""

    duration_s: int
    minimum_frequency_hz: int
    sampling_frequency_hz: int

    @property
    def starts_late(self) -> bool:
        """Whether the band is cut short, as only masses well under the Sun's require."""
        return self.minimum_frequency_hz > _USUAL_MINIMUM_FREQUENCY_HZ


@dataclass(frozen=True)
class Prior:
    """The limits that depend on the pair. Masses are in the detector frame, in solar masses."""

    chirp_mass: tuple[float, float]
    heaviest_total_mass: int
    distance_mpc: tuple[float, float]
    segment: Segment


def shared_prior(events: Sequence[Event]) -> Prior:
    """Cover each event by itself: the prior must not decide whether they are one source."""
    low, high = _covering([_chirp_mass_range(event) for event in events])
    low = round(min(low, _HEAVIEST_TOTAL_MASS * _CHIRP_PER_TOTAL_MASS / 2), 2)
    segment = segment_for(low)
    total = round(_HEAVIEST_TOTAL_MASS * _USUAL_MINIMUM_FREQUENCY_HZ / segment.minimum_frequency_hz)
    high = round(min(high, math.floor(total * _CHIRP_PER_TOTAL_MASS)), 2)
    sampled = (event.posterior.distance_span_mpc for event in events if event.posterior)
    spans = [(near / _MARGIN, far * _MARGIN) for near, far in filter(None, sampled)]
    near, far = _covering([*map(_distance_range, events), *spans])
    return Prior((low, high), total, (max(round(near), 1), max(round(far), 10)), segment)


def segment_for(lightest_chirp_mass: float) -> Segment:
    """Find the shortest segment that holds every signal, starting later if none would."""
    frequency_hz = _USUAL_MINIMUM_FREQUENCY_HZ
    while True:
        needed_s = _longest_signal_s(lightest_chirp_mass, frequency_hz) + _AFTER_MERGER_S
        if needed_s <= DURATIONS_S[-1]:
            break
        frequency_hz += _FREQUENCY_STEP_HZ
    return Segment(
        duration_s=next(duration for duration in DURATIONS_S if duration >= needed_s),
        minimum_frequency_hz=frequency_hz,
        sampling_frequency_hz=2048 if lightest_chirp_mass >= _LIGHTEST_AT_2048_HZ else 4096,
    )


def mass_of(event: Event) -> Mass | None:
    """Return the event's mass. In an archive of the first release, only its class gives one."""
    return event.mass or from_classes(event.details.classification)


def may_read_light(event: Event) -> bool:
    """Tell whether the event could be many times heavier than its estimate."""
    mass = event.mass
    return mass is not None and mass.source == MassSource.MAP and mass.high > _LIGHTEST_MISREADING


def _longest_signal_s(chirp_mass: float, frequency_hz: float) -> float:
    """Time the signal as bilby does before it accepts a prior, but with the spin that delays it."""
    import lal
    import lalsimulation

    def duration_s(mass_ratio: float) -> float:
        primary_kg = lal.MSUN_SI * chirp_mass * (1 + mass_ratio) ** 0.2 / mass_ratio**0.6
        return 1.1 * lalsimulation.SimInspiralTaylorF2ReducedSpinChirpTime(
            frequency_hz, primary_kg, mass_ratio * primary_kg, FASTEST_SPIN, -1
        )

    return max(duration_s(LEAST_MASS_RATIO), duration_s(1.0))


def _chirp_mass_range(event: Event) -> tuple[float, float]:
    mass = mass_of(event)
    if mass is None:
        return _BLACK_HOLE_MASSES
    low, high = mass.quantiles([_MASS_TAIL, 1 - _MASS_TAIL]).tolist()
    if mass.source == MassSource.CLASS:
        return max(low, _LIGHTEST_CLASSIFIED), high * _MARGIN
    if event.posterior and event.posterior.chirp_mass_span:
        low, high = _covering([(low, high), event.posterior.chirp_mass_span])
    low, high = low / _MARGIN, high * _MARGIN
    return low, max(high, _BLACK_HOLE_MASSES[1]) if may_read_light(event) else high


def _distance_range(event: Event) -> tuple[float, float]:
    distance = event.map and event.map.distance_mpc
    if not distance:
        return _NO_DISTANCE_MPC
    farthest = min(30 * distance, _NO_DISTANCE_MPC[1]) if may_read_light(event) else 0
    return distance / 10, max(5 * distance, farthest)


def _covering(ranges: Sequence[tuple[float, float]]) -> tuple[float, float]:
    return min(low for low, _ in ranges), max(high for _, high in ranges)
