"""Keeps the names of earlier releases working: modules, and what was in them."""

from importlib import import_module
from importlib.machinery import ModuleSpec
from operator import attrgetter
from pkgutil import resolve_name
from types import ModuleType

# From one package to another: the modules that went, as "name" or as "old:new".
_MOVES = {
    ("", "common"): "files logs text times tls validation workers",
    ("", "daemon"): "demo",
    ("", "events"): "alert event",
    ("", "ingest"): "pipeline replay rescore backfill:gracedb.backfill",
    ("", "report"): "health",
    ("archive", "archive"): "names:events",
    ("archive", "ingest"): "event_state recording scorer",
    ("backfill", "ingest.gracedb"): "bare_maps choice downloads",
    ("calibration", "simulation"): "audit bayestar calibrate campaign exact injections likelihood "
    "noise paper plan roc samples signals tabulate turned_pairs",
    ("daemon", "daemon"): "doctor.examination:doctor",
    ("decision", "events"): "snr",
    (
        "decision",
        "scoring",
    ): "chance changes:news cohort:columns delay:factors.delay delay_route:expectation "
    "expectation judge pair pair_samples products roster:index rule table thresholds",
    ("delivery", "report.notify"): "channels courier digest messages",
    ("evidence", "events"): "reach:runs",
    ("evidence", "scoring"): "factor delay:factors.delay mass:factors.mass signal:factors.signal",
    ("evidence.masses", "events.masses"): "from_bins from_map likelihood stated",
    ("fold", "events"): "history mass:mass_sources signal:derive",
    ("followup", "report.joint_pe"): "folder joint_pe:configuration known_lenses prior",
    ("ingest.kafka", "ingest.kafka"): "messages:stream",
    ("outputs", "report"): "comparison context explain fits multiplets overview records tables "
    "unscored_bins:mass_agreement",
    ("outputs", "report.joint_pe"): "follow_up:folder joint_pe:configuration",
    ("outputs", "report.notify"): "channels courier digest messages",
    ("outputs", "report.plots"): "drawing evidence_plot:evidence overview_plot:overview "
    "plot:figures sky_plot:sky",
    ("scoring", "scoring"): "all_factors:factors changes:news",
    ("events.masses", "events"): "sources:mass_sources",
    ("sky", "sky"): "directions:healpix",
    ("sources", "common"): "kafka_errors",
    (
        "sources",
        "formats",
    ): "alerts catalog catalog_formats catalog_row encodings fits_header:fits_table "
    "fits_table limits names provenance skymaps sniffing streams voevents",
    ("sources", "ingest"): "gracedb:gracedb.client gwosc kafka:kafka.stream "
    "partitions:kafka.partitions runs:gracedb.periods",
    ("sources", "ingest.files"): "bare_maps bundles companions contents files:reading folders "
    "sidecars walk",
}
MOVED = {
    f"lenspair.{old}.{names[0]}".replace("..", "."): f"lenspair.{new}.{names[-1]}"
    for (old, new), modules in _MOVES.items()
    for names in (module.split(":") for module in modules.split())
}

# Names that left their module or were changed. Any old module gives them.
RENAMED = {
    "ALIGNED_WITHIN_S": "scoring.factors.delay:ALIGNED_WITHIN_S",
    "Background": "report.records:ArchiveSummary",
    "Candidate": "scoring.candidate:Candidate",
    "Cohort": "scoring.columns:EventColumns",
    "Interest": "scoring.news:ChannelLimits",
    "MapOptions": "ingest.files.bare_maps:MapOptions",
    "Member": "events.event:ScoringEvent",
    "OpenCandidate": "retired:OpenCandidate",
    "Receiver": "simulation.signals:Receiver",
    "Roster": "scoring.index:EventIndex",
    "SAME_SIGNAL_S": "events.event:SAME_SIGNAL_S",
    "Shifts": "scoring.products:FactorProduct",
    "Source": "simulation.signals:Source",
    "Spread": "scoring.factor:FactorValues",
    "Standing": "retired:OpenCandidate",
    "Subject": "events.event:ScoringEvent",
    "TriageStatus": "scoring.candidate:TriageStatus",
    "Verdict": "scoring.candidate:Verdict",
    "as_arrival": "retired:as_arrival",
    "avro_containers": "formats.avro:avro_containers",
    "chat_message": "report.notify.chat:chat_message",
    "file_side": "ingest.files.sides:file_side",
    "fold": "events.derive:derive_signal",
    "group_by_time": "events.grouping:group_by_time",
    "list_files": "ingest.files.folders:list_files",
    "localize": "retired:localize",
    "masses_phrase": "report.phrases:masses_phrase",
    "name_of": "ingest.files.bare_maps:name_of",
    "p_astro_of": "events.p_astro:p_astro_of",
    "read_arrivals": "retired:read_arrivals",
    "read_file": "retired:read_file",
    "receivers": "simulation.signals:receivers",
    "save_state": "retired:save_state",
}
_RENAMED_ATTRIBUTES = {
    "archive.candidates:CandidateStore": {"standings": "open_with"},
    "archive.events:EventStore": {
        "all_members": "all_for_scoring",
        "members": "for_scoring",
        "members_since": "for_scoring_since",
    },
    "events.event:Event": {"member": "for_scoring"},
    "report.comparison:Comparison": {"background": "summary"},
    "scoring.factor:Factor": {"kept": "features"},
    "scoring.judge:Judge": {"cohort": "columns"},
}


class MovedModules:
    """An importer that fills a module's old name from its new one."""

    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        """Claim the old names, and the packages that held them."""
        is_package = any(old.startswith(f"{name}.") for old in MOVED)
        if name in MOVED or is_package:
            return ModuleSpec(name, self, is_package=is_package)  # type: ignore[arg-type]
        return None

    def create_module(self, spec: ModuleSpec) -> None:
        """Leave that to Python."""

    def exec_module(self, module: ModuleType) -> None:
        """Copy in the public names, and let the classes answer to their old attributes."""
        if new := MOVED.get(module.__name__):
            names = vars(import_module(new))
            vars(module).update({name: each for name, each in names.items() if name[0] != "_"})
            vars(module)["__getattr__"] = _renamed
        for owner, attributes in _RENAMED_ATTRIBUTES.items():
            for old, present in attributes.items():
                setattr(resolve_name(f"lenspair.{owner}"), old, property(attrgetter(present)))


def _renamed(name: str) -> object:
    if name not in RENAMED:
        raise AttributeError(f"no module of lenspair has the name {name!r} here")
    return resolve_name(f"lenspair.{RENAMED[name]}")
