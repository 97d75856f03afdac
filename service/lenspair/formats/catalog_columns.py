"""Which of a table's columns holds which quantity."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence

from lenspair.common.text import printable
from lenspair.errors import InputError

Cells = dict[str, str]
"""One row, by the table's own headings."""

KEY = "(key)"
"""The heading of the label under which JSON lists an event."""
_FRAMES = ("", "_source", "_detector")
MASSES = [name + frame for name in ("chirp_mass", "mass_1", "mass_2") for frame in _FRAMES]
RANGES = {
    **dict.fromkeys(MASSES, (0.01, 1e4)),
    "p_astro": (0.0, 1.0),
    "chi_eff": (-1.0, 1.0),
    "redshift": (0.0, 100.0),
    "luminosity_distance": (20.0, 1e6),  # Nothing is nearer than 40 Mpc, so less is in Gpc.
}
"""The quantities that may have bounds, with the values that they can take."""
FIGURES = ("snr", "p_astro", *MASSES)

_SPELLINGS = {
    "name": f"commonname name event_name {KEY}",
    "gps": "gps gps_time gpstime",
    "version": "version",
    "catalog": "catalog catalog.shortname catalogue catalog_name",
    "gracedb_id": "gracedb_id grace_id superevent_id",
    "detectors": "detectors instruments ifos strain",
    "snr": "network_matched_filter_snr network_snr snr search.snr rho",
    **{name: name for name in RANGES},
    "p_astro": "p_astro pastro search.pastro",
}
_ENDINGS = {"_lower": "_lower _errm _minus", "_upper": "_upper _errp _plus", "_unit": "_unit"}
_MOST_ALIKE = 20
_MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "none"}
# What an id can also tell, whatever its heading.
_IN_ID = {"name": r"GW\d{6}", "gps": r"GW\d{6}_\d{6}", "version": r".*-v\d+$"}


def column_name(heading: str) -> str:
    """Spell a heading or a JSON key as GWOSC's columns are spelled, in lower case."""
    return re.sub(r"[\s-]+", "_", heading.strip("# \t\xa0").lower())


def meanings(chosen: Mapping[str, str]) -> dict[str, str]:
    """Say what each spelling stands for, the best first. ``chosen`` is the user's word on that."""
    usual = {each: name for name, spellings in _SPELLINGS.items() for each in spellings.split()}
    bounds = {
        spelling + ending: name + part
        for spelling, name in (usual | dict(chosen)).items()
        for part, endings in _ENDINGS.items()
        for ending in endings.split()
        if name in (*RANGES, "snr") and (spelling in chosen or name not in chosen.values())
    }
    free = {each: name for each, name in (usual | bounds).items() if name not in chosen.values()}
    return free | dict(chosen)


class Columns:
    """Finds a row's cell for each quantity, and remembers which columns gave any."""

    def __init__(self, rows: Sequence[Cells], chosen: Mapping[str, str]) -> None:
        self._headings = list(dict.fromkeys(heading for cells in rows for heading in cells))
        self._taken: set[tuple[str, str]] = set()
        spelled = defaultdict(list)
        for heading in self._headings:
            spelled[column_name(heading)].append(heading)
        if missing := [heading for heading in chosen if heading not in spelled]:
            raise InputError(f"it has no column {missing[0]}, only {_listed(self._headings)}")
        self._of: dict[str, dict[str, str]] = defaultdict(dict)
        """Each quantity's headings, with the pattern that a cell must match to count."""
        for spelling, name in meanings(chosen).items():
            self._of[name] |= dict.fromkeys(spelled[spelling][:_MOST_ALIKE], "")
        filled = [each for cells in rows for each in cells.items()]
        named = [each for each in filled if each[0] in self._of["name"] or each[1][:2] == "GW"]
        for name, pattern in _IN_ID.items():
            if ids := [heading for heading, cell in named if re.match(pattern, cell)]:
                self._of[name].setdefault(ids[0], pattern)

    def text(self, cells: Cells, name: str) -> str:
        """Return the first cell for a quantity that holds anything."""
        for heading, pattern in self._of[name].items():
            cell = cells.get(heading, "").strip()
            if cell.lower().strip("-–\u2014") not in _MISSING and re.match(pattern, cell):
                self._taken.add((name, heading))
                return cell
        return ""

    def __str__(self) -> str:
        taken = [(n, h) for n, each in self._of.items() for h in each if (n, h) in self._taken]
        used = {"", KEY, *(heading for _, heading in taken)}
        unused = dict.fromkeys(each for each in self._headings if each not in used)
        # A column that is left stands for its bounds too.
        parts = {heading + ending for heading in unused for ending in _ENDINGS}
        left = [heading for heading in unused if heading not in parts]
        said = [name if name == heading else f"{name}={heading}" for name, heading in taken]
        return f"Columns taken: {_listed(said)}.\nColumns left: {_listed(left)}."


def _listed(headings: Sequence[str]) -> str:
    return printable(", ".join(headings)[:3000]) or "none"
