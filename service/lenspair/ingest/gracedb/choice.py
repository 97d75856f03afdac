"""Which of an event's files in GraceDB to take, judging by their names."""

import re
from collections.abc import Iterable

# In order of preference. combined-ext is left out: it is not the gravitational-wave map alone.
_FIRST_MAPS = (
    r"bayestar\.multiorder\.fits",
    r"bayestar\.fits(\.gz)?",
    r"(?!combined).*\.multiorder\.fits",
    r"(?!combined).*\.fits(\.gz)?",
)
_PE_MAPS = (r"(lalinference|bilby).*\.multiorder\.fits", r"(lalinference|bilby).*\.fits(\.gz)?")
_CLASS_FILES = (r"p_astro\.json", r".*\.p_astro\.json")
_ALERT_TYPES = "early[_-]?warning|preliminary|initial|update|retraction"
_NO_ALERTS = "p_?astro|mchirp|em_?bright|circular|coinc"
_MASS_FILES = (r"mchirp_source\.json", r"mchirp_source_PE\.json")


def alert_files(event_id: str, names: list[str]) -> list[str]:
    """Name every alert that was sent, as JSON or else as Avro. Newer names hold a serial number."""
    found = _versions(names, rf"{re.escape(event_id)}(-\d+)?-({_ALERT_TYPES})\.(json|avro)")
    in_json = {name.lower().partition(".json")[0] for name in found if ".json" in name.lower()}
    return [name for name in found if name.lower().partition(".avro")[0] not in in_json]


def unknown_alert_files(event_id: str, names: list[str]) -> list[str]:
    """Name the files that look like alerts, and that `alert_files` does not know."""
    signs = rf"^{re.escape(event_id)}|{_ALERT_TYPES}|alert|notice"
    alike = _versions(names, rf"(?!.*({_NO_ALERTS})).*({signs}).*\.(json|avro)(\.\w+)?")
    return [name for name in alike if not alert_files(event_id, [name])]


def is_final(name: str) -> bool:
    """Tell whether a name always means the same content, as with a version or a serial number."""
    return bool(re.search(r",\d+$|-\d+-\w+\.(json|avro)$", name))


def mass_files(names: list[str]) -> list[str]:
    """Name the newest chirp-mass bins from the search, and the newest from posterior samples."""
    return [name for pattern in _MASS_FILES if (name := _best(names, [pattern]))]


def class_file(names: list[str]) -> str | None:
    """Name the newest p_astro.json."""
    return _best(names, _CLASS_FILES)


def last_voevent(event_id: str, names: list[str]) -> str | None:
    """Name the VOEvent with the highest serial number, retractions aside."""
    found = _versions(names, rf"{re.escape(event_id)}-\d+-(preliminary|initial|update)\.xml")
    return max(reversed(found), key=lambda name: int(name.split("-")[-2]), default=None)


def first_map(names: list[str]) -> str | None:
    """Name the BAYESTAR map, which gives the SNR and the mass, or else any other."""
    return _best(names, _FIRST_MAPS)


def updated_map(linked: str | None, names: list[str]) -> str | None:
    """Name the map that a VOEvent links to; if it is not there, any from parameter estimation."""
    file = (linked or "").partition(",")[0]
    versions = _versions(names, re.escape(file))
    if not versions or file.startswith("combined"):
        return _best(names, _PE_MAPS)
    if linked in versions[:-1]:
        return linked
    # The multi-order original is a hundredth of the size of its flat copy, once that is expanded.
    stem = re.escape(file.removesuffix(".gz").removesuffix(".fits"))
    return _best(names, [rf"{stem}\.multiorder\.fits"]) or versions[-1]


def _versions(names: Iterable[str], pattern: str) -> list[str]:
    """Return the matching files, oldest version first; a bare name only if it has no versions."""
    matches = [re.fullmatch(rf"(?P<file>{pattern})(,(?P<n>\d+))?", n, re.IGNORECASE) for n in names]
    found = sorted((int(m["n"] or -1), m["file"], m.string) for m in matches if m)
    versioned = {file for version, file, _ in found if version >= 0}
    return [name for version, file, name in found if version >= 0 or file not in versioned]


def _best(names: list[str], patterns: Iterable[str]) -> str | None:
    return next((found[-1] for pattern in patterns if (found := _versions(names, pattern))), None)
