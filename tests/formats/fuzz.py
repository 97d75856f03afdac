"""Feed the readers mutated files, under caps on memory and time.

    PYTHONPATH=tests python tests/formats/fuzz.py --cases 100000 --seed 1

A finding is anything but a result or a named refusal. Its file is kept in the current folder.
"""

import argparse
import gzip
import io
import logging
import os
import random
import re
import resource
import signal
import sys
import tarfile
import tempfile
import time
from collections import Counter
from pathlib import Path

# Each BLAS thread reserves memory that counts against the cap.
os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np
from astropy.table import Table

from lenspair.errors import InputError
from lenspair.formats.catalog import read_catalog
from lenspair.ingest.files.reading import MapOptions, read_files
from lenspair.ingest.files.sides import file_side
from support.alerts import alert, avro, encode, retraction
from support.files import as_meta_yaml, as_voevent, avro_long, tarred, zipped
from support.gwosc import VERSIONS, as_community_catalog, as_csv, as_v1, as_v2
from support.maps import blob, flat_blob, multiorder_fits, table_fits
from support.masses import bins_for
from support.samples import as_pesummary, as_text, draw_samples

MEMORY_BYTES, CASE_SECONDS = 1000 * 2**20, 5
TOKENS = [
    *b"0 -1 1e400 1e-400 1e308 NaN null true [] {} [[1]] '' \" , ; : # & * < > !!set ../".split(),
    *(b"9" * 19, b"9" * 5000, b"\n", b"\0", b"\xff" * 4, b"\\ud800", b"0001-01-01T00:00+10:00"),
    *(avro_long(2**40), avro_long(-(2**40)), "\N{SUPERSCRIPT TWO}".encode()),
]
WORD = re.compile(rb'"[^"\n]{0,40}"|[\w.+-]{1,40}')
CARDS = {"DATE_OBS": "2025-01-01T00:00:00", "DISTMEAN": 900.0, "DISTSTD": 250.0}
MAP = multiorder_fits(blob(40, 20, 30, cells=40), **CARDS)
BINS = bins_for(30, 900)
ALERT = alert("S250101a", where=MAP, mchirp_source=BINS)
SIDECARS = {"p_astro.json": encode({"BBH": 0.9, "Terrestrial": 0.1})}
SIDECARS["mchirp_source.json"] = encode(BINS)
NOTICE = alert("S250101a", where=None, skymap_filename="multiorder.fits")
SIDECARS |= {"notice.xml": as_voevent(NOTICE), "meta.yaml": as_meta_yaml(NOTICE)}
SIDECARS["notice.json"] = encode(NOTICE)
FOLDER = {f"{'long' * 30}/{name}": data for name, data in (SIDECARS | {"a.fits,1": MAP}).items()}


def written(layout):
    text, table = io.StringIO(), Table.read(as_csv(VERSIONS), format="ascii.csv")
    table.write(text, format=f"ascii.{layout}")
    return text.getvalue().encode()


TABLES = {
    "table.csv": as_csv(
        [r | {"mass_1": 9, "mass_2": 8, "catalog": "IAS"} for r in VERSIONS]
    ).encode(),
    **{f"table.{layout}": written(layout) for layout in ("ecsv", "basic", "ipac", "mrt", "rst")},
    "names.csv": b"event,rho,chirp_mass,chirp_mass_errp\nGW250101_000000-v2,9,30,2\nGW250102,8,7,1",
    "lines.jsonl": b"\n".join(map(encode, VERSIONS)),
    "split.json": encode({"columns": ["gps", "snr"], "index": ["a"], "data": [[1419724818, 9]]}),
    "community.json": encode(as_community_catalog("GW250101_000000", 1419724818)),
    "best.json": encode({"GW250101_000000": {"chirp_mass": {"best": 9, "err": [-1, 2]}}}),
    "v1.json": encode(as_v1(VERSIONS)),
    "v2.json": encode(as_v2(VERSIONS)),
    "columns.json": encode({"gps": {"0": 1419724818}, "snr": {"0": 9}, "name": ["a"]}),
}
SAMPLES = draw_samples(np.random.default_rng(0), count=120)
SEEDS = {
    **TABLES,
    **SIDECARS,
    "multiorder.fits": MAP,
    "flat.fits": table_fits({"PROB": flat_blob(40, 20, 30, 4)}, ORDERING="RING", MJD_OBS=60676.0),
    "partial.fits": table_fits(
        {"PIXEL": np.arange(4), "T": np.full(4, 0.25)}, ORDERING="RING", NSIDE=8, **CARDS
    ),
    "alert.json": encode(ALERT),
    "alerts.jsonl": encode(alert("S250101a", where=None)) + b"\n" + encode(retraction("S250101a")),
    "alerts.avro": avro(ALERT) + b"\n" + avro(ALERT, "deflate"),
    "alerts.log": b"waiting\n" + repr(encode(retraction("S250101a"))).encode(),
    "contour.fits": table_fits({"UNIQ": np.arange(4, 8)}, ORDERING="NUNIQ"),
    "samples.dat": as_text(SAMPLES),
    "samples.h5": as_pesummary(run=SAMPLES),
    "samples.json": encode({"posterior": {name: list(each) for name, each in SAMPLES.items()}}),
    "pax.tar": tarred(FOLDER),
    "gnu.tar": tarred(FOLDER, format=tarfile.GNU_FORMAT),
    "a.zip": zipped(FOLDER),
}


class TooSlow(BaseException):
    """Passes through the readers' own handlers."""


def mutated(data, rng):
    data = bytearray(data)
    for _ in range(rng.choice([1, 1, 2, 4])):
        # Headers lie at the start, and a zip's directory at the end.
        share = rng.random() ** rng.choice([1, 3])
        at = int(len(data) * (share if rng.random() < 0.8 else 1 - share))
        word, token, kind = WORD.search(data, at), rng.choice(TOKENS), rng.random()
        if word and kind < 0.55:
            # FITS and tar keep their fields in place.
            fitted = token.rjust(len(word[0]))[: len(word[0])]
            data[word.start() : word.end()] = fitted if b"END   " in data else token
        elif kind < 0.8:
            data[at : at + 1] = rng.randbytes(1)
        elif kind < 0.9:
            data[at:at] = data[at : at + rng.randrange(80)] * rng.choice([1, 3, 2000])
        else:
            del data[at : at + rng.choice([1, 20, len(data)])]
    return bytes(data)


def with_tar_checksums(data):
    """Mend the headers' sums, or tarfile would refuse nearly every change at once."""
    data = bytearray(data)
    for at in range(0, len(data) - 511, 512):
        if data[at + 257 : at + 262] == b"ustar":
            data[at + 148 : at + 156] = b" " * 8
            data[at + 148 : at + 155] = b"%06o\0" % sum(data[at : at + 512])
    return bytes(data)


def read(path):
    """Tell whether a file is accepted. Raise whatever is neither that nor a refusal."""
    refusals = []
    try:
        if path.name in TABLES:
            read_catalog(path)
        else:
            items = [item for _, item in read_files(list(path.parent.iterdir()), MapOptions())]
            refusals += [item for item in items if isinstance(item, InputError)]
            file_side(path.with_name("multiorder.fits") if path.name in SIDECARS else path)
    except InputError as error:
        refusals.append(error)
    for error in refusals:
        if re.search("internal error|not enough memory|MemoryError", str(error)):
            raise RuntimeError(str(error).partition("internal error")[2] or error)
    return not refusals


def attempt(name, data):
    with tempfile.TemporaryDirectory() as folder:
        if name in SIDECARS:
            Path(folder, "multiorder.fits").write_bytes(MAP)
        Path(folder, name).write_bytes(data)
        return read(Path(folder, name))


def too_slow(*_):
    raise TooSlow


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", type=int, default=1500)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    logging.disable()
    for name, data in SEEDS.items():  # Imports and compilation are no part of a case's time.
        attempt(name, data)
    resource.setrlimit(resource.RLIMIT_DATA, (MEMORY_BYTES, MEMORY_BYTES))
    signal.signal(signal.SIGPROF, too_slow)
    findings, accepted, began = Counter(), 0, time.process_time()
    for case in range(arguments.cases):
        rng = random.Random(f"{arguments.seed} {case}")
        name = rng.choice(list(SEEDS))
        data = mutated(SEEDS[name], rng)
        data = with_tar_checksums(data) if name.endswith(".tar") else data
        if rng.random() < 0.1:
            data = gzip.compress(data, 1, mtime=0)
            data = mutated(data, rng) if rng.random() < 0.5 else data
        signal.setitimer(signal.ITIMER_PROF, CASE_SECONDS)
        try:
            accepted += attempt(name, data)
        except (Exception, TooSlow) as error:  # noqa: BLE001
            kind = name, re.sub(r"\d+", "N", repr(error))[:45]
            findings[kind] += 1
            if findings[kind] == 1:
                Path(f"{case}-{name}").write_bytes(data)
                print(f"{case}-{name}: {error!r:.200}", flush=True)
        signal.setitimer(signal.ITIMER_PROF, 0)
    print(
        f"{arguments.cases} cases in {time.process_time() - began:.0f} s of CPU: "
        f"{accepted} accepted, {findings.total()} findings"
    )
    return bool(findings)


if __name__ == "__main__":
    sys.exit(main())
