"""A table is read as its author meant it, and `catalog` says what it understood."""

import json
import math
from pathlib import Path

import pytest

from lenspair.formats.catalog import read_catalog
from support.alerts import alert, encode
from support.files import write
from support.gwosc import as_community_catalog, as_csv

NAME, GPS = "GW250101_000000", 1419724818.0
ODD_HEADINGS = f"""Event,GPS,rho,Mchirp,Mchirp_errp,Mchirp_errm,z,z_errp,z_errm,far
{NAME},{GPS},21,25,20,-10,0.4,0.1,-0.1,3
"""
SD = math.sqrt(math.log(45 / 15) ** 2 - math.log(1.5 / 1.3) ** 2) / 3.29
FLAGS = "--column", "chirp_mass_source=Mchirp", "--column", "redshift=z"


def only_entry(content, **columns):
    text = content if isinstance(content, str) else json.dumps(content)
    (entry,) = read_catalog(Path(write("table", text.encode())), columns)
    return entry


def event_after(cli, table, *flags):
    cli("ingest", write("alert", encode(alert("S250101a", time="2025-01-01T00:00:00.9Z"))))
    cli("catalog", write("table", table.encode()), *flags)
    return cli("events", "--json")[0]


def test_bounds_follow_the_heading_that_a_flag_names():
    entry = only_entry(ODD_HEADINGS, mchirp="chirp_mass_source", z="redshift")
    assert (entry.name, entry.snr) == (NAME, 21)
    assert (entry.chirp_mass, entry.chirp_mass_sd) == pytest.approx((35, SD))


def test_a_flag_names_a_bound(cli):
    expected = event_after(cli, ODD_HEADINGS, *FLAGS)
    Path("lenspair.db").unlink()
    table = ODD_HEADINGS.replace("Mchirp_errp", "up").replace("Mchirp_errm", "down")
    bounds = "--column", "chirp_mass_source_upper=up", "--column", "chirp_mass_source_lower=down"
    assert event_after(cli, table, *FLAGS, *bounds) == expected
    assert (expected["aliases"], expected["chirp_mass_high"] > 60) == ([NAME], True)


def test_the_columns_taken_and_left_are_printed(cli):
    assert cli("catalog", write("table", ODD_HEADINGS.encode())).stderr.splitlines() == [
        "Columns taken: name=Event, gps=GPS, snr=rho.",
        "Columns left: Mchirp, Mchirp_errp, Mchirp_errm, z, z_errp, z_errm, far.",
    ]
    said = cli("catalog", "table", *FLAGS).stderr
    assert "chirp_mass_source_lower=Mchirp_errm" in said
    assert "Columns left: far." in said


def test_they_are_printed_before_a_refusal_too(cli):
    said = cli("catalog", write("table", f"when,snr\n{GPS},9".encode()), status=1).stderr
    assert "Columns left: when." in said


def test_a_flag_beats_the_usual_heading_and_must_name_a_column(cli):
    table = as_csv([{"gps": GPS, "network_matched_filter_snr": 9, "mine": 12}])
    assert only_entry(table, mine="snr").snr == 12
    error = cli("catalog", "table", "--column", "snr=mien", status=1).stderr
    assert "no column mien, only gps, network_matched_filter_snr, mine" in error


@pytest.mark.parametrize("flags", [(), ("--column", "gps=event")])
def test_a_name_serves_as_the_time(cli, flags):
    event = event_after(cli, f"event,snr,chirp_mass_detector\n{NAME},21,35", *flags)
    assert (event["snr"], event["chirp_mass"]) == (21, pytest.approx(35, rel=0.01))


@pytest.mark.parametrize(
    "document", [{NAME: {"snr": 21}}, [{"id": NAME, "snr": 21}], {"snr": {NAME: 21}}]
)
def test_also_in_json(document):
    entry = only_entry(document)
    assert (entry.name, entry.time.isoformat()) == (NAME, "2025-01-01T00:00:00.500000+00:00")


@pytest.mark.parametrize("name", ["GW250111", "S250111a", "151008"])
@pytest.mark.parametrize("headings", ["name,snr", "name,snr,gps"])
def test_a_name_without_the_time_of_day_is_no_time(headings, name, caplog):
    assert only_entry(f"{headings}\n{name},9\n{NAME},21").snr == 21
    assert "Skipping line 2" in caplog.text


@pytest.mark.parametrize(
    ("ids", "columns"),
    [
        ({"name": NAME + "-v{}"}, {}),
        ({"key": NAME + "-v{}", "commonName": NAME}, {}),
        ({"key": NAME + "-v{}", "commonName": NAME}, {"key": "version"}),
        ({"name": NAME, "version": "v{}.0"}, {}),
    ],
)
def test_a_version_in_the_id_counts(ids, columns, caplog):
    rows = [
        {key: text.format(version) for key, text in ids.items()} | {"gps": gps, "snr": snr}
        for version, gps, snr in ((1, GPS + 0.1, 13), (2, GPS, 12))
    ]
    entry = only_entry(as_csv(rows), **columns)
    assert (entry.name, entry.version, entry.snr, caplog.text) == (NAME, 2, 12, "")


@pytest.mark.parametrize(
    ("second", "warns"),
    [
        ({"snr": 12}, True),
        ({"snr": 12, "name": "GW250101", "gps": GPS + 0.1}, True),
        ({"snr": "", "p_astro": 0.9}, False),
        ({"snr": 12, "version": 2}, False),
        ({"snr": 12, "catalog": "IAS"}, False),
        ({"snr": 12, "name": "GW250101", "gps": GPS + 60}, False),
    ],
)
def test_rows_of_one_event_that_disagree_draw_a_warning(second, warns, caplog):
    first = {"name": NAME, "gps": GPS, "snr": 11}
    read_catalog(Path(write("table", as_csv([first, first | second]).encode())))
    assert ("disagree, and no version says which is right" in caplog.text) == warns


@pytest.mark.parametrize(
    "parts", [("best", "lower_error", "upper_error"), ("median", "lower_05", "upper_95")]
)
def test_gwoscs_schema_for_community_catalogues(parts, caplog):
    entry = only_entry(as_community_catalog(NAME, GPS, parts))
    assert (entry.name, entry.snr, entry.p_astro, caplog.text) == (NAME, 21, 0.9, "")
    assert (entry.chirp_mass, entry.chirp_mass_sd) == pytest.approx((35, SD))
    assert (entry.catalog, entry.is_outside) == ("Example", True)


@pytest.mark.parametrize("errors", [[-10, 20], [20, -10], [10, 20]])
def test_figures_as_best_and_err(errors):
    figures = {
        "GPS": {"best": GPS},
        "snr": {"best": 21},
        "chirp_mass_source": {"best": 25, "err": errors},
        "redshift": {"best": 0.4, "err": 0.1},
    }
    described = {heading: {"name": "A column", "sigfig": 3} for heading in figures}
    entry = only_entry({"datadict": described, "data": {NAME: figures}})
    assert (entry.name, entry.snr) == (NAME, 21)
    assert (entry.chirp_mass, entry.chirp_mass_sd) == pytest.approx((35, SD))
