"""Who is woken, and who waits for the digest."""

import math

import pytest

from lenspair.common.times import parse_time
from lenspair.ingest.pipeline import Pipeline
from lenspair.report.notify.channels import configured_channels, subscribers
from lenspair.report.notify.digest import digest_message
from lenspair.scoring.news import ChannelLimits
from lenspair.settings import Settings
from support.alerts import alert, at, contents, crowd, feed

CHAT = "json://127.0.0.1:9"


@pytest.mark.parametrize(
    ("channel", "expected"),
    [
        ({"notify": CHAT}, (0, 52)),
        ({"notify": {"url": CHAT, "min_bayes_factor": 300}}, (300, math.inf)),
        ({"notify": {"url": CHAT, "max_false_alarms_per_year": 12}}, (0, 12)),
        ({"notify": {"url": CHAT, "max_false_alarms_per_year": math.inf}}, (0, math.inf)),
        ({"webhook": "http://127.0.0.1:9"}, (0, math.inf)),
        ({"webhook": {"url": "http://127.0.0.1:9", "max_false_alarms_per_year": 4}}, (0, 4)),
        ({"publish_topic": "t", "publish_kafka": "bootstrap.servers=127.0.0.1:9"}, (0, math.inf)),
    ],
)
def test_only_a_channel_for_people_has_a_limit_by_default(channel, expected):
    assert list(subscribers(configured_channels(Settings(**channel))).values()) == [
        ChannelLimits(*expected, hears_dismissed="notify" not in channel)
    ]


def test_a_limit_holds_back_the_commonplace_and_the_digest_has_them(database, judge):
    feed(Pipeline(database, judge), *crowd(25))
    pipeline = Pipeline(database, judge, subscribers={"all": 0, "few": ChannelLimits(0, 20)})
    feed(pipeline, alert("New", 200.5, (45, 0, 9)))
    with database.transaction() as tx:
        everything, few = (tx.outbox.claim(name, 9).body["new"] for name in ("all", "few"))
        digest = digest_message(tx, parse_time(at(201)), None)["text"]
    assert few == [pair for pair in everything if pair["false_alarm_rate_per_year"] <= 20]
    assert 0 < len(few) < len(everything)
    assert f"{everything[len(few)]['first']} and New" in digest


def test_lists_filter_by_the_rate_they_show(cli, pipeline, database):
    feed(pipeline, *crowd(25))
    listed = contents(database)[1]
    limit = listed[6]["false_alarm_rate_per_year"]
    assert cli("candidates", "--max-false-alarms-per-year", limit, "--json") == listed[:7]
    assert (
        cli("candidates", "--max-false-alarms-per-year", limit, "--limit", 2, "--json")
        == listed[:2]
    )
