"""Hiding mock events, and being rid of them."""

import re
from pathlib import Path

import pytest
import sqlalchemy as sa

import lenspair
from lenspair.archive.database import Database
from lenspair.archive.schema import metadata
from lenspair.events.alert import MassBins
from lenspair.ingest import rescore
from lenspair.ingest.pipeline import Pipeline
from lenspair.ingest.removing import delete_mock_events
from lenspair.report.notify.channels import configured_channels, subscribers
from lenspair.settings import Settings
from support.alerts import alert, contents, feed, open_pairs
from support.web import serving

REAL = [alert(f"S{day}", day) for day in (1, 2, 3)]
MOCK = [alert(f"MS{day}", day + 0.5, (40, 20, day + 3)) for day in (1, 2, 3)]


@pytest.mark.parametrize(
    ("mock", "flags", "query", "prefixes"),
    [
        (None, [], "", {"S", "MS"}),
        (False, ["--no-mock"], "false", {"S"}),
        (True, ["--mock"], "true", {"MS"}),
    ],
)
def test_every_list_can_be_filtered(cli, database, judge, mock, flags, query, prefixes):
    feed(Pipeline(database, judge, include_mock=True), *REAL, *MOCK)
    with serving(Settings(), database) as client, lenspair.open_archive() as archive:
        lists = [archive.events(mock=mock)["id"], archive.candidates(mock=mock)["first"]]
        for name, page in (("events", "events"), ("candidates", ""), ("multiplets", "multiplets")):
            lists.append(cli(name, *flags).stdout)
            lists += [client.get(f"/{path}?mock={query}").text for path in (page, f"api/{name}")]
    for shown in lists:
        assert set(re.findall(r"\b(M?S)[123]\b", str(shown))) == prefixes
    assert [event["id"] for event in cli("overview", "--json")["recent"]] == ["S3", "S2", "S1"]


def row_counts(database):
    with database.connection() as connection:
        count = sa.select(sa.func.count())
        return {t.name: connection.scalar(count.select_from(t)) for t in metadata.sorted_tables}


def test_removing_them_leaves_what_would_be_there_without_them(cli, either_url, judge, receiver):
    Path("lenspair.toml").write_text(f'db = "{either_url}"\nwebhook = "{receiver.url}"')
    channels = subscribers(configured_channels(Settings(webhook=receiver.url)))
    with Database(either_url) as database:
        pipeline = Pipeline(database, judge, include_mock=True, subscribers=channels)
        feed(pipeline, *REAL)
        cli("outbox", "--retry")
        before = contents(database), row_counts(database)
        feed(pipeline, *MOCK)  # The first has the real events' map.
        pipeline.set_mass_bins("MS9", MassBins((11, 22), (1,)))
        cli("triage", "MS1", "MS2", "--status", "queued")

        assert "Deleted 3 mock events" in cli("remove", "--mock", "--announce").stderr
        assert (contents(database), row_counts(database)) == before
    assert len(receiver.pairs("withdrawn")) == 3
    assert {pair["first"] for pair in receiver.held().values()} == {"S1", "S2"}
    assert receiver.bodies()[-1]["mock"]


def test_a_running_daemon_forgets_them(cli, database, judge):
    daemon = Pipeline(database, judge, include_mock=True, subscribers={"hook": 0})
    feed(daemon, *MOCK)
    assert "3 of their pairs" in cli("remove", "--mock").stderr
    outcomes = feed(daemon, alert("MS4", 4), MOCK[0])
    assert [outcome.status for outcome in outcomes] == ["stored"] * 2
    assert open_pairs(database) == {("MS1", "MS4")}


def test_a_rescoring_under_way_does_not_bring_them_back(cli, database, judge, monkeypatch):
    feed(Pipeline(database, judge, include_mock=True), *REAL[:2], *MOCK)
    save = rescore._save

    def delete_and_save(*arguments):
        delete_mock_events(database)
        return save(*arguments)

    monkeypatch.setattr(rescore, "_save", delete_and_save)
    cli("rescore")
    assert open_pairs(database) == {("S1", "S2")}


def test_a_mistyped_archive_is_not_created(cli):
    assert "no archive" in cli("remove", "--mock", "--db", "typo.db", status=1).stderr
    cli("remove", "--mock", "--restore", status=2)
