import hmac
import json
from contextlib import closing
from datetime import timedelta
from email.utils import format_datetime
from pathlib import Path

import pytest
import sqlalchemy as sa

from lenspair.archive.schema import outbox
from lenspair.common.times import now
from lenspair.ingest.pipeline import Pipeline
from lenspair.report.notify.channels import DeliveryError, configured_channels, subscribers
from lenspair.report.notify.courier import Courier
from lenspair.report.notify.messages import message
from lenspair.settings import Settings
from support.alerts import alert, crowd, encode, feed, retraction
from support.servers import Receiver


@pytest.fixture
def notify(database, judge):
    """Feed alerts under some settings, and deliver whatever is due."""

    def run(*alerts, **settings):
        channels = configured_channels(Settings(**settings))
        feed(Pipeline(database, judge, subscribers=subscribers(channels)), *alerts)
        for channel in channels:
            courier = Courier(database, channel)
            while courier.deliver_next():
                pass

    return run


def moved(offset_deg, after_s):
    return alert("B", 1, (40, 20 + offset_deg, 4), after_s=after_s)


def news(body):
    return [kind for kind in ("new", "updated", "withdrawn") for _ in body[kind]]


def test_one_signed_message_for_an_alert_best_first(notify, receiver):
    notify(alert("A", -30), alert("B", -1), alert("C", -9))
    notify(alert("D"), webhook=receiver.url, webhook_secret="key")
    ((headers, data),) = receiver.attempts
    body = json.loads(data)
    assert (body["event"], [pair["first"] for pair in body["new"]]) == ("D", ["B", "C", "A"])
    assert (
        headers["X-Lenspair-Signature"] == "sha256=" + hmac.new(b"key", data, "sha256").hexdigest()
    )
    assert headers["X-Lenspair-Delivery"] == body["delivery_id"]


def test_small_updates_send_nothing_until_they_add_up(notify, receiver):
    steps = [moved(offset, 100 + offset) for offset in (0, 0, 3, 6, 8)]
    notify(alert("A"), *steps[:-1], webhook=receiver.url)
    assert [news(body) for body in receiver.bodies()] == [["new"]]
    notify(steps[-1], retraction("B", 1), webhook=receiver.url)
    assert [news(body) for body in receiver.bodies()] == [["new"], ["updated"], ["withdrawn"]]


def test_a_channel_hears_of_a_pair_from_when_it_passes_its_threshold(notify, receiver, cleanup):
    picky = cleanup.enter_context(closing(Receiver()))
    hooks = [receiver.url, {"url": picky.url, "min_bayes_factor": 3000}]
    notify(alert("A"), moved(11, 100), webhook=hooks)
    assert (len(receiver.bodies()), picky.bodies()) == (1, [])
    notify(moved(0, 200), moved(11, 300), retraction("B", 1), webhook=hooks)
    assert [news(body) for body in picky.bodies()] == [["new"], ["updated"], ["withdrawn"]]


@pytest.mark.parametrize(("status", "delivered"), [(500, []), (302, []), (413, ["C"])])
def test_a_failure_backs_off_and_only_a_refusal_lets_later_messages_by(
    notify, receiver, cli, status, delivered
):
    receiver.status = lambda body: status if body["event"] == "B" else 200
    notify(alert("A"), alert("B", 1), alert("C", 2), webhook=receiver.url)
    assert [body["event"] for body in receiver.bodies()] == delivered
    assert f"HTTP {status}" in cli("status").stdout


def test_a_hanging_webhook_times_out_and_is_still_owed(notify, receiver, cli):
    receiver.status = "hang"
    notify(alert("A"), alert("B", 1), webhook=receiver.url, delivery_timeout_s=0.2)
    (backlog,) = cli("status", "--json")["outbox"]
    assert (backlog["count"], "did not answer" in backlog["last_error"]) == (1, True)


def test_chat_is_short_and_holds_no_text_of_the_alert(notify, receiver):
    notify(*crowd(40))
    last = alert("S9", 100, (45, 0, 9), pipeline="<!channel> @everyone")
    notify(last, notify=receiver.url.replace("http", "json"), public_url="https://lens.example/")
    (sent,) = receiver.accepted
    lines = sent["message"].splitlines()
    assert "S9" in sent["title"]
    assert [line[:3] for line in lines] == ["new", "The"] * 4 + ["and", "Pro"]
    assert "expected by chance https://lens.example/pairs/" in lines[0]
    assert "everyone" not in json.dumps(sent)


def test_email(notify, mail):
    notify(alert("A"), alert("B", 1), notify=mail.url)
    ((subject, text),) = mail.mails
    assert (subject, text[:12]) == ("Lensing candidates for B: 1 new", "new: A and B")


@pytest.mark.parametrize(
    ("refusals", "cause", "refused"),
    [
        ({}, "refused the user name or password (SMTP 535)", True),
        ({"MAIL": "553 no"}, "refused the sender (SMTP 553)", True),
        ({"RCPT": "550 no"}, "refused the recipient (SMTP 550)", True),
        ({"RCPT": "450 later"}, "refused the recipient (SMTP 450)", False),
        ({"DATA": "554 no"}, "refused the message (SMTP 554)", True),
    ],
)
def test_a_mail_servers_refusal_is_told_from_an_outage(mail, refusals, cause, refused):
    mail.refusals, mail.password = refusals, mail.password if refusals else b"another"
    (channel,) = configured_channels(Settings(notify=mail.url))
    with pytest.raises(DeliveryError) as caught:
        channel.send(message("test", text="Hello."))
    assert (str(caught.value), caught.value.refused) == (f"the mailto service {cause}", refused)


@pytest.mark.parametrize(
    ("asked", "wait_s"),
    [("600", 600), ("a date", 900), ("99999999", 3600), ("0", 1), ("soon", 1), ("-5", 1)],
)
def test_a_webhook_is_left_alone_for_as_long_as_it_asks(
    notify, receiver, database, monkeypatch, asked, wait_s
):
    began = now()
    monkeypatch.setattr("lenspair.archive.outbox.now", lambda: began)
    date = format_datetime(began + timedelta(seconds=900), usegmt=True)
    receiver.status, receiver.headers = 429, {"Retry-After": asked.replace("a date", date)}
    notify(alert("A"), alert("B", 1), webhook=receiver.url)
    with database.connection() as connection:
        due, refused = connection.execute(sa.select(outbox.c.due, outbox.c.refused)).one()
    assert ((due - began).total_seconds(), refused) == (pytest.approx(wait_s, rel=0.1), False)


def test_a_kafka_topic(notify, broker):
    options = {"bootstrap.servers": broker.address}
    notify(alert("A"), alert("B", 1), publish_topic="candidates", publish_kafka=options)
    message = broker.read_first("candidates")
    assert (message.key(), news(json.loads(message.value()))) == (b"B", ["new"])


def test_notify_test_tries_every_channel_and_shows_no_secret(cli, receiver):
    dead = "--webhook", "http://127.0.0.1:9/T0KEN", "--notify", "json://me:T0KEN@127.0.0.1:9"
    result = cli("notify-test", *dead, "--webhook", receiver.url, status=1)
    assert [line.split()[1] for line in result.stdout.splitlines()] == [
        "FAILED,",
        "delivered",
        "FAILED,",
    ]
    assert "T0KEN" not in result.output
    assert len(receiver.bodies("test")) == 1
    assert "no channel" in cli("notify-test", status=1).stderr
    assert "T0KEN" not in cli("notify-test", "--notify", "nonsense://T0KEN", status=1).stderr


def test_quarantined_alerts_can_be_shown_retried_and_discarded(cli, pipeline, receiver):
    Path("lenspair.toml").write_text(f'webhook = "{receiver.url}"')
    feed(pipeline, alert("A"))
    pipeline.quarantine(encode(alert("B", 1)), "old release", "a fault since mended")
    pipeline.process_message(b"\x00junk", "stream")
    (left,) = cli("quarantine", "--retry", "--json")
    assert receiver.pairs() == {("A", "B")}
    assert cli("quarantine", "--show", left["id"]).stdout_bytes == b"\x00junk"
    assert cli("quarantine", "--discard", left["id"], "--json") == []
