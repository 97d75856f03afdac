import gzip
import io
import json
import math
from pathlib import Path

import pytest
from astropy.table import Table

from lenspair.errors import InputError
from lenspair.formats import limits
from lenspair.formats.catalog import read_catalog
from support.alerts import alert, encode
from support.gwosc import VERSIONS, as_csv, as_v1, as_v2
from support.maps import public

TABLE = """name,gps,version,network_matched_filter_snr
GW250101_000000,1419724818.1,2,17.5
GW250101_000000,1419724818.1,1,16.0
GW250101_000000,1419724818.1,3,
GW250111_000000,1420588818.0,1,9.25
"""


def read(text, encoding="utf-8"):
    Path("table.csv").write_bytes(text.encode(encoding))
    return {
        entry.name: (entry.time.isoformat(), entry.snr) for entry in read_catalog(Path("table.csv"))
    }


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (TABLE, "utf-8-sig"),
        (TABLE.replace(",", "\t").replace("\n", "\r\n"), "utf-16"),
        (TABLE.replace(",", ";").replace(".", ","), "utf-8"),
        (f"sep=,\nÉvénements\n\n{TABLE},,,\n", "cp1252"),
        (TABLE.replace("1419724818.1", '"1,419,724,818.10"').replace("gps", " GPS "), "utf-8"),
        (TABLE.replace("\n", "\r").replace(",3,", ",3,N/A"), "utf-8"),
    ],
)
def test_the_highest_version_with_an_snr_however_the_table_was_saved(text, encoding):
    assert read(text, encoding) == {
        "GW250101_000000": ("2025-01-01T00:00:00.100000+00:00", 17.5),
        "GW250111_000000": ("2025-01-11T00:00:00+00:00", 9.25),
    }


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("1420588818.0", "1.42E+09", "line 5.*lost its last digits"),
        ("9.25", "loud", "line 5.*'loud'"),
        ("9.25", "9,25", "more cells"),
        ("9.25", ",9.25", "line 5.*more cells"),
        (TABLE.split()[0], "a,b,c,d", "not a table with a heading such as gps"),
        pytest.param(TABLE, "", "it is empty", id="empty"),
    ],
)
def test_a_damaged_table_is_refused(old, new, cause):
    with pytest.raises(InputError, match=cause):
        read(TABLE.replace(old, new))


def test_catalogued_snrs_replace_estimates_whichever_comes_first(cli):
    Path("table.csv").write_text(TABLE)
    for name, day in (("early", 0), ("late", 10), ("other", 20)):
        Path(name).write_bytes(encode(alert(name, day)))
    cli("ingest", "early", "other")
    before = cli("candidates", "--json")[0]["sky_bayes_factor_threshold"]
    assert cli("catalog", "table.csv", "--json")["matched"] == 1
    assert cli("candidates", "--json")[0]["sky_bayes_factor_threshold"] != before
    cli("ingest", "late")
    events = cli("events", "--json")
    assert [event["snr_source"] for event in events] == ["catalog", "catalog", "logbsn"]
    assert [event["snr"] for event in events[:2]] == [17.5, 9.25]


def test_the_real_table(cli):
    cli("ingest", public("skymaps/S230529ay.bayestar.multiorder.fits.gz"))
    cli("catalog", public("catalog/gwosc-event-versions.csv"))
    assert cli("events", "--json")[0]["snr"] == 11.6


def entries(content):
    text = content if isinstance(content, str | bytes) else json.dumps(content)
    Path("table").write_bytes(text if isinstance(text, bytes) else text.encode())
    return {entry.name: entry for entry in read_catalog(Path("table"))}


def one(**cells):
    return entries(as_csv([{"name": "GW1", "gps": 1419724818.1, "snr": 9, **cells}]))["GW1"]


def test_the_highest_version_is_filled_from_lower_ones():
    heavy, light = (entries(as_csv(VERSIONS))[n] for n in ("GW250101_000000", "GW250111_000000"))
    assert (heavy.version, heavy.snr, heavy.p_astro) == (3, 17.5, 0.0)
    assert (heavy.detectors, heavy.gracedb_id) == (("H1", "L1"), "S250101a")
    assert heavy.chirp_mass == pytest.approx(30 * 1.5)
    in_source_frame, of_redshift = math.log(36 / 25) / 3.29, math.log(1.7 / 1.35) / 3.29
    assert heavy.chirp_mass_sd == pytest.approx(math.sqrt(in_source_frame**2 - of_redshift**2))
    assert (light.snr, light.chirp_mass) == (None, 2.026)
    assert light.chirp_mass_sd == pytest.approx(0.004 / 2.026 / 3.29, rel=1e-4)


@pytest.mark.parametrize(
    "document",
    [
        {"events": as_v1(VERSIONS)},
        as_v1(VERSIONS),
        {"next": None, "results": as_v2(VERSIONS)},
        as_v2(VERSIONS)[::-1],
        [{"results": as_v2(VERSIONS[:2])}, {"results": as_v2(VERSIONS[2:])}],
    ],
    ids=["v1", "v1 events", "v2", "v2 results", "v2 pages"],
)
def test_json_says_the_same_as_csv(document, caplog):
    assert entries(document) == entries(as_csv(VERSIONS))
    assert len(entries(document)) == 2
    assert not caplog.text


def test_one_page_of_many_is_read_with_a_warning(caplog):
    assert entries({"next": "http://127.0.0.1/?page=2", "results": as_v2(VERSIONS)})
    assert "only one page" in caplog.text


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (json.dumps(as_v1(VERSIONS))[:150], "cut off"),
        ('{"detail": "Not found."}', "lists no events"),
        ("[" * 100_000, "nested deeper"),
        ('[{"name": "GW1", "gps": [1], "snr": 9}]', "event 'GW1'.*not a GPS time"),
        ('[{"name": "GW1", "gps": 1419724818}]', "no event has both"),
        ("<html>Bad gateway</html>", "an HTML page"),
        ('<?xml version="1.0"?><VOTABLE/>', "an XML document"),
        ('// Events\n{"columns": ["name", "gps", "snr", "far"]}', "a comment or a code fence"),
        ("[[1419724818, 9]]", "JSON lists no events as objects"),
        ("name gps snr\nA 1419724818\nB 1420588818 9", "spaces, but do not line up"),
        ("gps snr\n1.41972e+09 9", "lost its last digits"),
        ("name,snr\nGW250101,9", "no event has both"),
    ],
    ids=lambda value: value[:20],
)
def test_other_documents_are_refused(text, cause):
    with pytest.raises(InputError, match=cause):
        entries(text)


@pytest.mark.parametrize("given", [0, -45, "heavy", "inf", 4.5, 4500])
def test_an_absurd_chirp_mass_gives_way_to_the_source_mass(given, caplog):
    assert one(chirp_mass=given, chirp_mass_source=30, redshift=0.5).chirp_mass == 45
    assert "Ignoring chirp_mass in line 2" in caplog.text


def test_a_source_mass_is_never_taken_for_a_detector_frame_one():
    assert one(chirp_mass_source=30).chirp_mass is None


def test_the_error_of_a_mass_needs_its_bounds():
    source = {"chirp_mass_source": 8, "chirp_mass_source_lower": -0.3}
    redshift = {"redshift": 0.2, "redshift_lower": -0.06, "redshift_upper": 0.06}
    assert one(**source, **redshift).chirp_mass_sd is None
    assert one(**source, **redshift, chirp_mass_source_upper=0.3).chirp_mass_sd == 0


@pytest.mark.parametrize(
    ("cell", "p_astro"), [(">0.99", 0.99), ("75%", 0.75), ("0,5", 0.5), (75, None), ("--", None)]
)
def test_p_astro_as_people_write_it(cell, p_astro):
    assert one(p_astro=cell).p_astro == p_astro


def test_the_real_json_agrees_with_the_real_table():
    table, gwtc = (
        {entry.name: entry for entry in read_catalog(public(f"catalog/{name}"))}
        for name in ("gwosc-event-versions.csv", "gwtc-5.0.json")
    )
    assert (len(gwtc), sum(entry.chirp_mass is not None for entry in gwtc.values())) == (391, 282)
    assert gwtc["GW150914"].chirp_mass == pytest.approx(30.7, rel=0.02)
    assert gwtc["GW230529_181500"].gracedb_id == "S230529ay"
    both = [n for n in gwtc.keys() & table.keys() if gwtc[n].version == table[n].version]
    assert len(both) == 80
    for name in both:
        assert table[name].chirp_mass == pytest.approx(gwtc[name].chirp_mass)


@pytest.mark.parametrize("lower", ["-5", "−5,0", "(5)", "5-", "5"])
def test_a_lower_bound_however_its_sign_is_written(lower):
    entry = one(chirp_mass=30, chirp_mass_lower=lower, chirp_mass_upper="+6")
    assert entry.chirp_mass_sd == pytest.approx(math.log(36 / 25) / 3.29)


COMPONENTS = {"mass_1_source": 36, "mass_2_source": 29}


@pytest.mark.parametrize(
    ("cells", "warning"),
    [
        ({"chirp_mass": 28.1, "chirp_mass_source": 28.1, "redshift": 0.4}, "as source-frame"),
        ({"chirp_mass": 28.1, **COMPONENTS, "redshift": 0.4}, "as source-frame"),
        ({"chirp_mass": 28.1, **COMPONENTS, "luminosity_distance": 2240}, "as source-frame"),
        ({"chirp_mass": 39.3, **COMPONENTS, "redshift": 0.4}, ""),
        ({"chirp_mass": 39.3, **COMPONENTS}, ""),
        ({"chirp_mass": 39.3, "redshift": 0.4}, "--column chirp_mass_source=chirp_mass"),
        ({"chirp_mass_detector": 39.3, "chirp_mass": 28.1}, ""),
        ({"mass_1_detector": 50.4, "mass_2_detector": 40.6}, ""),
        ({"chirp_mass_source": 28.1, "luminosity_distance": 2240}, ""),
        ({"chirp_mass_source": 28.1, "luminosity_distance": "2,240.0"}, ""),
        ({"chirp_mass_source": 28.1, "luminosity_distance": "2,240"}, ""),
        ({"chirp_mass_detector": "39,300"}, ""),
        ({"chirp_mass_source": 28.1, "luminosity_distance": "2\xa0240,0"}, ""),
        ({**COMPONENTS, "redshift": 0.4}, ""),
    ],
)
def test_the_detector_frame_mass_from_whatever_the_row_gives(cells, warning, caplog):
    assert one(**cells).chirp_mass == pytest.approx(39.3, rel=0.003)
    assert warning in caplog.text
    assert len(caplog.records) == bool(warning)


def test_rows_that_cannot_show_their_frame_follow_those_that_can():
    row = {"gps": 1419724818, "chirp_mass": 20, "redshift": 0.5}
    table = as_csv([row | {"name": "A", "chirp_mass_source": 20}, row | {"name": "B"}])
    assert [entry.chirp_mass for entry in entries(table).values()] == [30, 30]


@pytest.mark.parametrize(
    "cells",
    [
        COMPONENTS,
        {"chirp_mass": 28.1, "chirp_mass_source": 28.1},
        {"chirp_mass_source": 28.1, "luminosity_distance": 2.24},
    ],
)
def test_masses_that_give_no_chirp_mass_are_named(cells, caplog):
    assert one(**cells).chirp_mass is None
    assert "No chirp mass comes of the masses in line 2" in caplog.text


def catalogued(cli, *tables, flags=()):
    Path("alert").write_bytes(encode(alert("S250101a")))
    cli("ingest", "alert")
    for table in tables:
        Path("table").write_text(as_csv([{"gps": 1419724818, **row} for row in table]))
        cli("catalog", "table", *flags)
    (event,) = cli("events", "--json")
    return event["snr"], pytest.approx(event["chirp_mass"], rel=0.05), event["p_astro"]


def test_a_flag_says_what_a_column_holds(cli):
    flags = ["--column", "chirp_mass_source=Chirp Mass", "--column", "snr=rho"]
    table = [{"rho": 15, "Chirp Mass": 20, "redshift": 0.5, "p_astro": 0.9}]
    assert catalogued(cli, table, flags=flags) == (15, 30, 0.9)
    assert "NAME=HEADING" in cli("catalog", "table", "--column", "weight=Mc", status=2).stderr


OWN = {"name": "GW250101", "version": 1, "snr": 12, "chirp_mass": 30, "p_astro": 0.99}
OTHER = {"name": "GW250101", "version": 2, "snr": 9, "chirp_mass": 60, "p_astro": 0.6}
GWTC, IAS = OWN | {"catalog": "GWTC-3-confident"}, OTHER | {"catalog": "IAS-O3a"}


@pytest.mark.parametrize(
    "tables",
    [
        [[OWN, OTHER | {"name": "GW250101_000000", "version": ""}]],
        [[GWTC, IAS]],
        [[GWTC], [IAS]],
        [[IAS], [GWTC]],
        [[GWTC], [IAS | {"version": 1}]],
        [[IAS | {"name": "GW250101_000000"}], [GWTC]],
        [[OWN, OTHER], [GWTC, IAS]],
    ],
    ids=["no version", "together", "after", "before", "same version", "longer name", "mended"],
)
def test_outside_rows_and_rows_without_a_version_yield(cli, tables):
    assert catalogued(cli, *tables) == (12, 30, 0.99)


def test_an_outside_row_counts_where_the_collaborations_have_none(cli):
    assert catalogued(cli, [IAS]) == (9, 60, 0.6)


def test_an_entry_names_its_catalogue():
    (entry,) = entries(
        {"GW1-v1": {"GPS": 1419724818, "snr": 9, "catalog.shortName": "4-OGC"}}
    ).values()
    assert (entry.catalog, entry.is_outside) == ("4-OGC", True)
    assert not one(catalog="O3_Discovery_Papers").is_outside


BY_COLUMN = {
    "name": ["A", "B"],
    "gps": [1419724818.1, 1420588818.0],
    "snr": [15.0, 9.0],
    "chirp_mass_source": [28.1, math.nan],
    "luminosity_distance": [2240.0, 100.0],
}
BY_ROW = [dict(zip(BY_COLUMN, row, strict=True)) for row in zip(*BY_COLUMN.values(), strict=True)]


def written(layout):
    text = io.StringIO()
    Table(BY_COLUMN).write(text, format=f"ascii.{layout}")
    return text.getvalue()


def ecsv(**options):
    table, text = Table(BY_COLUMN, masked=True), io.StringIO()
    table["luminosity_distance"] /= 1000
    table["luminosity_distance"].unit = "Gpc"
    table["chirp_mass_source"].mask = [False, True]
    table.write(text, format="ascii.ecsv", **options)
    return text.getvalue()


ASTROPY = ["basic", "commented_header", "fixed_width", "fixed_width_two_line", "ipac", "mrt", "rst"]
LAYOUTS = {
    "ECSV": ecsv(),
    "ECSV in UTF-16": ecsv(delimiter=",").replace("\n", "\r\n").encode("utf-16"),
    "gzip": gzip.compress(as_csv(BY_ROW).encode()),
    "lists": BY_COLUMN,
    "pandas": {name: dict(enumerate(cells)) for name, cells in BY_COLUMN.items()},
    "gps_time": json.dumps(BY_ROW).replace("gps", "gps_time"),
    "JSON Lines": "\n".join(map(json.dumps, BY_ROW)),
    "split": {"columns": list(BY_COLUMN), "data": [list(row.values()) for row in BY_ROW]},
    "split with an index": {
        "columns": list(BY_COLUMN)[1:],
        "index": BY_COLUMN["name"],
        "data": [list(row.values())[1:] for row in BY_ROW],
    },
    "spaces under a title": "Events of the year\n" + written("basic"),
    "a title full of headings": "name gps snr redshift version catalog\n" + as_csv(BY_ROW),
    "Markdown": written("fixed_width").replace("\n", "\n" + "|---" * 5 + "|\n", 1),
    **{layout: written(layout) for layout in ASTROPY},
}


@pytest.mark.parametrize("content", LAYOUTS.values(), ids=LAYOUTS)
def test_other_formats_say_the_same_as_csv(content):
    assert entries(content) == entries(as_csv(BY_ROW))
    assert entries(content)["A"].chirp_mass == pytest.approx(39.3, rel=0.003)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"PK\3\4\0\0[Content_Types].xml", "spreadsheet"),
        (gzip.compress(TABLE.encode())[:-20], "cut off"),
        (ecsv()[:-12], "ECSV is cut off or invalid"),
    ],
    ids=["xlsx", "gzip", "ECSV"],
)
def test_what_cannot_be_read_is_named(content, cause):
    with pytest.raises(InputError, match=cause):
        entries(content)


@pytest.mark.parametrize("limit", ["CATALOG_BYTES", "CATALOG_CELLS", "CATALOG_ROWS"])
def test_a_table_past_a_limit_is_refused(monkeypatch, limit):
    monkeypatch.setattr(limits, limit, 3)
    with pytest.raises(InputError, match="limit"):
        entries(TABLE)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("name gps snr" + " x" * 30_000 + "*x\nGW250101 1419724818 9\n", "more columns"),
        ("Bytes Format Units Label\n" + " 1- 15 A15 odd name gps\n" * 2000, "more columns"),
    ],
    ids=["a long line", "many units"],
)
def test_a_table_that_would_take_astropy_hours_is_refused(text, cause):
    (path := Path("table.txt")).write_text(text)
    with pytest.raises(InputError, match=cause):
        read_catalog(path)
