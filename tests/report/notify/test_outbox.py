"""Messages that a receiver refuses, and what a user can do with them."""

import json

import pytest

from lenspair.archive.database import Database
from lenspair.ingest.pipeline import Pipeline
from lenspair.report.notify.channels import configured_channels, subscribers
from lenspair.report.notify.courier import Courier
from lenspair.report.notify.overtaking import claim_next
from lenspair.settings import Settings
from support.alerts import ELSEWHERE, HERE, alert, feed

PLACES = {"new": HERE, "updated": (40, 29, 4), "withdrawn": ELSEWHERE}


@pytest.fixture
def say(cleanup, either_url, judge, receiver, monkeypatch):
    """Move B so that this becomes of its pair with A, and have the webhook answer with a status."""
    monkeypatch.setenv("LENSPAIR_DB", either_url)
    monkeypatch.setenv("LENSPAIR_WEBHOOK", receiver.url)
    database = cleanup.enter_context(Database(either_url))
    channels, ages = configured_channels(Settings(webhook=receiver.url)), iter(range(60, 999))
    pipeline = Pipeline(database, judge, subscribers=subscribers(channels))
    feed(pipeline, alert("A"))

    def move(news, status=200, name="B"):
        receiver.status = status
        feed(pipeline, alert(name, ord(name) - ord("A"), PLACES[news], after_s=next(ages)))
        pipeline.tell_closings()
        Courier(database, channels[0]).deliver_all()

    move.database, move.channel = database, channels[0].name
    return move


def test_a_refused_message_is_set_aside_until_it_is_retried(say, receiver, cli):
    say("new", 403)
    while (listed := cli("outbox", "--retry", "--json"))[0]["attempts"] < 3:
        assert listed[0]["state"] == "failing"
    assert [(each["state"], each["event"], each["new"]) for each in listed] == [
        ("set aside", "B", 1)
    ]
    assert "HTTP 403" in cli("outbox").stdout
    assert cli("status", "--json")["outbox"][0]["set_aside"] == 1
    assert "HTTP 403. It keeps refusing 1, now set aside" in cli("status").stdout
    assert json.loads(cli("outbox", "--show", listed[0]["id"]).stdout)["new"][0]["first"] == "A"
    say("new", name="C")
    assert [body["event"] for body in receiver.bodies()] == ["C"]
    assert cli("outbox", "--retry", "--json") == []
    assert len(receiver.held()) == 3
    assert "no message" in cli("outbox", "--discard", listed[0]["id"], status=1).stderr


@pytest.mark.parametrize("discarded", [False, True])
@pytest.mark.parametrize(
    ("heard", "refused", "then", "story"),
    [
        ([], "new", "updated", ["new"]),
        ([], "new", "withdrawn", []),
        (["new"], "updated", "withdrawn", ["new", "withdrawn"]),
        (["new"], "withdrawn", "new", ["new", "updated"]),
    ],
)
def test_a_later_message_speaks_for_one_that_it_passes(
    say, receiver, cli, heard, refused, then, story, discarded
):
    for news in heard:
        say(news)
    say(refused, 422)
    if discarded:
        cli("outbox", "--discard", say.channel)
    with say.database.transaction() as tx:  # However slow the machine, it is not due again.
        tx.outbox.make_due(say.channel)
        if delivery := claim_next(tx, say.channel, 0):
            tx.outbox.postpone(delivery, 3600, "refused", refused=True)
    say(then)
    assert cli("outbox", "--retry", "--json") == []
    assert receiver.story() == [f"{news} A/B" for news in story]


def test_discarding_from_the_middle_of_a_queue_leaves_a_possible_story(say, receiver, cli):
    for news in ("new", "withdrawn", "new", "updated"):
        say(news, 500)
    cli("outbox", "--discard", cli("outbox", "--json")[1]["id"])
    receiver.status = 200
    cli("outbox", "--retry")
    assert receiver.story() == ["new A/B", "updated A/B", "updated A/B"]
