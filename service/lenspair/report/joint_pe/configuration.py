"""Configuration for hanabi and asimov, as far as public alerts can supply it."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import jinja2
import yaml

from lenspair.common.text import format_number
from lenspair.common.times import format_duration, to_gps
from lenspair.errors import InputError
from lenspair.events.event import Event
from lenspair.events.masses.likelihood import MassSource
from lenspair.report.comparison import Comparison
from lenspair.report.context import source_class
from lenspair.report.explain import probability_sentence
from lenspair.report.joint_pe.known_lenses import known_lenses
from lenspair.report.joint_pe.prior import (
    DURATIONS_S,
    FASTEST_SPIN,
    LEAST_MASS_RATIO,
    Prior,
    Segment,
    mass_of,
    may_read_light,
    shared_prior,
)
from lenspair.report.records import pair_record
from lenspair.scoring.factors import FACTORS

_NEUTRON_STAR_CHIRP_MASS = 2.5
_SLOW_FROM_S = 64
# Segment lengths of data in a noise spectrum. With 32, its inverse is 4% high; with 2, doubled.
_NOISE_SEGMENTS = 32
_SOURCES = {
    MassSource.USER: "as it was given",
    MassSource.SAMPLES: "from posterior samples",
    MassSource.CATALOG: "from the catalogue",
    MassSource.BINS: "from GraceDB's mass bins",
    MassSource.MAP: "from the map's distance",
    MassSource.CLASS: "from the source class alone",
}
_DEFAULT_DETECTORS = ("H1", "L1")


@dataclass(frozen=True)
class Trigger:
    """One image, as the templates need it."""

    name: str
    file: str
    gps: float
    detectors: tuple[str, ...]

    @property
    def label(self) -> str:
        """The name that bilby_pipe gives to the event's folder and jobs."""
        return self.file.removesuffix(".ini")


def configuration_files(comparison: Comparison, asimov_pipeline: str | None) -> dict[str, str]:
    """Return hanabi's files, the asimov blueprint and the note, by file name."""
    events = [side.event for side in comparison.sides]
    triggers = [_trigger(event) for event in events]
    if triggers[0].file.lower() == triggers[1].file.lower():
        raise InputError(f"both maps are of {triggers[0].name}; joint-PE needs two events")
    values = {
        "triggers": triggers,
        "joint_label": "_".join(["joint", *(trigger.name for trigger in triggers)]),
        "noise_segments": _NOISE_SEGMENTS,
        "longest_segment_s": DURATIONS_S[-1],
        "prior": shared_prior(events),
        "masses": [_mass_sentence(event) for event in events],
        "least_mass_ratio": LEAST_MASS_RATIO,
        "fastest_spin": FASTEST_SPIN,
        "comparison": comparison,
        "probability": probability_sentence(pair_record(comparison.pair, comparison.summary)),
        "factors": FACTORS,
        "known": known_lenses(comparison),
        "warnings": cautions(comparison),
        "asimov_pipeline": asimov_pipeline,
    }
    # These are no HTML; what goes into them are ids, detector prefixes and numbers.
    templates = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).with_name("templates")),
        undefined=jinja2.StrictUndefined,
        keep_trailing_newline=True,
        trim_blocks=True,
    )
    templates.filters.update(number=format_number, duration=format_duration)
    files = {
        name: templates.get_template(f"{name}.jinja").render(values)
        for name in ("joint.ini", "pair.prior", "coherence_ratio.py", "README.md")
    }
    for trigger in triggers:
        files[trigger.file] = templates.get_template("trigger.ini.jinja").render(
            values, trigger=trigger
        )
    return files | {"asimov.yaml": _blueprint(triggers, asimov_pipeline)}


def _trigger(event: Event) -> Trigger:
    if event.time is None:
        raise InputError(f"{event.id} has no time; ingest its map with --time, then use its id")
    file = "trigger-joint.ini" if event.id.lower() == "joint" else f"{event.id}.ini"
    gps = round(to_gps(event.time), 4)
    return Trigger(event.id, file, gps, event.detectors or _DEFAULT_DETECTORS)


def _mass_sentence(event: Event) -> str:
    mass = mass_of(event)
    if mass is None:
        return f"{event.id}: unknown, so the usual range of black-hole binaries stands in."
    median, low, high = map(format_number, (mass.median, mass.low, mass.high))
    sentence = f"{event.id}: {median} ({low} to {high} at 90%), {_SOURCES[mass.source]}."
    if may_read_light(event):
        sentence += " A map can read ten times too light, so the prior reaches far higher."
    return sentence


def cautions(comparison: Comparison) -> list[str]:
    """List what the user should know before spending computer time on the pair."""
    context, events = comparison.context, [side.event for side in comparison.sides]
    prior = shared_prior(events)
    warnings = [warning for event in events for warning in _event_cautions(event, prior)]
    warnings += _segment_cautions(prior.segment)
    if context.classes_clash or context.chirp_masses_clash:
        warnings.append("The two events' masses or classes clash, which lensing does not explain.")
    if not comparison.pair.routes:
        reason = comparison.excluded or "it passes no threshold"
        warnings.append(f"This pair is not a candidate: {reason}.")
    return warnings


def _event_cautions(event: Event, prior: Prior) -> Iterator[str]:
    mass, details = mass_of(event), event.details
    light = mass is not None and mass.high < _NEUTRON_STAR_CHIRP_MASS
    if source_class(event) in ("BNS", "NSBH") or light or details.properties.get("HasNS", 0) > 0.5:
        yield (
            f"hanabi's black-hole model does not suit {event.id}, which probably holds a "
            "neutron star: the model has no tidal terms."
        )
    elif details.group == "Burst":
        yield f"hanabi's black-hole model may not suit {event.id}, which is an unmodelled burst."
    if mass and mass.high > prior.chirp_mass[1]:
        yield (
            f"{event.id} may be heavier than the prior allows. A total mass over "
            f"{prior.heaviest_total_mass} needs a lower minimum-frequency."
        )
    if event.mass_bins and event.mass is None:
        yield f"The prior does not use the mass bins of {event.id}. Run `lenspair rescore` first."
    if not event.detectors:
        yield f"{event.id} names no detectors, so H1 and L1 stand in. Correct them."


def _segment_cautions(segment: Segment) -> Iterator[str]:
    if segment.starts_late:
        yield (
            f"The analysis starts at {segment.minimum_frequency_hz} Hz, so that the lightest "
            f"signal fits in {segment.duration_s} s."
        )
    if segment.duration_s >= _SLOW_FROM_S:
        yield (
            f"Sampling a segment of {segment.duration_s} s is very slow. "
            "Narrow the chirp mass, and shorten the segment, if you can."
        )
        yield (
            f"Each noise spectrum needs {_NOISE_SEGMENTS * segment.duration_s:,} s of unbroken "
            "data before the segment. If a detector has less, give psd-dict: a shorter stretch "
            "biases the likelihood."
        )


def _blueprint(triggers: list[Trigger], pipeline: str | None) -> str:
    """Describe the events, and an analysis only if the user has a plugin for it.

    asimov accepts an analysis whose pipeline it lacks, and then submits nothing in that project.
    """
    names = [trigger.name for trigger in triggers]
    documents: list[dict[str, object]] = [
        {"kind": "event", "name": t.name, "event time": t.gps, "interferometers": list(t.detectors)}
        for t in triggers
    ]
    if pipeline:
        documents.append(
            {
                "kind": "ProjectAnalysis",
                "name": "-".join([pipeline, *names]),
                "pipeline": pipeline,
                "subjects": names,
                "comment": "Lensing candidate from lenspair",
            }
        )
    return yaml.safe_dump_all(documents, sort_keys=False)
