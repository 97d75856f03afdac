"""Texts that fit the services which people read."""

import re
from contextlib import closing

import pytest

from lenspair.archive.database import Database
from lenspair.common.times import now
from lenspair.ingest.pipeline import Pipeline
from lenspair.report.notify.channels import DeliveryError, configured_channels
from lenspair.report.notify.chat import chat_message
from lenspair.report.notify.courier import Courier
from lenspair.report.notify.digest import digest_message
from lenspair.report.notify.messages import message
from lenspair.settings import Settings
from support.alerts import alert, feed
from support.servers import ChatService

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
        r"new: \w+ and S250122z, [^,]+ apart, are lensed with a probability of [\d.]+% "
        r"if there is one lensed pair for every 2,000 signals;",
        lines[0],
    )
    assert lines[1] == f"withdrawn: {first['first']} and S250122z are no longer a candidate"
