import gzip
import io

import healpy
import numpy as np
import pytest
from astropy.io import fits

from lenspair.errors import InputError
from lenspair.formats.skymaps import parse_skymap
from lenspair.sky.healpix import from_multiorder, from_nested
from lenspair.sky.statistics import overlap
from support.maps import blob, flat_blob, multiorder_fits, public, table_fits

UNIQ, DENSITY = CELLS = blob(70, -30, 6)
NESTED, RING = flat_blob(70, -30, 6), flat_blob(70, -30, 6, nest=False)
SEEN = np.flatnonzero(RING > 1e-12)
SHUFFLE = np.random.default_rng(0).permutation(len(UNIQ))
AREAS = np.pi / 3 / 4.0 ** (np.log2(UNIQ).astype(int) // 2 - 1)


def flat(values, ordering="NESTED", name="PROB", **cards):
    return table_fits({name: values}, ORDERING=ordering, **cards)


def multiorder(uniq=UNIQ, density=DENSITY, **cards):
    return multiorder_fits((uniq, density), **cards)


def changed(values, value):
    return np.append(value, values[1:])


def after_an_image(data):
    buffer = io.BytesIO()
    with fits.open(io.BytesIO(data)) as hdus:
        fits.HDUList(
            [fits.PrimaryHDU(np.ones((9, 9))), fits.ImageHDU(np.ones(7)), hdus[1]]
        ).writeto(buffer)
    return buffer.getvalue()


MULTIORDER_FORMS = {
    "plain": lambda: multiorder(),
    "gzip": lambda: gzip.compress(multiorder()),
    "unsorted": lambda: multiorder(UNIQ[SHUFFLE], DENSITY[SHUFFLE]),
    "unsigned": lambda: multiorder(UNIQ.astype(np.uint64)),
    "uint32": lambda: multiorder(UNIQ.astype(np.uint32)),
    "float32": lambda: multiorder(density=DENSITY.astype(np.float32)),
    "partial": lambda: multiorder(UNIQ[DENSITY > 1e-9], DENSITY[DENSITY > 1e-9]),
    "exact zeros": lambda: multiorder(density=DENSITY * (DENSITY > 1e-9)),
    "sum off 1": lambda: multiorder(density=DENSITY * 1.02),
    "per square degree": lambda: multiorder(density=DENSITY / 3282.8, TUNIT2="deg-2"),
    "probability per cell": lambda: table_fits({"UNIQ": UNIQ, "PROB": DENSITY * AREAS}),
    "mhealpy's probability": lambda: table_fits({"UNIQ": UNIQ, "CONTENTS": DENSITY * AREAS}),
    "mhealpy's density": lambda: table_fits({"UNIQ": UNIQ, "CONTENTS": DENSITY}),
    "density called PROB": lambda: table_fits({"UNIQ": UNIQ, "PROB": DENSITY}),
    "lower case": lambda: table_fits({"probdensity": DENSITY, "uniq": UNIQ}),
    "infinite distances": lambda: table_fits(
        {"UNIQ": UNIQ, "PROBDENSITY": DENSITY, "DISTMU": np.full(len(UNIQ), np.inf)}, DISTMEAN="inf"
    ),
    "after an image": lambda: after_an_image(multiorder()),
    "no final padding": lambda: multiorder().rstrip(b"\0"),
}
FLAT_FORMS = {
    "nested": lambda: flat(NESTED),
    "ring": lambda: flat(RING, "RING"),
    "NEST": lambda: flat(NESTED, "nest"),
    "float32 vectors": lambda: flat(RING.astype(np.float32).reshape(-1, 1024), "RING"),
    "healpy's column": lambda: flat(RING, "RING", "T"),
    "density": lambda: flat(NESTED * len(NESTED) / (4 * np.pi), name="PROBDENSITY"),
    "UNSEEN": lambda: flat(np.where(RING > 1e-12, RING, healpy.UNSEEN).astype(np.float32), "RING"),
    "explicit pixels": lambda: table_fits(
        {"PIXEL": SEEN, "T": RING[SEEN]}, ORDERING="RING", NSIDE=32
    ),
}
REFUSALS = {
    "empty": lambda: b"",
    "HTML page": lambda: b"<!DOCTYPE html><html><body>Log in</body></html>",
    "cut off": lambda: multiorder()[:9000],
    "compressed data is cut off": lambda: gzip.compress(multiorder())[:-300],
    "damaged": lambda: gzip.compress(multiorder())[:-8] + bytes(8),
    "NaN": lambda: multiorder(density=changed(DENSITY, np.nan)),
    "infinite": lambda: flat(changed(NESTED, np.inf)),
    "negative": lambda: multiorder(density=changed(DENSITY, -0.001)),
    "zero everywhere": lambda: multiorder(density=0 * DENSITY),
    "overlap": lambda: multiorder(np.append(UNIQ, UNIQ[-1] // 4), np.append(DENSITY, 0)),
    "no HEALPix cell": lambda: multiorder(changed(UNIQ, 3)),
    "Galactic": lambda: multiorder(COORDSYS="G"),
    "ecliptic": lambda: flat(NESTED, COORDSYS="ECLIPTIC"),
    "ORDERING is missing": lambda: flat(NESTED, None),
    "no HEALPix grid": lambda: flat(NESTED[:-1]),
    "no probability map": lambda: flat(np.linspace(0, 100, len(NESTED))),
    "holds no numbers": lambda: multiorder(UNIQ[:0], DENSITY[:0]),
}


@pytest.mark.parametrize("form", MULTIORDER_FORMS)
def test_every_form_of_a_multiorder_map_reads_the_same(form):
    read, original = parse_skymap(MULTIORDER_FORMS[form]()).skymap, from_multiorder(*CELLS)
    assert overlap(read, original) == pytest.approx(overlap(original, original), rel=1e-5)


@pytest.mark.parametrize("form", FLAT_FORMS)
def test_every_form_of_a_flat_map_reads_the_same(form):
    read, original = parse_skymap(FLAT_FORMS[form]()).skymap, from_nested(NESTED)
    assert overlap(read, original) == pytest.approx(overlap(original, original), rel=1e-5)


@pytest.mark.parametrize("partial", [False, True])
def test_what_healpy_writes(tmp_path, partial):
    healpy.write_map(tmp_path / "map", np.where(RING > 1e-12, RING, healpy.UNSEEN), partial=partial)
    read = parse_skymap((tmp_path / "map").read_bytes())
    assert overlap(read.skymap, from_nested(NESTED)).npo == pytest.approx(1)
    assert read.header.name is None


@pytest.mark.parametrize("cause", REFUSALS)
def test_a_bad_map_is_refused_by_its_cause(cause):
    with pytest.raises(InputError, match=cause):
        parse_skymap(REFUSALS[cause]())


@pytest.mark.parametrize(
    ("card", "detectors"),
    [
        ("H1 L1", ("H1", "L1")),
        ("V1, l1,H1", ("H1", "L1", "V1")),
        ("H1L1", ("H1", "L1")),
        (None, ()),
    ],
)
def test_detectors_however_they_are_separated(card, detectors):
    assert parse_skymap(multiorder(INSTRUME=card)).header.detectors == detectors


def test_a_date_without_a_time_of_day_yields_to_the_mjd():
    header = parse_skymap(multiorder(DATE_OBS="2023-05-18", MJD_OBS=60082.5)).header
    assert header.observed.isoformat() == "2023-05-18T12:00:00+00:00"


def test_the_odd_real_maps(cli):
    result = cli("ingest", public("odd-skymaps/GW150914.bayestar.fits.gz").parent, status=1)
    (improper,) = (line for line in result.stderr.splitlines() if "error" in line)
    assert "not-a-probability" in improper and "probability map" in improper  # noqa: PT018
    assert "S230518h has 2 maps, and uses S230518h.bilby" in result.stderr
    areas = {event["id"]: event["area90_deg2"] for event in cli("events", "--json")}
    assert len(areas) == 8
    assert areas["GW170814"] == pytest.approx(87, abs=1)

    ring, bilby = (
        public("odd-skymaps") / f"S230518h.{name}"
        for name in ("ring-lowres.fits.gz", "bilby.multiorder.fits")
    )
    record = cli("compare", ring, bilby, "--json")
    assert record["npo"] > 0.8
    assert record["delay_s"] is None
    assert cli("events", "--since", "2020-01-05", "--json")[0]["time"] == "2020-01-05T16:24:26.000Z"
