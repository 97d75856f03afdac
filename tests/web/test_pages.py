"""What the pages say."""

import html
import io
import re
import zipfile
from dataclasses import replace

import pytest

from lenspair.common.text import format_number
from lenspair.common.times import parse_time
from lenspair.events.alert import Alert, AlertType, Arrival, MapKind, summarize
from lenspair.formats.skymaps import read_skymap
from lenspair.report.comparison import compare_archived
from lenspair.report.joint_pe.known_lenses import known_lenses
from lenspair.report.phrases import mass_phrase, percentage
from lenspair.settings import Settings
from lenspair.web import pages
from support.alerts import HERE, at, events_of, feed
from support.maps import blob, multiorder_fits
from support.masses import weighing
from support.web import serving

SIGNAL, PARTNER = "S250101a", "S250102a"
OTHER_ID, HEADER_NAME = "GW250101_000000", "G123456"


def text_of(response):
    assert response.status_code == 200
    return " ".join(
        html.unescape(re.sub(r"<[^>]+>", " ", response.text.replace("<wbr>", ""))).split()
    )


@pytest.fixture
def client(pipeline, database, cleanup):
    feed(pipeline, weighing(SIGNAL, 0, 30), weighing(PARTNER, 1, 33), weighing("S250103a", 2, 36))
    localization = read_skymap(io.BytesIO(multiorder_fits(blob(*HERE[:2], 3), LOGBSN=None)))
    statement = Alert(
        OTHER_ID,
        AlertType.MAP,
        parse_time(at(90)),
        parse_time(at(0, 0.2)),
        map=replace(summarize(localization), kind=MapKind.MIXED),
        map_name=HEADER_NAME,
        origin="<b>Mixed.fits",
    )
    pipeline.process(Arrival(statement, localization.skymap))
    return cleanup.enter_context(serving(Settings(triage_token="let-me-in"), database))


@pytest.mark.slow
@pytest.mark.parametrize("name", [OTHER_ID, HEADER_NAME])
def test_every_name_of_a_signal_finds_it_in_every_route(client, name):
    for route in (
        "/events/{}",
        "/api/events/{}/alerts",
        "/api/events/{}/skymap.fits",
        "/api/events/{}/plot.png",
        "/api/candidates?event={}",
        "/api/multiplets?event={}",
        f"/pairs/{{}}/{PARTNER}",
        f"/api/pairs/{PARTNER}/{{}}",
        f"/api/pairs/{{}}/{PARTNER}/plot.png",
    ):
        found, expected = (client.get(route.format(each)) for each in (name, SIGNAL))
        assert (found.status_code, found.content) == (200, expected.content), route
        assert found.content != b"[]"
    event = client.get(f"/api/events/{name}").json()
    assert (event["duplicate_of"] or event["id"], event["map_kind"]) == (SIGNAL, "mixed")
    assert f"/pairs/{SIGNAL}/{PARTNER}" in client.get(f"/?event={name}").text
    folder = client.get(f"/api/pairs/{name}/{PARTNER}/follow-up.zip").content
    assert f"{SIGNAL}_{PARTNER}/joint.ini" in zipfile.ZipFile(io.BytesIO(folder)).namelist()

    triage = f"/pairs/{name}/{PARTNER}/triage"
    token = {"Authorization": "Bearer let-me-in"}
    assert client.post(f"/api{triage}", json={"status": "queued"}, headers=token).ok
    assert client.post(triage, data={"status": "running", "token": "let-me-in"}).ok
    verdicts = client.get(f"/api/pairs/{SIGNAL}/{PARTNER}").json()["verdicts"]
    assert [verdict["status"] for verdict in verdicts] == ["queued", "running"]
    assert "the two are one signal" in text_of(client.get(f"/pairs/{name}/{SIGNAL}"))


def test_an_events_page_gives_its_names_its_whole_history_and_the_map_in_use(client):
    text = text_of(client.get(f"/events/{SIGNAL}"))
    assert f"Also called {HEADER_NAME}, {OTHER_ID}" in text
    assert f"{SIGNAL} preliminary" in text
    assert text.count("in use") == 1
    assert re.search(rf"{OTHER_ID} map [\d.]+ catalogue \(Mixed\) <b>Mixed.fits in use", text)


def test_lists_give_masses_probabilities_and_rates(client, database):
    events, pair = events_of(database), client.get("/api/candidates").json()[0]
    first, second = (mass_phrase(events[pair[key]]) for key in ("first", "second"))
    assert first.endswith(", map)")
    assert f"{first} 0.98" in text_of(client.get("/events"))
    listed, rate = text_of(client.get("/")), format_number(pair["false_alarm_rate_per_year"], 2)
    assert f"{percentage(pair['lensing_probability'])} {rate} " in listed
    assert f"{format_number(pair['bayes_factor'])} {first} {second}" in listed


def test_the_pair_page_lists_known_lenses_beside_chance(client, database, judge):
    with database.transaction() as tx:
        known = known_lenses(compare_archived(tx, SIGNAL, PARTNER, judge))
    if known is None:
        pytest.skip("the extra `lenses` is not installed")
    text = text_of(client.get(f"/pairs/{SIGNAL}/{PARTNER}"))
    assert f"holds {len(known.lenses)} of" in text
    assert f"at random would hold {format_number(known.expected_by_chance, 2)}" in text
    assert known.lenses[0].name in text


def test_without_lenscat_the_pair_page_names_the_extra(client, monkeypatch):
    monkeypatch.setattr(pages, "known_lenses", lambda _: None)
    assert "lenses extra" in text_of(client.get(f"/pairs/{SIGNAL}/{PARTNER}"))
