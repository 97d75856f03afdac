"""A map in a file gives the mass that its alert would, to `ingest` and to `compare`."""

import math

import pytest

import lenspair
from lenspair.formats.alerts import parse_mass_bins
from lenspair.ingest.files.sidecars import parse_bins_file
from support.alerts import HERE, alert, at, encode
from support.files import bare, write
from support.masses import EDGES, bins_for

BAYESTAR = {"LOGBSN": 60.0, "DISTMEAN": 900.0, "DISTSTD": 250.0}


def event(cli, *paths):
    cli("ingest", *paths)
    return cli("events", "--json")[0]


def one_bin(lower_edge):
    return {"bin_edges": EDGES, "probabilities": [float(e == lower_edge) for e in EDGES[:-1]]}


@pytest.mark.parametrize(
    ("path", "said_by", "source"),
    [
        ("S250101a/EARLYWARNING/bayestar.fits", None, None),
        ("S250101a/20250101T000000_earlywarning/bayestar.fits", None, None),
        ("S250101a_early_warning.fits", None, None),
        ("S250101a.fits", "its alert", "class"),
        ("S250101a.fits", "its date", "class"),
        ("early-warning-study/S250101a.fits", None, "map"),
    ],
)
def test_an_early_warnings_map_is_never_read_for_mass(cli, path, said_by, source):
    bare(f"in/{path}", **BAYESTAR, DATE=at(seconds=-9 if said_by == "its date" else 9)[:-1])
    if said_by:
        where = HERE if said_by == "its alert" else None
        record = alert("S250101a", 0, where, "EARLYWARNING", after_s=-5, cards=BAYESTAR)
        write("in/a.json", encode(record))
    assert event(cli, "in")["chirp_mass_from"] == source


@pytest.mark.parametrize("older", [",0", ",1"])
@pytest.mark.parametrize("stem", ["mchirp_source", "mchirp_source_PE"])
def test_bins_without_a_version_are_the_newest(cli, stem, older):
    bare("S250101a/bayestar.fits", **BAYESTAR)
    write(f"S250101a/{stem}.json{older}", encode(one_bin(11)))
    assert event(cli, "S250101a")["chirp_mass"] < 22
    write(f"S250101a/{stem}.json", encode(one_bin(22)))
    assert event(cli, "S250101a")["chirp_mass"] > 25


def test_the_bins_beside_cwbs_map_are_not_redshifted(cli):
    bare("S250101a/cwb.multiorder.fits", LOGBSN=None)
    write("S250101a/mchirp_source.json", encode(one_bin(22)))
    assert event(cli, "S250101a")["chirp_mass"] == pytest.approx(31.1, rel=0.01)


@pytest.mark.parametrize("nothing", [math.nan, None])
def test_a_bin_of_nan_is_empty_only_if_the_others_hold_everything(nothing):
    def bins(*probabilities):
        return {"bin_edges": [11, 22, 44], "probabilities": probabilities}

    assert parse_mass_bins(bins(nothing, 1)).probabilities == (0, 1)
    assert parse_mass_bins(bins(nothing, 0.4)) is None
    assert parse_bins_file(encode(bins(nothing, nothing)), "mchirp_source.json") is None


def test_compare_takes_the_bins_beside_a_file_as_ingest_does(cli):
    files = bare("S250101a/Bilby.fits", **BAYESTAR | {"LOGBSN": None}), bare("S250102a.fits", 1)
    write("S250101a/mchirp_source_PE.json", encode(bins_for(39, 900)))
    cli("ingest", *files)
    by_file, by_id = (
        cli("compare", *names, "--json")["events"][0] for names in (files, ("S250101a", "S250102a"))
    )
    assert (by_file["chirp_mass"], by_file["chirp_mass_from"]) == (by_id["chirp_mass"], "bins")


def test_reach_counts_in_an_archive_as_it_does_for_files(cli):
    files = bare("S250101a.fits", **BAYESTAR), bare("S250102a.fits", 1, **BAYESTAR)
    reach = {"O4b": {"H1": 600, "L1": 600}}
    cli("ingest", *files)
    with lenspair.open_archive() as archive:
        usual, moved = (
            archive.compare("S250101a", "S250102a", **settings).mass_bayes_factor
            for settings in ({}, {"reach": reach})
        )
    assert moved == pytest.approx(lenspair.compare(*files, reach=reach).mass_bayes_factor)
    assert moved != pytest.approx(usual, rel=0.05)
