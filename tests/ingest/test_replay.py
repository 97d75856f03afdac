import sqlite3
from contextlib import closing

import pytest

from lenspair.ingest.pipeline import Pipeline
from lenspair.scoring.news import ChannelLimits
from support.alerts import at, contents, crowd, feed


def dump():
    with closing(sqlite3.connect("lenspair.db")) as connection:
        return list(connection.iterdump())


@pytest.fixture
def owed(database, judge):
    """Live through a run, and return how many messages each channel was owed."""
    pipeline = Pipeline(
        database, judge, subscribers={"all": ChannelLimits(), "few": ChannelLimits(0, 3)}
    )
    feed(pipeline, *sorted(crowd(25), key=lambda alert: alert["event"]["time"]))
    with database.transaction() as tx:
        return {backlog.channel: backlog.count for backlog in tx.outbox.backlogs()}


def test_a_replay_counts_what_the_daemon_sent_and_changes_nothing(cli, owed, database, receiver):
    before = dump()
    report = cli("replay", "--webhook", receiver.url, "--max-false-alarms-per-year", 3, "--json")
    assert [each["messages"] for each in report["channels"]] == [owed["all"], owed["few"]]
    assert 0 < owed["few"] < owed["all"]
    assert (
        report["candidates"]
        == sum(week["candidates"] for week in report["weeks"])
        == len(contents(database)[1])
    )
    assert report["observing_weeks"] == pytest.approx(200 / 7, rel=0.2)
    assert (dump(), receiver.attempts) == (before, [])


@pytest.mark.usefixtures("owed")
def test_other_settings_and_periods(cli):
    whole = cli("replay", "--json")["candidates"]
    assert cli("replay", "--fpr", 0.0005, "--json")["candidates"] < whole
    halves = (
        cli("replay", flag, at(100), "--json")["candidates"] for flag in ("--since", "--until")
    )
    assert sum(halves) == whole
    assert "default notify" in cli("replay", "--weekly").stdout
    assert "at least two events" in cli("replay", "--since", at(999), status=1).stderr
