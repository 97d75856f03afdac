"""``ingest`` of several files about one signal: which map and which mass it ends up with."""

import pytest

from support.alerts import ELSEWHERE, HERE, alert, at, encode, retraction
from support.files import bare, write
from support.maps import public

BINS = {"bin_edges": [11, 22, 44], "probabilities": [0, 1]}
WIDTHS = {"IMRPhenomXPHM": 3, "Mixed": 5, "SEOBNRv4PHM": 9}


def events(cli):
    return {event["id"]: event for event in cli("events", "--json")}


def release():
    """Write a catalogue's maps of one event, of which Mixed is not the last."""
    return {
        label: bare(
            f"maps/IGWN-GWTC3p0-v2-GW250101_000000_PEDataRelease_cosmo_reweight_C01:{label}.fits",
            where=(40, 20, width),
            LOGBSN=None,
            DATE=at(100 + width)[:-1],
        )
        for label, width in WIDTHS.items()
    }


def assert_uses(cli, path):
    mine, of_file = cli("compare", "GW250101_000000", path, "--json")["events"]
    assert mine["skymap_id"] == of_file["skymap_id"]


def test_the_mixed_map_is_used_and_named_until_the_user_chooses_another(cli):
    files = release()
    said = cli("ingest", "maps").stderr
    assert "GW250101_000000 has 3 maps, and uses IGWN" in said
    assert "C01:Mixed.fits" in said
    assert "--use" in said
    assert_uses(cli, files["Mixed"])

    assert "C01:SEOBNRv4PHM.fits" in cli("ingest", files["SEOBNRv4PHM"], "--use").stderr
    cli("ingest", "maps")
    assert_uses(cli, files["SEOBNRv4PHM"])


def test_a_catalogues_map_replaces_the_alerts_under_its_other_name(cli):
    first = write("a.json", encode(alert("S250101a", where=ELSEWHERE)))
    second = write("b.json", encode(alert("S250102a", 1, HERE)))
    assert cli("ingest", first, second, "--json")["candidates"] == 0
    result = cli("ingest", bare("GW250101_000000_Mixed.fits"))
    assert "S250101a has 2 maps, and uses GW250101_000000_Mixed.fits" in result.stderr
    assert "Open candidates: 1" in result.stdout

    result = cli("ingest", first, "--use")
    assert "uses that of the PRELIMINARY alert" in result.stderr
    assert "Open candidates: 0" in result.stdout


def test_alerts_that_follow_each_other_need_no_word_on_their_maps(cli):
    alerts = [alert("S1", where=ELSEWHERE), alert("S1", kind="INITIAL", after_s=900)]
    path = write("a.json", encode(alerts))
    assert cli("ingest", path).stderr == ""
    assert "this has 2" in cli("ingest", path, "--use", status=1).stderr


@pytest.mark.parametrize("name", ["S250101abayestar.multiorder.fits", "G500001.fits", "x.fits"])
def test_a_map_of_a_retracted_event_gives_no_candidate_under_any_name(cli, name):
    bare(f"in/{name}")
    bare("in/S250102bbayestar.multiorder.fits", 1, OBJECT="G500777")
    assert cli("ingest", "in", "--json")["candidates"] == 1
    write("in/alerts.json", encode([alert("S250101a"), retraction("S250101a")]))
    assert cli("ingest", "in", "--json")["candidates"] == 0
    assert {"S250101a", "S250102b"} <= events(cli).keys()


@pytest.mark.parametrize("where", [HERE, ELSEWHERE], ids=["the same cells", "other cells"])
def test_a_map_never_joins_its_names_event_at_another_time(cli, where):
    bare("in/a.fits", 0, OBJECT="run7")
    bare("in/b.fits", 10, where, OBJECT="run7")
    bare("in/c.fits", 20, OBJECT="run8")
    (error,) = cli("ingest", "in", status=1).stderr.splitlines()
    assert all(words in error for words in ("b.fits", "2025-01-01", "2025-01-11", "--id"))
    assert [event["time"][:10] for event in events(cli).values()] == ["2025-01-01", "2025-01-21"]


@pytest.mark.parametrize("name", ["S250101a.fits", "alerts.json"])
def test_the_users_chirp_mass_outlasts_later_files(cli, name):
    bare("S250101a.fits")
    write("alerts.json", encode([alert("S250101a"), alert("S250101a", after_s=300)]))
    cli("ingest", name, "--chirp-mass", 31.5)
    cli("ingest", ".", write("S250101a.mchirp_source.json", encode(BINS)))
    event = events(cli)["S250101a"]
    assert (event["chirp_mass"], event["chirp_mass_from"]) == (pytest.approx(31.5, 0.02), "user")


def test_a_chirp_mass_must_be_possible_and_of_one_event(cli):
    two = write("two.json", encode([alert("S1"), alert("S2", 1)]))
    assert "several events" in cli("ingest", two, "--chirp-mass", 30, status=1).stderr
    for mass in ("0", "nan", "1e9"):
        assert "solar masses" in cli("ingest", bare("a"), "--chirp-mass", mass, status=1).stderr
    assert events(cli) == {}


@pytest.mark.parametrize("order", [["in"], ["in/bins", "in/maps"], ["in/maps", "in/bins"]])
@pytest.mark.parametrize("name", ["mchirp_source.json", "mchirp_source_PE.json"])
def test_bins_give_the_mass_before_or_after_their_map(cli, order, name):
    bare("in/maps/S250101a.fits", DISTMEAN=2000.0, DISTSTD=500.0)
    write(f"in/bins/S250101a.{name}", encode(BINS))
    for path in order:
        cli("ingest", path)
    event = events(cli)["S250101a"]
    assert event["chirp_mass_from"] == "bins"
    assert 22 < event["chirp_mass"] < 44 * 1.5
    assert cli("ingest", "in", "--json")["stored"] == 0


def test_compare_takes_what_lies_beside_a_map_as_ingest_does(cli):
    path = bare("S250101a/bayestar.fits", DISTMEAN=2000.0)
    write("S250101a/p_astro.json", encode({"BBH": 0.6, "Terrestrial": 0.4}))
    write("S250101a/mchirp_source.json", encode(BINS))
    cli("ingest", "S250101a")
    stored = events(cli)["S250101a"]
    read = cli("compare", path, bare("b.fits", 1), "--json")["events"][0]
    assert (stored["p_astro"], stored["chirp_mass_from"]) == (pytest.approx(0.6), "bins")
    assert (read["p_astro"], read["chirp_mass"]) == (stored["p_astro"], stored["chirp_mass"])


def test_the_real_files_of_bins(cli):
    assert cli("ingest", public("mass-bins"), "--json")["stored"] == 9
