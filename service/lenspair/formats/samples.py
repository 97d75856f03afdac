"""What a table of posterior samples says of its signal."""

import zlib
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import IO

import numpy as np
from numpy.typing import NDArray

from lenspair.common.text import first_few
from lenspair.common.times import parse_event_time
from lenspair.errors import ForeignFileError, InputError
from lenspair.events.event import SAME_SIGNAL_S
from lenspair.events.masses.from_bins import log_redshift
from lenspair.events.masses.likelihood import EDGES, Array
from lenspair.events.masses.posterior import Samples, SamplingPrior, from_samples
from lenspair.formats import limits
from lenspair.formats.sample_tables import (
    SEVERAL_EVENTS,
    SampleTable,
    is_text,
    may_hold_samples,
    read_table,
)
from lenspair.formats.streams import unwrap

FEWEST_SAMPLES = 100
# Anything less is measured from some trigger.
_EARLIEST_GPS = 6e8
# A prior that is Uniform or LogUniform in one of these, in place of the usual one.
_MASS_POWERS = {"Uniform": (1, "uniform"), "LogUniform": (0, "log-uniform")}
_UNIFORM_SPIN_SDS = {"chi_eff": np.inf, "spin_1z": 0.41}

Columns = dict[str, Array]


def read_samples(start: bytes, file: IO[bytes], label: str | None = None) -> tuple[Samples, str]:
    """Summarize the samples in a file that begins with ``start``, and say what was taken."""
    table = read_table(start, file, label)
    columns = table.columns
    if len({column.shape for column in columns.values()}) > 1:
        raise InputError("its columns of samples differ in length")
    time = _time(columns)
    with np.errstate(all="ignore"):
        figures = {"chirp_mass": _chirp_mass(columns), "chi_eff": _chi_eff(columns)}
    figures["weights"] = columns.get("weights", np.array(np.nan))
    given = {name: column for name, column in figures.items() if not np.isnan(column).all()}
    usable = _usable(given, len(figures["chirp_mass"]))
    distances = columns.get("luminosity_distance", np.zeros(len(usable)))[usable]
    prior, in_words = _prior(table)
    posterior = from_samples(
        **{name: column[usable] for name, column in given.items()},
        distance_mpc=distances if np.all((distances > 0) & np.isfinite(distances)) else None,
        prior=prior,
    )
    samples = Samples(posterior, int(usable.sum()), in_words, time, label=table.label)
    said = f"took {samples.count:,} samples"
    if table.label:
        said += f" under the label {table.label}"
    if table.other_labels:
        said += f" (--label can name {first_few(table.other_labels)})"
    if not usable.all():
        said += f", and left out {np.sum(~usable):,} that are NaN or impossible"
    said += f". Their prior is {in_words}"
    return samples, said if posterior.chi_eff else f"{said}. They measure no spin"


def holds_samples(path: Path) -> bool:
    """Tell whether a file that failed as something else is one of samples."""
    with suppress(InputError, OSError, EOFError, zlib.error), path.open("rb") as file:
        start, stream = unwrap(file, limits.SEARCHED_BYTES)
        return may_hold_samples(start) and bool(
            read_samples(start, stream if is_text(start) else file)
        )
    return False


def _usable(figures: Columns, count: int) -> NDArray[np.bool_]:
    masses = figures.get("chirp_mass", np.zeros(count))
    usable = (masses > np.exp(EDGES[0])) & (masses < np.exp(EDGES[-1]))
    usable &= np.abs(figures.get("chi_eff", 0)) <= 1
    weights = figures.get("weights", np.ones(count))
    usable &= np.isfinite(weights) & (weights > 0)
    if usable.sum() < FEWEST_SAMPLES <= count:
        raise InputError(
            f"{np.sum(~usable):,} of its {count:,} samples are NaN or impossible, which leaves too "
            "few. Masses must be in solar masses, and each row must have a cell for each heading"
        )
    weights = weights[usable]
    effective = round(weights.sum() ** 2 / (weights @ weights)) if weights.any() else 0
    if effective < FEWEST_SAMPLES:
        raise InputError(f"it has too few samples: {effective}, where {FEWEST_SAMPLES} are needed")
    if not np.ptp(masses[usable]):
        raise InputError("its chirp mass is the same in every sample, and so was not measured")
    return usable


def _time(columns: Columns) -> datetime | None:
    times = columns.get("geocent_time", np.empty(0))
    if not len(times := times[times > _EARLIEST_GPS]):
        return None
    early, middle, late = np.quantile(times, [0.1, 0.5, 0.9], method="nearest")
    if late - early > 2 * SAME_SIGNAL_S:
        raise ForeignFileError(SEVERAL_EVENTS)
    return parse_event_time(f"{middle:.3f}")


def _chirp_mass(columns: Columns) -> Array:
    """Return it in the detector frame."""

    def in_frame(frame: str) -> Array | None:
        a, b = (columns.get(f"mass_{body}{frame}") for body in (1, 2))
        if a is not None and b is None and "mass_ratio" in columns:
            b = a * _mass_ratio(columns)
        made = None if a is None or b is None else (a * b) ** 0.6 / (a + b) ** 0.2
        return columns.get(f"chirp_mass{frame}", made)

    if (detector := in_frame("")) is not None:
        return detector
    if (source := in_frame("_source")) is None:
        raise InputError("its samples have neither a chirp_mass nor both mass_1 and mass_2")
    if "redshift" in columns:
        return source * (1 + columns["redshift"])
    if "luminosity_distance" in columns:
        return source * np.exp(log_redshift(columns["luminosity_distance"]))
    raise InputError(
        "its masses are in the source frame, and it has no redshift or luminosity_distance. Images "
        "share only the detector-frame mass, so add one of those columns, or chirp_mass"
    )


def _mass_ratio(columns: Columns) -> Array:
    """Return the second body's mass over the first's; NaN if it is not known."""
    for frame in ("", "_source"):
        if {f"mass_1{frame}", f"mass_2{frame}"} <= columns.keys():
            return columns[f"mass_2{frame}"] / columns[f"mass_1{frame}"]
    ratio = columns.get("mass_ratio", np.array(np.nan))
    return np.minimum(ratio, 1 / ratio)  # PyCBC's is the heavier over the lighter.


def _chi_eff(columns: Columns) -> Array:
    """Return NaN if it is not known."""

    def along_orbit(body: int) -> Array:
        cosine = columns.get(f"cos_tilt_{body}", np.cos(columns.get(f"tilt_{body}", np.nan)))
        return columns.get(f"spin_{body}z", columns.get(f"a_{body}", np.nan) * cosine)

    ratio = _mass_ratio(columns)
    return columns.get("chi_eff", (along_orbit(1) + ratio * along_orbit(2)) / (1 + ratio))


def _prior(table: SampleTable) -> tuple[SamplingPrior, str]:
    prior, masses, spins = SamplingPrior(), "uniform in component masses", "isotropic spins"
    if (kind := table.priors.get("chirp_mass")) in _MASS_POWERS:
        power, shape = _MASS_POWERS[kind]
        prior, masses = prior._replace(mass_power=power), f"{shape} in chirp mass"
    for name, sd in _UNIFORM_SPIN_SDS.items():
        if table.priors.get(name) == "Uniform":
            prior, spins = prior._replace(spin_sd=sd), f"uniform {name}"
    basis = "going by the file" if table.priors else "by assumption, as the file does not say"
    return prior, f"{masses}, with {spins} ({basis})"
