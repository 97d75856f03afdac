"""Nobody can take a test for a real candidate."""

from lenspair.common.times import now
from lenspair.ingest.pipeline import Pipeline
from lenspair.report.notify.channels import configured_channels, subscribers
from lenspair.report.notify.chat import chat_message
from lenspair.report.notify.courier import Courier
from lenspair.report.notify.digest import digest_message
from lenspair.settings import Settings
from support.alerts import alert, feed, retraction

REAL, MOCK = (alert("S1"), alert("S2", 1)), (alert("MS1", 2), alert("MS2", 3))


def test_every_message_about_mock_events_says_so_first(database, judge, receiver):
    (channel,) = channels = configured_channels(Settings(webhook=receiver.url))
    pipeline = Pipeline(database, judge, include_mock=True, subscribers=subscribers(channels))
    feed(pipeline, *REAL, *MOCK, alert("MS2", 3, (40, 28, 4), after_s=99))
    # Another writer closes both kinds of pair at once.
    feed(Pipeline(database, judge, include_mock=True), retraction("S1"), retraction("MS1", 2))
    pipeline.level_channels()
    Courier(database, channel).deliver_all()

    bodies = receiver.bodies()
    assert list(zip(receiver.story(), (body["mock"] for body in bodies), strict=True)) == [
        ("new S1/S2", False),
        ("new MS1/MS2", True),
        ("updated MS1/MS2", True),
        ("withdrawn S1/S2", False),
        ("withdrawn MS1/MS2", True),
    ]
    for body in bodies:
        texts = body["text"] or "", *chat_message(body, None), *chat_message(body, None, 20)
        assert {text.startswith("TEST") for text in texts} == {body["mock"]}
        assert not body["rehearsal"]


def test_the_digest_leaves_mock_events_out(database, judge):
    feed(Pipeline(database, judge, include_mock=True), *REAL, *MOCK)
    with database.transaction() as tx:
        text = digest_message(tx, now(), None)["text"]
    assert "2 events (2 significant), 1 open candidates" in text
    assert "MS" not in text
