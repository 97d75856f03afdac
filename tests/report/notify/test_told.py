"""Whatever command changed the archive, a channel hears a story that can be followed."""

import math
import shutil
import sqlite3
from contextlib import closing
from dataclasses import replace
from datetime import UTC, timedelta
from pathlib import Path

import pytest
from pydantic_core import to_json

from lenspair.archive.database import Database
from lenspair.common.times import now
from lenspair.ingest.pipeline import Pipeline
from lenspair.report.notify import announcer, digest
from lenspair.report.notify.channels import configured_channels, subscribers
from lenspair.report.notify.messages import NEWS
from lenspair.scoring.news import ChannelLimits
from lenspair.settings import Settings
from support.alerts import ELSEWHERE, alert, contents, encode, feed, retraction
from support.files import bare, write
from support.processes import QUIET, wait_for

BROAD = 40, 20, 25
RELEASED = Path(__file__).parents[2] / "release/1.1/archive.sqlite"


@pytest.fixture
def run(cli, receiver, monkeypatch, judge):
    """Run commands with a webhook configured, and return all that it has heard."""
    monkeypatch.setenv("LENSPAIR_WEBHOOK", receiver.url)
    monkeypatch.setattr(Settings, "judge", lambda _: judge)
    for name, record in {
        "a": alert("S1", 0, BROAD),
        "b": alert("S2", 10, BROAD),
        "b-initial": alert("S2", 10, BROAD, "INITIAL", after_s=900),
        "b-retraction": retraction("S2", 10),
    }.items():
        write(f"{name}.json", encode(record))
    bare("G5.fits", 10, BROAD, OBJECT="G5")
    write("masses.csv", b"name,gps,chirp_mass_detector\nGW1,1419724818,8\nGW2,1420588818,60\n")

    def commands(*lines):
        for line in lines:
            cli(*line.split())
        receiver.held()
        return receiver.story()

    return commands


def owed(database, channel):
    bodies = []
    with database.transaction() as tx:
        while delivery := tx.outbox.claim(channel, 0):
            bodies.append(delivery.body)
            tx.outbox.remove(delivery)
    return bodies


@pytest.mark.parametrize(
    "quiet", [["ingest a.json b.json"], ["ingest a.json b.json --no-score", "rescore"]]
)
def test_a_pair_opened_quietly_is_new_with_the_next_alert_but_not_with_a_repeat(run, quiet):
    assert run(*quiet, "ingest b.json --announce") == []
    assert run("ingest b-initial.json --announce") == ["new S1/S2"]
    assert run("ingest b-retraction.json --announce") == ["new S1/S2", "withdrawn S1/S2"]


def test_a_pair_that_was_never_heard_of_is_not_withdrawn(run):
    assert run("ingest a.json b.json", "ingest b-retraction.json --announce") == []


@pytest.mark.parametrize("file", ["b-initial.json", "a.json"])
def test_a_pair_closed_quietly_is_withdrawn_by_the_next_announcing_command(run, file):
    assert run("ingest a.json b.json --announce", "catalog masses.csv") == ["new S1/S2"]
    assert run(f"ingest {file} --announce") == ["new S1/S2", "withdrawn S1/S2"]


@pytest.mark.parametrize(
    ("flag", "rest"),
    [("--announce", ["updated S1/S2", "withdrawn S1/S2"]), ("", ["withdrawn S1/G5"])],
)
def test_a_pair_can_be_followed_through_a_change_of_id(run, receiver, flag, rest):
    run("ingest a.json G5.fits --announce", f"ingest b.json {flag}")
    assert run("ingest b-retraction.json --announce") == ["new S1/G5", *rest]
    assert receiver.held() == {}


def test_a_daemon_tells_what_was_closed_while_it_was_away(run, start, broker, receiver):
    run("ingest a.json b.json --announce", "catalog masses.csv")
    start("run", *broker.flags, *QUIET)
    assert wait_for(lambda: receiver.pairs("withdrawn")) == {("S1", "S2")}


@pytest.mark.slow
def test_a_running_daemon_tells_what_a_quiet_command_closes(run, start, broker, receiver):
    run("ingest a.json b.json --announce")
    start("run", *broker.flags, *QUIET).wait_for_log("Listening")
    run("catalog masses.csv")
    assert wait_for(lambda: receiver.pairs("withdrawn")) == {("S1", "S2")}


def test_closings_come_together_and_once(either_url, judge, monkeypatch):
    monkeypatch.setattr(announcer, "_PAIRS_PER_TRANSACTION", 4)
    with Database(either_url) as database:
        daemons = [Pipeline(database, judge, subscribers={"hook": 0}) for _ in range(2)]
        feed(daemons[0], *(alert(name, day) for day, name in enumerate("ABCD")))
        daemons[0].level_channels()
        assert len(owed(database, "hook")) == 3
        feed(Pipeline(database, judge), *(retraction(name, 3) for name in "ABC"))
        for daemon in daemons:
            daemon.level_channels()
        bodies = owed(database, "hook")
    assert [(body["event"], len(body["withdrawn"])) for body in bodies] == [(None, 4), (None, 2)]


def test_a_pair_with_an_event_that_a_script_saved_is_announced(database, judge, pipeline):
    (outcome,) = feed(pipeline, alert("A"))
    with database.transaction() as tx:
        tx.events.save(replace(outcome.event, signal_key=None), tx.state.lock())
    feed(Pipeline(database, judge, subscribers={"hook": 0}), alert("B", 1))
    assert owed(database, "hook")[0]["new"][0]["pair_id"] == "250101_000000-250102_000000"


def test_a_pair_whose_events_change_places_is_not_withdrawn(database, judge, pipeline):
    daemon = Pipeline(database, judge, subscribers={"hook": 0})
    feed(daemon, alert("S1"), alert("S2", 1))
    feed(pipeline, alert("S1", 2, kind="UPDATE"))
    daemon.level_channels()
    feed(daemon, alert("S2", 1, kind="INITIAL", after_s=900))
    first, second = owed(database, "hook")
    assert [pair["pair_id"] for pair in second["updated"]] == [first["new"][0]["pair_id"]]


@pytest.mark.parametrize("least", [0, 1000, math.inf])
def test_after_an_upgrade_a_channel_holds_what_its_limits_had_let_through(judge, least):
    shutil.copyfile(RELEASED, "lenspair.db")
    with closing(sqlite3.connect("lenspair.db")) as connection:
        query = "SELECT first_id, second_id, best_bayes_factor FROM candidates WHERE NOT withdrawn"
        told = {(a, b) for a, b, best in connection.execute(query) if best >= least}
    assert bool(told) == (least < math.inf)
    with Database("lenspair.db") as database:
        daemon = Pipeline(database, judge, subscribers={"hook": least})
        daemon.level_channels()
        assert owed(database, "hook") == []
        with database.transaction() as tx:
            tx.told.end_upgrade()
            tx.candidates.withdraw_saved_before(tx.state.lock(), tx.events.ids())
        Pipeline(database, judge, subscribers={"hook": least, "later": 0}).level_channels()
        closed = [pair for body in owed(database, "hook") for pair in body["withdrawn"]]
        assert ({(p["first"], p["second"]) for p in closed}, owed(database, "later")) == (told, [])


def test_a_digest_has_what_arrived_since_the_last_and_two_daemons_send_one(
    either_url, judge, monkeypatch
):
    at = (now() - timedelta(hours=1)).astimezone(UTC).time()

    def digests():
        for _ in range(2):
            with database.transaction() as tx:
                digest.owe_digests(tx, ["chat"], at, None)
        return [body["text"] for body in owed(database, "chat")]

    with Database(either_url) as database:
        pipeline = Pipeline(database, judge)
        feed(pipeline, alert("A"), alert("B", 1))
        (first,) = digests()
        feed(pipeline, alert("C", 2, ELSEWHERE), alert("D", 3, ELSEWHERE), alert("E", 4, None))
        monkeypatch.setattr(digest, "now", lambda: now() + timedelta(days=3))
        (second,) = digests()
    assert first.startswith("Last 24 hours: 2 events (2 significant), 1 open candidates.")
    assert "UTC: 3 events (3 significant), 1 open candidates." in second
    assert [text.splitlines()[1][:7] for text in (first, second)] == ["A and B", "C and D"]


def test_a_limit_on_the_probability_and_its_replay(database, judge, pipeline, cli):
    feed(pipeline, alert("A"), alert("B", 59, (40, 28, 4)), alert("C", 60))
    limits = {"all": 0, "few": ChannelLimits(min_lensing_probability=0.001)}
    feed(Pipeline(database, judge, subscribers=limits), alert("New", 61))
    everything, few = (owed(database, name)[0]["new"] for name in limits)
    assert few == [pair for pair in everything if pair["lensing_probability"] >= 0.001]
    assert 0 < len(few) < len(everything)
    hook = '{ url = "http://127.0.0.1:9", min_lensing_probability = 0.001 }'
    Path("lenspair.toml").write_text(f"webhook = {hook}")
    likely = sum(pair["lensing_probability"] >= 0.001 for pair in contents(database)[1])
    assert cli("replay", "--json")["channels"][0]["candidates"] == likely


def test_every_kind_of_channel_takes_that_limit():
    settings = Settings(
        webhook={"url": "http://127.0.0.1:9", "min_lensing_probability": 0.1},
        notify={"url": "json://127.0.0.1:9", "min_lensing_probability": 0.2},
        publish_topic="t",
        publish_kafka="bootstrap.servers=127.0.0.1:9",
        publish_min_lensing_probability=0.3,
        follow_up_dir="out",
        follow_up_min_lensing_probability=0.4,
    )
    limits = list(subscribers(configured_channels(settings)).values())
    assert [each.min_lensing_probability for each in limits] == [0.1, 0.2, 0.3, 0.4]
    assert [each[:2] for each in limits] == [(0, math.inf)] * 3 + [(1000, math.inf)]


def levelled(daemon, database):
    daemon.level_channels()
    return [(n, p) for body in owed(database, "hook") for n in NEWS for p in body[n]]


@pytest.mark.parametrize(
    ("p_astro", "told"), [(0.01, ["updated"]), (0.45, ["updated"]), (0.55, [])]
)
def test_a_held_pair_that_a_quiet_command_moves_twofold_is_updated(
    database, judge, cli, p_astro, told
):
    daemon = Pipeline(database, judge, subscribers={"hook": 0})
    feed(daemon, alert("A"), alert("B", 1))
    ((_, before),) = levelled(daemon, database)
    cli("catalog", write("c.csv", f"name,gps,p_astro\nGW1,1419724818,{p_astro}\n".encode()))
    news = levelled(daemon, database)
    assert [kind for kind, _ in news] == told
    for _, pair in news:
        assert pair["bayes_factor"] == pytest.approx(before["bayes_factor"] * p_astro / 0.98)
    assert levelled(daemon, database) == []


def test_a_pair_that_was_once_held_is_reopened_but_no_other_is(database, judge, pipeline):
    daemon = Pipeline(database, judge, subscribers={"hook": 0})
    feed(daemon, alert("A"), alert("B", 1), alert("B", 1, ELSEWHERE, after_s=900))
    assert [kind for kind, _ in levelled(daemon, database)] == ["new", "withdrawn"]
    feed(pipeline, alert("B", 1, after_s=990), alert("C", 2))
    assert [(kind, p["second"]) for kind, p in levelled(daemon, database)] == [("new", "B")]


@pytest.mark.parametrize("quietly", [False, True])
def test_a_probability_that_moves_alone_is_news(database, judge, pipeline, quietly):
    daemon = Pipeline(database, judge, subscribers={"hook": 0})
    feed(daemon, alert("A"), alert("B", 1, significant=False))
    (outcome,) = feed(pipeline if quietly else daemon, alert("B", 1, after_s=900))
    (_, first), (kind, second) = levelled(daemon, database)
    assert (kind, outcome.news) == ("updated", {"updated": 1})
    assert second["bayes_factor"] == pytest.approx(first["bayes_factor"], rel=0.3)
    assert second["lensing_probability"] > 3 * first["lensing_probability"]


def test_no_message_reaches_500_kb(database, judge, pipeline):
    daemon, names = (
        Pipeline(database, judge, subscribers={"hook": 0}),
        [f"S{n:063}" for n in range(30)],
    )
    feed(daemon, *(alert(name, 3 * day) for day, name in enumerate(names)))
    held = len(levelled(daemon, database))
    feed(pipeline, *(retraction(name, 99) for name in names))
    daemon.level_channels()
    bodies = owed(database, "hook")
    assert sum(len(body["withdrawn"]) for body in bodies) == held == 435
    assert 450_000 < len(to_json(bodies[0])) < 500_000
    assert len({body["delivery_id"] for body in bodies}) == len(bodies) == 2
