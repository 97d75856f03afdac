import gzip
from itertools import permutations
from pathlib import Path

import numpy as np
import pytest

from lenspair.common.times import parse_time, to_gps
from support.alerts import alert, at, encode, retraction
from support.files import tarred, write
from support.gwosc import VERSIONS, as_csv
from support.masses import weighing
from support.samples import as_hdf5, as_pesummary, as_text, event, table


@pytest.fixture
def two_events(cli):
    records = weighing("S250101a", 0, 30), weighing("S250111a", 10, 30)
    cli("ingest", write("alerts.jsonl", b"\n".join(map(encode, records))))


def test_samples_give_the_mass_and_spin_and_remove_takes_them_back(cli, two_events):
    (before,) = cli("candidates", "--json")
    files = [write(f"{day}/posterior.h5", as_pesummary(run=table(day=day))) for day in (0, 10)]
    said = cli("ingest", *files).stderr
    assert (
        "took 1,000 samples under the label run. Their prior is uniform in component masses" in said
    )
    assert "They are of S250111a." in said
    first = event(cli)
    assert (first["chirp_mass"], first["chirp_mass_from"]) == (pytest.approx(40, 0.01), "samples")
    spin = [first[f"chi_eff{part}"] for part in ("_low", "", "_high")]
    assert spin == pytest.approx([0.27, 0.4, 0.53], abs=0.02)
    (pair,) = cli("candidates", "--json")
    assert pair["spin_bayes_factor"] > 3
    assert pair["mass_bayes_factor"] > 2 * before["mass_bayes_factor"]
    compared = cli("compare", "S250101a", "S250111a").stdout
    assert "the spins agree (×" in compared
    assert "Effective spins: 0.40 (0.2" in compared
    assert cli("ingest", files[0], "--json")["repeated"] == 1

    assert "no one file" in cli("remove", "--samples", "posterior.h5", status=1).stderr
    cli("remove", "--samples", files[0])
    assert (event(cli)["chirp_mass_from"], event(cli)["chi_eff"]) == ("map", None)
    cli("remove", "--samples", "S250111a")
    assert "They stay removed" in cli("ingest", files[0]).stderr
    assert cli("candidates", "--json") == [before]
    for removal in cli("remove", "--json"):
        cli("remove", "--samples", removal["key"], "--restore")
    assert cli("candidates", "--json") == [pair]


@pytest.mark.parametrize(
    ("name", "timed"),
    [
        ("posterior.dat", True),
        ("S250101a/posterior.dat", False),
        ("GW250101_000000_posterior.dat", False),
        ("GW250101.dat", False),  # Only the catalogue knows whose name this is.
    ],
)
def test_the_order_of_arrival_does_not_matter(cli, name, timed):
    commands = [
        ("ingest", write("alert.json", encode(alert("S250101a")))),
        ("ingest", write(name, as_text(table(timed=timed)))),
        ("catalog", write("gwtc.csv", as_csv([VERSIONS[0] | {"name": "GW250101"}]).encode())),
    ]
    states = []
    for number, order in enumerate(permutations(commands)):
        for command in order:
            cli(*command, "--db", f"{number}.db")
        states.append(event(cli, "S250101a", "--db", f"{number}.db"))
    assert states == states[:1] * 6
    assert states[0]["chirp_mass_from"] == "samples"


def test_samples_are_archived_on_either_database(cli, either_url):
    files = write("a.json", encode(alert("S250101a"))), write("a.dat", as_text(table()))
    cli("ingest", *files, "--db", either_url)
    assert event(cli, "S250101a", "--db", either_url)["chi_eff"] == pytest.approx(0.4, abs=0.01)


@pytest.mark.parametrize("packed", [gzip.compress, lambda data: tarred({"a/samples": data})])
@pytest.mark.parametrize("name", ["bilby_result.json", "pesummary.h5", "pesummary.dat"])
def test_samples_may_be_gzipped_or_archived(cli, packed, name):
    data = gzip.decompress((Path(__file__).parents[1] / f"formats/samples/{name}.gz").read_bytes())
    assert cli("ingest", write("in/packed", packed(data)), "--json")["stored"] == 1


def test_a_folder_gives_its_samples_last_and_passes_over_other_tables(cli):
    write("in/a.dat", as_text(table()))
    write("in/b.json", encode(alert("S250101a")))
    write("in/gwtc.csv", as_csv(VERSIONS).encode())
    write("in/strain.hdf5", as_hdf5({"strain/Strain": np.zeros(9)}))
    result = cli("ingest", "in")
    assert "They are of S250101a." in result.stderr
    assert result.stderr.count("left out") == 2
    assert "Stored 2" in result.stdout


@pytest.mark.parametrize(
    ("records", "fate"),
    [
        ([alert("S250102a", 1)], "No event at 2025-01-01T00:00:00"),
        ([alert("S250101a", where=None, kind="EARLYWARNING")], "has no sky map yet"),
        ([alert("S250101a"), retraction("S250101a")], "is retracted"),
    ],
)
def test_samples_that_cannot_be_used_yet_say_why(cli, records, fate):
    cli("ingest", write("alerts.jsonl", b"\n".join(map(encode, records))))
    assert fate in cli("ingest", write("a.dat", as_text(table()))).stderr


def test_flags_place_samples(cli, two_events):
    untimed = write("untimed.dat", as_text(table(timed=False)))
    assert "give --id" in cli("ingest", untimed, status=1).stderr
    assert "They are of S250111a" in cli("ingest", untimed, "--time", at(10)).stderr
    said = cli("ingest", write("late.dat", as_text(table(day=3))), "--id", "S250101a").stderr
    assert "They are of S250101a" in said
    assert "but S250101a is not" in said
    assert "need a bare map" in cli("ingest", untimed, "--id", "A", "--snr", 9, status=1).stderr
    assert "leave out --label" in cli("ingest", "late.dat", "--label", "a", status=1).stderr


def test_of_several_analyses_the_users_choice_counts_and_else_the_longest(cli, two_events):
    long = write("long.h5", as_pesummary(a=table(40), b=table(50)))
    short = write("short.dat", as_text(table(60, count=200)))
    assert "keeps those of" in cli("ingest", long, short).stderr
    for flags, expected in [((long,), 40), ((short, "--use"), 60), ((long, "--label", "b"), 50)]:
        cli("ingest", *flags)
        assert event(cli)["chirp_mass"] == pytest.approx(expected, rel=0.01)


def test_an_override_overrules_the_mass_of_samples_but_not_their_spin(cli):
    cli("ingest", write("a.json", encode(alert("S250101a"))), "--chirp-mass", 20)
    assert "overrules their mass" in cli("ingest", write("a.dat", as_text(table()))).stderr
    state = event(cli)
    assert (state["chirp_mass"], state["chi_eff"]) == pytest.approx((20, 0.4), rel=0.03)


@pytest.mark.parametrize("flags", [(), ("--column", "gps=geocent_time")])
@pytest.mark.parametrize(
    "data",
    [as_text(table(), ","), as_text(table(timed=False)), as_pesummary(run=table())],
    ids=["csv", "untimed", "hdf5"],
)
def test_samples_are_never_taken_for_a_catalogue(cli, data, flags):
    said = cli("catalog", write("GW250101_000000_posterior_samples", data), *flags, status=1).stderr
    assert "posterior samples" in said
    assert "lenspair ingest" in said


def catalogued(cli, *rows):
    """Compare the two events, given each one's mass, its offsets, its spin and that one's error."""
    lines = [
        "gps,chirp_mass_detector,chirp_mass_detector_lower,chirp_mass_detector_upper,"
        "chi_eff,chi_eff_lower,chi_eff_upper"
    ]
    for day, (*mass, spin, error) in zip((0, 10), rows, strict=True):
        lines.append(",".join(map(str, [to_gps(parse_time(at(day))), *mass, spin, error, error])))
    cli("catalog", write("table.csv", "\n".join(lines).encode()))
    return cli("compare", "S250101a", "S250111a", "--json")


def test_a_catalogues_spins_count_if_they_have_bounds(cli, two_events):
    assert catalogued(cli, (40, 5, 5, 0.5, ""), (40, 5, 5, 0.5, 0.1))["spin_bayes_factor"] == 1
    assert catalogued(cli, (40, 5, 5, 0.5, 0.1), (40, 5, 5, 0.5, 0.1))["spin_bayes_factor"] > 10
    assert catalogued(cli, (40, 5, 5, 0.5, 0.1), (40, 5, 5, -0.2, 0.1))["spin_bayes_factor"] < 0.02
    assert [event(cli)[f"chi_eff{end}"] for end in ("_low", "_high")] == pytest.approx([0.4, 0.6])


def test_catalogued_masses_far_outside_each_others_bounds_give_the_least_factor(cli, two_events):
    pair = catalogued(cli, (118, 30, 42, 0.06, 0.39), (41, 7, 9, 0.1, 0.15))
    assert pair["mass_bayes_factor"] == pytest.approx(0.02, rel=0.1)
