"""What made a map, and from whose data, as far as its header and its file's name say."""

import re
from dataclasses import dataclass, replace
from typing import Self

from lenspair.events.alert import Localization, MapKind, detector_names
from lenspair.formats.fits_table import FitsTable

_SEARCHES = r"amplfi|aframe|cwb|olib|bayeswave|skyprobcc|(?<![a-z])(mly|lib|bw)(?![a-z])"
_KINDS_BY_NAME = {
    MapKind.SEARCH: _SEARCHES,
    MapKind.BAYESTAR: r"bayestar",
    MapKind.MIXED: r"mixed|publicationsamples",
    MapKind.PE: (
        r"lalinference|bilby|pedatarelease|imrphenom|seobnr|nrsur|teobresum|taylorf2|spinimr"
        r"|(?<![a-z])(pe|rift)(?![a-z])"
    ),
}
_OTHER_OBSERVATORIES = re.compile(
    r"(?<![A-Z])(FERMI|GLAST|GBM|LAT|SWIFT|BAT|INTEGRAL|AGILE|SVOM|ECLAIRS|EINSTEIN ?PROBE|WXT|MAXI"
    r"|GECAM|KONUS|IPN|ICECUBE|KM3NET|ANTARES|SNEWS|CHIME|HAWC|GRB)(?![A-Z])"
)
_GW_OBSERVATORIES = re.compile(
    r"LIGO|VIRGO|KAGRA|GEO|LISA|HANFORD|LIVINGSTON|EINSTEIN ?TELESCOPE|COSMIC ?EXPLORER"
    r"|\b([HLVKGI]+|L[HL]O|LVC|ET|CE|GW|NONE|UNKNOWN)\b"
)
_UNNAMED, _ANOTHER_IMAGE = "another observatory", "another lensed image"


@dataclass(frozen=True)
class FitsMap(Localization):
    """A map, with whatever besides gravitational-wave detectors went into it."""

    other_instrument: str | None = None

    @property
    def is_joint(self) -> bool:
        """Whether it is an event's map times that of a gamma-ray burst, a neutrino or an image."""
        return self.other_instrument in (_UNNAMED, _ANOTHER_IMAGE) or bool(
            self.other_instrument and self.header.detectors
        )

    def named(self, file_name: str) -> Self:
        """Add what the name of the map's file says of it."""
        kind = self.header.kind
        # These two name their maker. Samples, though, are drawn by searches and catalogues alike.
        if kind not in (MapKind.BAYESTAR, MapKind.SEARCH):
            by_name = kind_in_name(file_name)
            kind = kind if kind and by_name == MapKind.PE else by_name or kind
        other = self.other_instrument
        if not self.is_joint and re.search(r"combined[-_.]ext", file_name, re.IGNORECASE):
            other = _UNNAMED
        return replace(self, header=replace(self.header, kind=kind), other_instrument=other)


def kind_in_name(file_name: str) -> MapKind | None:
    """Tell a map's kind from the names that GraceDB and the catalogues give their files."""
    text = file_name.lower()
    return next((kind for kind, words in _KINDS_BY_NAME.items() if re.search(words, text)), None)


def kind_in_header(table: FitsTable) -> MapKind | None:
    """Tell a map's kind from the program that wrote it, and that program's command line."""
    creator = table.text("CREATOR").lower()
    from_samples = re.search(r"samples|sky_area|lalinference|bilby", creator)
    if "bayestar" in creator and not from_samples:
        return MapKind.BAYESTAR
    if re.search(_SEARCHES, f"{creator} {table.text('ORIGIN').lower()}"):
        return MapKind.SEARCH
    if not from_samples:
        return None
    command = table.history().lower()
    if re.search(r"/olib/|amplfi", command):
        return MapKind.SEARCH
    return MapKind.MIXED if re.search(r"c\d\d:mixed", command) else MapKind.PE


def other_instrument(table: FitsTable) -> str | None:
    """Name what went into the map, besides one signal in gravitational-wave detectors."""
    if table.text("CREATOR").lower() == "lenspair" and table.text("NIMAGES"):
        return _ANOTHER_IMAGE
    instruments = table.text("INSTRUME")
    credits = " ".join(map(table.text, ("INSTRUME", "TELESCOP", "SENDER", "OBJECT")))
    gravitational = detector_names(instruments) or _GW_OBSERVATORIES.search(instruments)
    if known := _OTHER_OBSERVATORIES.search(instruments if gravitational else credits):
        return known[0]
    if not gravitational:
        return instruments or None
    # The history of a joint map names an observatory that the list above may lack.
    more = re.search(r"[A-Z]{3}", instruments)
    return _UNNAMED if more and "reweighted by using data" in table.history() else None
