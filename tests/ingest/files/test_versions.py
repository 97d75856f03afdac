"""Without a notice, GraceDB's version orders an event's maps, and the header's date comes last."""

from itertools import permutations
from pathlib import Path
from shutil import copy

import pytest

from support.alerts import alert, at
from support.files import as_voevent, bare, write
from support.maps import public

NAME = "S250101a/bayestar.multiorder.fits"


def version(ending, distance, made_s=None, **cards):
    date = made_s and at(seconds=made_s)[:-1]
    return bare(NAME + ending, DISTMEAN=distance, DISTSTD=300.0, DATE=date, **cards)


def event(cli):
    (found,) = cli("events", "--json")
    return found


@pytest.mark.parametrize(("older", "newer"), [(",0", ",1"), (",2", ",10"), (",0", "")])
@pytest.mark.parametrize("dates", [(25, 19), (19, 19), (19, 25), (None, None)])
def test_the_higher_version_wins_whatever_the_dates(cli, older, newer, dates):
    version(older, 1500.0, dates[0])
    version(newer, 2500.0, dates[1], INSTRUME="H1,L1,V1")
    assert f"uses bayestar.multiorder.fits{newer}." in cli("ingest", "S250101a").stderr
    assert (event(cli)["distance_mpc"], event(cli)["detectors"]) == (2500, ["H1", "L1", "V1"])


@pytest.mark.parametrize("order", list(permutations(range(3))))
def test_a_copy_without_a_version_is_known_by_its_twin_in_any_order(cli, order):
    files = version("", 1500.0, 25), version(",0", 1500.0, 25), version(",1", 2500.0, 19)
    for place in order:
        cli("ingest", files[place])
    assert event(cli)["distance_mpc"] == 2500


def test_other_files_go_by_their_dates(cli):
    version(",7", 1500.0, 19)
    bare("S250101a/bayestar.offline.fits,0", DISTMEAN=2500.0, DATE=at(seconds=900)[:-1])
    cli("ingest", "S250101a")
    assert event(cli)["distance_mpc"] == 2500


@pytest.mark.parametrize(("kind", "distance"), [("PRELIMINARY", 2500), ("INITIAL", 1500)])
def test_a_higher_version_whose_notice_is_missing_yields_only_to_a_vetted_map(cli, kind, distance):
    version(",0", 1500.0, 25)
    version(",1", 2500.0, 19)
    record = alert("S250101a", kind=kind, skymap_filename="bayestar.multiorder.fits,0")
    write("S250101a/notice.xml", as_voevent(record))
    cli("ingest", "S250101a")
    assert event(cli)["distance_mpc"] == distance


def test_a_real_event_whose_first_map_has_the_latest_date(cli):
    Path("S230806ak").mkdir()
    for number, trigger in enumerate(("G422116", "G422113", "G422114")):
        real = public(f"skymaps-by-pipeline/S230806ak.{trigger}.bayestar.fits.gz")
        copy(real, f"S230806ak/bayestar.fits.gz,{number}")
    cli("ingest", "S230806ak")
    assert event(cli)["area90_deg2"] == pytest.approx(3749, rel=0.002)
