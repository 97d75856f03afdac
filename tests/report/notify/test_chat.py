"""Texts that fit the services which people read."""

import re
from contextlib import closing
from pathlib import Path

import pytest
from astropy.coordinates import SkyCoord
from ligo.skymap.io import read_sky_map
from ligo.skymap.postprocess import crossmatch

from lenspair.archive.database import Database
from lenspair.common.times import now
from lenspair.ingest.pipeline import Pipeline
from lenspair.report.notify.channels import DeliveryError, configured_channels
from lenspair.report.notify.chat import chat_message
from lenspair.report.notify.courier import Courier
from lenspair.report.notify.digest import digest_message
from lenspair.report.notify.messages import message
from lenspair.settings import Settings
from support.alerts import alert, events_of, feed
from support.servers import ChatService
from support.web import serving

SITE = "https://lenspair.observatory.example.org"


@pytest.fixture(scope="module")
def bodies(judge):
    """An alert with 200 candidates, a long digest, and a long notice."""
    with Database("sqlite://") as database:
        crowd = (alert(f"S2501{n:03d}abc", n / 10, (40, 20 + n / 100, 4)) for n in range(200))
        feed(Pipeline(database, judge, score=False), *crowd)
        feed(Pipeline(database, judge, subscribers={"chat": 0}), alert("S250122z", 21))
        with database.transaction() as tx:
            many, digest = tx.outbox.claim("chat", 0).body, digest_message(tx, now(), SITE)
    assert (len(many["new"]), len(digest["text"]) > 2000) == (200, True)
    return many, digest, message("health", text="It is missing alerts. " * 3000)


def accounted_for(text):
    return text.count(" apart") + int(re.search(r"and (\d+) more", text)[1])


@pytest.mark.parametrize("kind", ChatService.KINDS)
def test_everything_arrives_and_so_does_the_next_message(
    kind, bodies, database, cleanup, monkeypatch
):
    service = cleanup.enter_context(closing(ChatService(kind, monkeypatch)))
    (channel,) = configured_channels(Settings(notify=service.target, public_url=SITE))
    with database.transaction() as tx:
        for body in (*bodies, message("test", text="The next one.")):
            tx.outbox.add(channel.name, body)
    Courier(database, channel).deliver_all()
    many, digest, _, last = (text.replace("\xa0", " ") for text in service.texts)
    assert (service.refused, accounted_for(many), accounted_for(digest)) == (0, 200, 200)
    best = f"{SITE}/pairs/{bodies[0]['new'][0]['first']}/S250122z"
    assert [re.search(r"https\S+", text)[0] for text in (many, digest)] == [best, best]
    assert f"more at {SITE}/?event=S250122z" in many
    assert f"more at {SITE}/?since=" in digest
    assert last.endswith("The next one.")


@pytest.mark.parametrize("kind", ChatService.KINDS)
def test_a_refusal_is_told_from_an_outage(kind, cleanup, monkeypatch):
    service = cleanup.enter_context(closing(ChatService(kind, monkeypatch)))
    (channel,) = configured_channels(Settings(notify=service.target))
    for service.status, refused in ((400, True), (404, True), (408, False), (503, False)):
        with pytest.raises(DeliveryError, match=f"HTTP {service.status}") as caught:
            channel.send(message("test", text="Hello."))
        assert caught.value.refused == refused


@pytest.mark.parametrize("limit", [20, 160, 500, 1024, 2000])
def test_no_text_is_over_any_limit(bodies, limit):
    assert all(0 < len("\r\n".join(chat_message(b, SITE, limit))) <= limit for b in bodies)


def test_it_leads_with_the_probability_and_gives_none_for_a_closed_pair(bodies):
    first, second = bodies[0]["new"][:2]
    title, text = chat_message(
        message("candidates") | {"new": [second], "withdrawn": [first]}, None
    )
    lines = text.splitlines()
    assert title == "Lensing candidates: 1 new, 1 withdrawn"
    assert re.match(
        r"new: \w+ and S250122z, [^,]+ apart; probability of lensing [\d.]+% "
        r"if there is one lensed pair for every 2,000 signals;",
        lines[0],
    )
    assert lines[1] == f"withdrawn: {first['first']} and S250122z are no longer a candidate"


def told_in_chat(database, judge, receiver, alerts, then=lambda pipeline: None):
    settings = Settings(notify=receiver.url.replace("http", "json"), public_url=SITE)
    (channel,) = configured_channels(settings)
    pipeline = Pipeline(database, judge, subscribers={channel.name: 0})
    feed(pipeline, *alerts)
    then(pipeline)
    Courier(database, channel).deliver_all()
    return receiver.accepted[0]["message"]


def test_it_says_where_to_look_and_links_to_that_map(database, judge, receiver):
    alerts = alert("A", 0, (40, 18, 4)), alert("B", 1, (40, 22, 4))
    with serving(Settings(), database) as client:
        text = told_in_chat(database, judge, receiver, alerts)
        path = re.search(rf"Map: {SITE}(\S+)", text)[1]
        Path("linked.fits").write_bytes(client.get(path).content)
    ra, dec, area = map(float, re.search(r"RA (\S+)°, Dec (\S+)°.* is (\S+) deg²", text).groups())
    assert (ra, dec) == pytest.approx((40, 20), abs=1)
    linked = read_sky_map("linked.fits", moc=True)
    found = crossmatch(linked, SkyCoord(ra, dec, unit="deg"), contours=[0.9])
    assert (found.offset, *found.contour_areas) == pytest.approx((0, area), rel=0.01, abs=0.01)
    assert "are lensed" not in text


@pytest.mark.parametrize(
    ("fields", "chance"),
    [
        ({"properties": {"HasNS": 0.62}}, "62%"),
        ({"properties": {"HasNS": 1}}, "over 99%"),
        (
            {"properties": None, "classification": {"NSBH": 0.2, "BBH": 0.6, "Terrestrial": 0.2}},
            "25%",
        ),
        ({"properties": None, "classification": None}, "unknown"),
    ],
)
def test_it_gives_each_events_chance_of_a_neutron_star(database, judge, receiver, fields, chance):
    text = told_in_chat(database, judge, receiver, [alert("A"), alert("B", 0.1, **fields)])
    assert f"Chance of a neutron star in each: under 1% and {chance}." in text


def test_it_still_goes_out_if_a_map_has_been_removed_meanwhile(cli, database, judge, receiver):
    def remove_map(_):
        cli("remove", "A", "--map", events_of(database)["A"]["skymap_id"])

    text = told_in_chat(database, judge, receiver, [alert("A"), alert("B", 1)], then=remove_map)
    assert (text[:12], "RA" in text) == ("new: A and B", False)


def test_no_maps_are_multiplied_for_a_program_or_on_an_alerts_time(
    database, judge, receiver, monkeypatch
):
    monkeypatch.delattr("lenspair.sky.skymap.SkyMap.times")
    (webhook,) = configured_channels(Settings(webhook=receiver.url))
    feed(Pipeline(database, judge, subscribers={webhook.name: 0}), alert("A"), alert("B", 1))
    Courier(database, webhook).deliver_all()
    assert receiver.pairs() == {("A", "B")}
