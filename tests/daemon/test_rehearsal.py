"""``notify-test --rehearse``, to real receivers on loopback."""

import json
from contextlib import closing
from pathlib import Path

import pytest

from lenspair.archive.database import Database
from lenspair.ingest.pipeline import Pipeline
from support.alerts import alert, feed
from support.servers import ChatService

STORY = ["new MS260411h/MS260411i", "withdrawn MS260411h/MS260411i"]


def files():
    return {path: path.read_bytes() for path in Path().rglob("*")}


def test_it_reaches_every_channel_and_leaves_the_archive_alone(
    cli, judge, receiver, mail, broker, cleanup, monkeypatch
):
    slack = cleanup.enter_context(closing(ChatService("slack", monkeypatch)))
    Path("lenspair.toml").write_text(f"""
        webhook = "{receiver.url}"
        notify = [{{ url = "{slack.target}", min_lensing_probability = 0.9 }}, "{mail.url}"]
        publish_topic = "candidates"
        publish_kafka = {{ "bootstrap.servers" = "{broker.address}" }}
        follow_up_dir = "joint-pe"
        lensed_fraction = 0.001
    """)
    with Database("lenspair.db") as database:
        feed(Pipeline(database, judge, subscribers={"owed": 0}), alert("S1"), alert("S2", 1))
    before = files()
    results = cli("notify-test", "--rehearse", "--json")
    assert ([result["error"] for result in results], files()) == ([None] * 4, before)

    assert (receiver.story(), receiver.held()) == (STORY, {})
    published = json.loads(broker.read_first("candidates").value())
    for body in (*receiver.bodies(), published):
        assert (body["rehearsal"], body["mock"], body["text"][:5]) == (True, True, "TEST:")
    assert [subject[:5] for subject, _ in mail.mails] == ["TEST:"] * 2
    for new, withdrawn in (slack.texts, [text for _, text in mail.mails]):
        assert all(text.startswith("TEST: this is a rehearsal") for text in (new, withdrawn))
        assert "one lensed pair for every 1,000 signals" in new
        assert "peaks at RA" in new
        assert "no longer a candidate" in withdrawn


@pytest.mark.parametrize("status", [400, 503])
@pytest.mark.parametrize("news", ["new", "withdrawn"])
def test_a_channel_that_fails_is_named_and_holds_up_no_other(cli, receiver, mail, status, news):
    receiver.status = lambda body: status if body[news] else 200
    flags = "--rehearse", "--webhook", receiver.url, "--notify", mail.url, "--json"
    errors = [result["error"] for result in cli("notify-test", *flags, status=1)]
    assert (errors, len(mail.mails)) == ([f"127.0.0.1 answered HTTP {status}", None], 2)
    assert files() == {}


def test_settings_too_strict_for_its_pair_still_get_a_rehearsal(cli, receiver):
    Path("lenspair.toml").write_text('routes = "sky"\nstatistic = "npo"\nfpr = 0.0001')
    assert "would not pass" in cli("notify-test", "--rehearse", "--webhook", receiver.url).stderr
    assert receiver.story() == STORY
