"""Messages that a receiver refuses, and what a user can do with them."""

import json
from datetime import timedelta

import pytest
import sqlalchemy as sa

from lenspair.archive.database import Database
from lenspair.archive.schema import outbox
from lenspair.common.times import now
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
        pipeline.level_channels()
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


@pytest.mark.parametrize("discarded", [False, True])
@pytest.mark.parametrize("doubt", ["timeout", "gateway", "crash"])
def test_a_message_that_may_have_arrived_is_taken_to_have(say, receiver, cli, doubt, discarded):
    say("new", 429)
    receiver.status, receiver.takes_anyway = {"gateway": 504}.get(doubt, "hang"), True
    if doubt == "crash":
        with say.database.transaction() as tx:
            tx.outbox.make_due(say.channel)
            receiver.accepted.append(claim_next(tx, say.channel, 0).body)
    else:
        with pytest.MonkeyPatch.context() as patch:
            patch.setenv("LENSPAIR_DELIVERY_TIMEOUT_S", "1")
            cli("outbox", "--retry")
    receiver.status, receiver.takes_anyway = 409, False
    for _ in range(2):
        cli("outbox", "--retry")
    if discarded:
        cli("outbox", "--discard", say.channel)
    say("withdrawn")
    assert (receiver.story()[-1], receiver.held()) == ("withdrawn A/B", {})
    assert cli("outbox", "--json") == []


def test_a_message_that_reached_nobody_can_be_announced_again(say, receiver, cli):
    receiver.close()
    say("new")
    cli("outbox", "--discard", say.channel)
    say("updated")
    assert [(each["new"], each["updated"]) for each in cli("outbox", "--json")] == [(1, 0)]


@pytest.mark.parametrize(
    ("status", "waits_s"),
    [
        (429, [1, 2, 4, 8, 16, 32, 64, 128, 256, 300, 300]),
        (408, [1, 2, 4, 8]),
        (500, [1, 2, 4, 8]),
        (400, [1, 2, 3600, 3600]),
        (499, [1, 2, 3600]),
    ],
)
def test_the_waits_between_attempts(say, cli, monkeypatch, status, waits_s):
    frozen = now()
    monkeypatch.setattr("lenspair.archive.outbox.now", lambda: frozen)
    say("new", status)
    for wait_s in waits_s:
        with say.database.connection() as connection:
            assert connection.scalar(sa.select(outbox.c.due)) - frozen == timedelta(seconds=wait_s)
        cli("outbox", "--retry")


def test_a_second_daemon_leaves_a_message_that_is_being_sent(say, receiver):
    def answer(body):
        with say.database.transaction() as tx:
            rivals.append(claim_next(tx, say.channel, 0))
        return 200

    rivals = []
    say("new", answer)
    assert rivals == [None]


def test_a_doubt_outlives_the_message_that_raised_it(say, receiver, cli):
    say("new")
    say("withdrawn", 504)
    for news in ("new", "withdrawn"):
        receiver.status = 400
        for _ in range(3):
            cli("outbox", "--retry")
        say(news, 400 if news == "new" else 200)
    assert receiver.story() == ["new A/B", "withdrawn A/B"]
