"""The posterior samples in an HDF5, JSON or text file. Only the needed columns are read."""

import csv
import io
import json
import math
import mmap
import re
from collections.abc import Iterable, Iterator, Mapping
from typing import IO, Any, NamedTuple

import numpy as np

from lenspair.common.text import decode, encoding_of, first_few, parse_number
from lenspair.errors import ForeignFileError, InputError
from lenspair.events.masses.likelihood import Array
from lenspair.formats import limits
from lenspair.formats.encodings import looks_like_json
from lenspair.formats.names import dated_names

HDF5_MAGIC = b"\x89HDF\r\n\x1a\n"
SEVERAL_EVENTS = "its rows are of several events; `lenspair catalog` reads catalogues"
ENOUGH_ROWS = 10_000
"""A longer table is thinned evenly, to between once and twice as many."""

# Bilby's names, as it, PESummary, PyCBC, LALInference and GWTC-1 spell them without punctuation.
_SPELLINGS = {
    "chirp_mass": "(chirpmass|mchirp|mc)(det|detector|detectorframe)?",
    "chirp_mass_source": "(chirpmass|mchirp|mc)(src|source|sourceframe)|srcmchirp",
    "mass_#": "m(ass)?#(det|detector|detectorframe)?",
    "mass_#_source": "m(ass)?#(src|source|sourceframe)|srcmass#",
    "mass_ratio": "massratio|q",
    "chi_eff": "chieff",
    "spin_#z": "spin#z|chi#|a#z",
    "a_#": "a#|spin#a?",
    "cos_tilt_#": "costilt#",
    "tilt_#": "tilt#|spin#polar",
    "redshift": "redshift|z",
    "luminosity_distance": "luminositydistance|distance|dist",
    "geocent_time": "geocenttime|tc|time|gps|gpstime",
    "weights": "weights?",
}
_PATTERNS = {
    name.replace("#", body): re.compile(
        f"({spelling.replace('#', body)})(msun|msol|solmass|mpc|s|rad)?"
    )
    for name, spelling in _SPELLINGS.items()
    for body in "12"
}
_MASSES = {"chirp_mass", "chirp_mass_source", "mass_1", "mass_1_source"}
_CATALOG_HEADING = re.compile(r"(_lower|_upper|p_?astro)\b", re.IGNORECASE)
_NO_POSTERIOR = re.compile("prior|nested|inject|meta")
_TITLE_LINES = 50
_JSON_TABLE = re.compile(rb'"posterior(_samples)?":\s*\{([^{\[]{0,99}"content":\s*\{)?')
_JSON_COLUMN = re.compile(rb'[\s,]*"([^"]+)":\s*\[')
# The waveform that every catalogue has comes first, so that events are compared like with like.
_PREFERRED = "IMRPhenomXPHM", "Mixed", "Overall", "highSpin"


class SampleTable(NamedTuple):
    """Columns, and the kinds of their priors where the file records them, by Bilby's names."""

    columns: dict[str, Array]
    priors: Mapping[str, str] = {}
    label: str | None = None
    other_labels: tuple[str, ...] = ()


def may_hold_samples(start: bytes) -> bool:
    """Tell by a file's first bytes."""
    if start.startswith(HDF5_MAGIC):
        return True
    text = decode(start, errors="replace")
    if looks_like_json(start):
        return bool(re.search(r'"(posterior(_samples)?":\s*\{|log_noise_evidence":)', text))
    return "\0" not in text and _header(text.splitlines()) is not None


def is_text(start: bytes) -> bool:
    """Tell a table that can be read from a stream. The others need a file on disk or a server."""
    return not (start.startswith(HDF5_MAGIC) or looks_like_json(start))


def read_table(start: bytes, file: IO[bytes], label: str | None) -> SampleTable:
    """Read a file that begins with ``start``. Only HDF5 has analyses for ``label`` to name."""
    try:
        if start.startswith(HDF5_MAGIC):
            return _hdf5_table(file, label)
        if label is not None:
            raise InputError("it holds a single analysis, so leave out --label")
        return _text_table(start, file) if is_text(start) else _json_table(file)
    except InputError:
        raise
    except (OSError, RuntimeError, KeyError, TypeError, ValueError, csv.Error) as error:
        raise InputError(f"its samples are cut off or damaged ({error!s:.200})") from error


def _hdf5_table(file: IO[bytes], label: str | None) -> SampleTable:
    """Read one analysis, by default the one that suits best."""
    import h5py

    with h5py.File(file) as root:
        if "posterior" not in str(root.attrs.get("filetype", "posterior")):
            raise InputError("it holds a sampler's raw chains; use pycbc_inference_extract_samples")
        tables = dict(_hdf5_tables(root, depth=2))
        if not tables:
            raise ForeignFileError("it is an HDF5 file without a table of posterior samples")
        labels = sorted(tables, key=lambda name: ([w not in name for w in _PREFERRED], name))
        if label is not None and label not in tables:
            raise InputError(f"it has no analysis {label!r:.100}, only {first_few(labels)}")
        label = label or labels[0]
        table = tables[label]
        names = _known(_headings(table))
        if isinstance(table, h5py.Group):
            columns = {name: _thinned(table[each], table[each]) for name, each in names.items()}
        else:
            rows = _thinned(table, table.fields(list(names.values())))
            columns = {name: rows[each] for name, each in names.items()}
        columns = {name: np.asarray(column, float) for name, column in columns.items()}
        others = tuple(each for each in labels if each != label)
        return SampleTable(columns, _hdf5_priors(table.parent.get("priors")), label, others)


def _json_table(file: IO[bytes]) -> SampleTable:
    """Read Bilby's JSON in place: a parser would hold all of it in memory, several times over."""
    with mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        if not (table := _JSON_TABLE.search(data)):
            raise InputError("it is a result without posterior samples; has its run finished?")
        spans, end = {}, table.end()
        while column := _JSON_COLUMN.match(data, end):
            end = data.find(b"]", column.end()) + 1 or len(data)
            spans[column[1].decode()] = slice(column.end() - 1, end)
        if data.find(b"}", end) < 0:
            raise InputError("the JSON is cut off; download it again")
        columns = {n: np.array(json.loads(data[spans[h]]), float) for n, h in _known(spans).items()}
        priors = max(data.find(b'"priors"'), 0)
        return SampleTable(columns, _bilby_priors(data[priors : priors + limits.MIB]))


def _text_table(start: bytes, stream: IO[bytes]) -> SampleTable:
    """Read a delimited table, in which a cell that is no number counts as NaN."""
    with io.TextIOWrapper(stream, encoding_of(start), errors="replace") as text:
        lines = iter(lambda: text.readline(limits.MIB), "")
        header, kept, step = _header(lines), [], 1
        for number, line in enumerate(each for each in lines if each[0] != "#" and each.strip()):
            if number % step == 0:
                kept.append(line)
            if len(kept) > 2 * ENOUGH_ROWS:
                kept, step = kept[::2], 2 * step
    if header is None or len({name.day for name in dated_names("".join(kept[:50]))}) > 1:
        raise ForeignFileError(SEVERAL_EVENTS)
    if len(kept) < 2:
        raise ForeignFileError(
            f"it has too few samples: {len(kept)}; `lenspair catalog` reads one event's figures"
        )
    delimiter, headings = header
    places = {name: headings.index(each) for name, each in _known(headings).items()}
    columns: dict[str, list[float]] = {name: [] for name in places}
    for cells in (_cells(line, delimiter) for line in kept):
        if any(cells) and cells != headings:
            is_whole = len(headings) <= len(cells) and not any(cells[len(headings) :])
            for name, place in places.items():
                columns[name].append(parse_number(cells[place]) if is_whole else math.nan)
    return SampleTable({name: np.array(column) for name, column in columns.items()})


def _known(headings: Iterable[str]) -> dict[str, str]:
    """Find the heading of each quantity that is needed."""
    spelled = [(re.sub("[^a-z0-9]", "", each.lower()), each) for each in headings]
    return {name: h for name, p in _PATTERNS.items() for plain, h in spelled if p.fullmatch(plain)}


def _header(lines: Iterable[str]) -> tuple[str, list[str]] | None:
    """Read up to the line that names a mass, and return its delimiter and headings."""
    for _, line in zip(range(_TITLE_LINES), lines, strict=False):
        delimiter = next((each for each in "\t;,|" if each in line), " ")
        headings = _cells(line.lstrip("# ").rstrip(f"{delimiter}\n"), delimiter)
        known = _known(headings)
        # A sentence may name a mass too, but hardly another quantity as well.
        if _MASSES & known.keys() and len(known) >= min(len(headings), 2):
            return None if _CATALOG_HEADING.search(line) else (delimiter, headings)
    return None


def _cells(line: str, delimiter: str) -> list[str]:
    line = " ".join(line.split()) if delimiter == " " else line
    cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    return [cell.strip() for cell in cells]


def _headings(node: Any) -> list[str]:
    """List a group's members, or a dataset's fields."""
    return list(node if isinstance(node, Mapping) else node.dtype.names or ())


def _hdf5_tables(node: Any, depth: int) -> Iterator[tuple[str, Any]]:
    """Yield each analysis with its label. Little is opened, as the file may be on a server."""
    label, headings = node.name.strip("/") or "posterior", _headings(node)
    if "posterior_samples" in headings:
        yield label, node["posterior_samples"]
    elif _MASSES & _known(headings).keys():
        yield label, node
    elif isinstance(node, Mapping) and depth:
        for name in headings:
            if not _NO_POSTERIOR.search(name):
                yield from _hdf5_tables(node[name], depth - 1)


def _thinned(dataset: Any, view: Any) -> Any:
    if dataset.ndim != 1:
        raise InputError(f"its {dataset.name} is no plain list of samples")
    return view[:: max(len(dataset) // ENOUGH_ROWS, 1)]


def _hdf5_priors(record: Any) -> dict[str, str]:
    """Bilby keeps its JSON there, and PESummary the text of each prior."""
    if not isinstance(record, Mapping):
        return _bilby_priors(record[()]) if record and record.dtype.kind in "OS" else {}
    texts = record.get("analytic", {})
    kinds = {name: re.search(r"(\w+)\(", str(texts[h][()])) for name, h in _known(texts).items()}
    return {name: kind[1] for name, kind in kinds.items() if kind}


def _bilby_priors(text: bytes) -> dict[str, str]:
    kinds = dict(re.findall(r'"(\w+)":\s*\{[^{}]{0,200}"__name__":\s*"(\w+)"', decode(text)))
    return {name: kinds[heading] for name, heading in _known(kinds).items()}
