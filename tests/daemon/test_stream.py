"""``lenspair run`` as a real process, against a real broker."""

import json
import os
import random
import re
import resource
import signal
import time
from contextlib import closing
from datetime import timedelta
from pathlib import Path

import psutil
import pytest
import requests

from lenspair.archive.database import Database
from lenspair.common.times import format_time, now
from lenspair.ingest.pipeline import Pipeline
from support.alerts import (
    alert,
    crowd,
    encode,
    events_of,
    feed,
    open_pairs,
    retraction,
    verdicts,
)
from support.kafka import HEARTBEAT, TOPIC, UNKNOWN_TOPIC, MockCluster, Noida, kafka_flags
from support.maps import public
from support.postgres import Postgres
from support.processes import QUIET, SERVING, run_lenspair, wait_for
from support.servers import TokenEndpoint


def group_of(database):
    with database.transaction() as tx:
        return tx.state.consumer_group()


def owed(database):
    with database.transaction() as tx:
        return tx.outbox.backlogs()


def quarantined(database):
    with database.transaction() as tx:
        return tx.quarantine.all()


def settled(database, judge):
    """Return the verdicts, with chance figures that lag by no event."""
    Pipeline(database, judge).refresh_chance()
    return verdicts(database)


def health_notices(receiver):
    return [body["healthy"] for body in receiver.bodies("health")]


def test_without_credentials_it_says_where_to_get_them(cli, monkeypatch):
    monkeypatch.delenv("LENSPAIR_KAFKA")
    result = run_lenspair("run", *QUIET)
    assert result.returncode == 1
    assert "gcn.nasa.gov/quickstart" in result.stderr
    assert not Path("lenspair.db").exists()


def test_an_alert_in_and_a_candidate_out_across_a_restart(start, broker, receiver, database, cli):
    daemon = start(
        "run", *broker.flags, *SERVING, "--webhook", receiver.url, "--log-format", "json"
    )
    broker.send(alert("A"), b"\xff junk", None, alert("MS250101a"), alert("B", 1), partition=0)
    wait_for(receiver.pairs)
    assert [entry.source for entry in quarantined(database)] == [
        "igwn.gwalert[0]@1",
        "igwn.gwalert[0]@2",
    ]
    wait_for(lambda: 'lenspair_alerts_total{outcome="stored"} 2.0' in daemon.get("/metrics").text)
    metrics = daemon.get("/metrics").text
    for line in (
        "alert_seconds_count 2.0",
        "consumer_lag 0.0",
        'outcome="dropped"} 1.0',
        "outbox_depth{",
    ):
        assert line in metrics
    assert cli("status", "--json")["running"]
    assert daemon.stop() == 0
    assert all(json.loads(line)["message"] for line in daemon.log.splitlines())
    assert "archive is empty" in daemon.log
    assert broker.committed(group_of(database)) == 5
    assert "no daemon is running" in cli("status", status=1).stdout

    broker.send(retraction("A"), partition=0)
    daemon = start("run", *broker.flags, *QUIET, "--webhook", receiver.url)
    wait_for(lambda: receiver.pairs("withdrawn"))
    assert daemon.stop(signal.SIGINT) == 0
    assert "Quarantined" not in daemon.log, "the stream was read again from its start"
    assert [body["event"] for body in receiver.bodies()] == ["B", "A"]


def test_the_real_alerts_and_maps(start, broker, database, cli):
    paths = sorted(public("alerts/MS181101ab-initial.avro").parent.iterdir())
    daemon = start("run", *broker.flags, *QUIET)
    for sent, path in enumerate(paths, 1):
        broker.send(path.read_bytes())
        # The mock cluster keeps only a few megabytes.
        wait_for(lambda sent=sent: broker.committed(group_of(database)) == sent)
    assert daemon.stop() == 0
    assert (len(events_of(database)), quarantined(database)) == (9, [])
    cli("ingest", public("skymaps"))
    assert len(events_of(database)) == 44
    assert 0 < len(cli("candidates", "--json")) < 30


@pytest.mark.slow
def test_fifty_kills_lose_nothing(start, broker, receiver, database, judge):
    rng = random.Random(0)
    alerts = crowd(100) + crowd(100, seed=1)[::3]
    alerts += [retraction(f"S2501{number:02d}a", 300) for number in range(0, 100, 7)]
    rng.shuffle(alerts)
    receiver.delay_s = 0.01
    command = "run", *broker.flags, *QUIET, "--webhook", receiver.url
    for kill in range(50):
        daemon = start(*command)
        broker.send(*alerts[kill::50])
        # Most kills fall among the alerts, however slow the machine; the rest during the start.
        if kill % 10:
            daemon.wait_for_log("; candidates: ")
        time.sleep(rng.uniform(0, 0.05 if kill % 10 else 1.5))
        assert daemon.stop(signal.SIGKILL) == -signal.SIGKILL

    start(*command)
    wait_for(lambda: broker.committed(group_of(database)) == len(alerts) and not owed(database))
    with Database("undisturbed.db") as reference:
        feed(Pipeline(reference, judge), *alerts)
        assert settled(database, judge) == settled(reference, judge)
    first_sent = {}
    for body in receiver.bodies():
        assert first_sent.setdefault(body["delivery_id"], body) == body
    believed = {(pair["first"], pair["second"]) for pair in receiver.held().values()}
    assert believed == open_pairs(database) != set()


@pytest.mark.slow
def test_an_idle_daemon_copies_the_log_into_the_archive(start, broker):
    start("run", *broker.flags, *QUIET)
    broker.send(alert("S250101zz"))
    archive = Path("lenspair.db")
    wait_for(lambda: archive.exists() and b"S250101zz" in archive.read_bytes())


@pytest.mark.slow
def test_a_killed_daemon_leaves_no_server_behind(start, broker):
    daemon = start("run", *broker.flags, *SERVING)
    daemon.wait_for_health(200)
    children = psutil.Process(daemon.process.pid).children()
    daemon.stop(signal.SIGKILL)
    assert children
    wait_for(
        lambda: all(not c.is_running() or c.status() == psutil.STATUS_ZOMBIE for c in children)
    )


@pytest.mark.slow
def test_the_server_is_the_only_child_and_is_replaced_if_it_dies(start, broker):
    daemon = start("run", *broker.flags, *SERVING)
    daemon.wait_for_health(200)
    (server,) = psutil.Process(daemon.process.pid).children()
    server.kill()
    daemon.wait_for_log("starting it again")
    daemon.wait_for_health(200)
    assert daemon.stop() == 0


@pytest.mark.slow
def test_a_broker_that_goes_down_and_comes_back(start, broker, receiver, cli):
    daemon = start("run", *broker.flags, *SERVING, "--webhook", receiver.url)
    broker.send(alert("A"))
    daemon.wait_for_log("A is at")
    broker.go_down()
    assert "broker" in daemon.wait_for_health(503)["problems"][0]
    wait_for(lambda: "Problem: the broker" in run_lenspair("status").stdout)
    broker.come_up()
    broker.send(alert("B", 1))
    daemon.wait_for_health(200)
    wait_for(lambda: receiver.pairs() and len(health_notices(receiver)) == 2)
    assert health_notices(receiver) == [False, True]


@pytest.mark.slow
def test_a_silent_stream_is_noticed_and_a_heartbeat_mends_it(start, broker, monkeypatch):
    monkeypatch.setenv("LENSPAIR_SILENCE_S", "3")
    broker.set_topic_error(TOPIC, UNKNOWN_TOPIC)
    daemon = start("run", *broker.flags, *SERVING)
    assert "silent" in daemon.wait_for_health(503)["problems"][0]
    wait_for(lambda: broker.send(b"{}", topic=HEARTBEAT) or daemon.get("/healthz").ok)
    assert daemon.stop() == 0


@pytest.mark.slow
def test_oauth_with_refused_then_accepted_credentials(
    start, cleanup, receiver, monkeypatch, tmp_path
):
    broker = Noida(tmp_path / "kafka")
    cleanup.callback(broker.kill)
    tokens = cleanup.enter_context(closing(TokenEndpoint("my-id:my-secret")))
    tokens.valid = False
    monkeypatch.setenv("LENSPAIR_CLIENT_ID", "my-id")
    monkeypatch.setenv("LENSPAIR_CLIENT_SECRET", "my-secret")
    monkeypatch.setenv("LENSPAIR_LOG_LEVEL", "debug")
    options = {
        "bootstrap.servers": broker.address,
        "security.protocol": "sasl_plaintext",
        "sasl.oauthbearer.token.endpoint.url": f"{tokens.url}/oauth2/token",
    }
    broker.send(alert("A"), alert("B", 1))
    daemon = start(
        "run", *kafka_flags(options), *SERVING, "--webhook", f"{receiver.url}/hook-secret"
    )
    assert "credentials" in daemon.wait_for_health(503)["problems"][0]
    tokens.valid = True
    wait_for(lambda: receiver.pairs() and health_notices(receiver) == [False, True])
    assert tokens.grants

    broker.kill()
    broker.start()
    broker.send(alert("C", 2))
    wait_for(lambda: len(receiver.pairs()) == 3)
    assert daemon.stop() == 0
    assert "-secret" not in daemon.log


@pytest.mark.slow
def test_offsets_that_expired_are_filled_from_gracedb(start, cleanup, gracedb, receiver, database):
    broker = cleanup.enter_context(closing(MockCluster(partitions=1)))
    first, missed, last = (
        alert(name, time=format_time(now() - timedelta(days=age)))
        for name, age in (("S1", 5), ("S2", 4), ("S3", 3))
    )
    daemon = start("run", *broker.flags, *QUIET)
    broker.send(first)
    wait_for(lambda: broker.committed(group_of(database)) == 1)
    daemon.stop()

    broker.send(missed)
    for _ in range(12):  # Pushes the missed alert out of the broker's 5 MiB.
        broker.send(alert("MS1", where=None) | {"padding": os.urandom(600_000).hex()})
    broker.send(last)
    gracedb.add_alerts(first, missed, last)
    daemon = start("run", *broker.flags, "--no-http", "--webhook", receiver.url)
    daemon.wait_for_log("expired before they were read")
    wait_for(lambda: len(receiver.pairs()) == 3)
    assert open_pairs(database) == {("S1", "S2"), ("S1", "S3"), ("S2", "S3")}


@pytest.mark.slow
def test_a_postgres_restart_only_pauses_the_stream(start, cleanup, broker, receiver):
    server = cleanup.enter_context(closing(Postgres()))
    url = server.new_database()
    daemon = start("run", "--db", url, *broker.flags, *SERVING, "--webhook", receiver.url)
    broker.send(alert("A"))
    daemon.wait_for_log("A is at")
    server.stop()
    broker.send(alert("B", 1), alert("C", 2))
    daemon.wait_for_log("Pausing")
    assert "archive" in daemon.wait_for_health(503)["problems"][0]
    wait_for(lambda: health_notices(receiver))
    server.start()
    wait_for(lambda: len(receiver.pairs()) == 3)
    daemon.wait_for_health(200)
    with Database(url) as database:
        assert quarantined(database) == []


@pytest.mark.slow
def test_a_full_disk_only_pauses_the_stream(start, broker, receiver, database):
    daemon = start("run", *broker.flags, *SERVING, "--webhook", receiver.url)
    broker.send(alert("A"))
    wait_for(lambda: broker.committed(group_of(database)) == 1)
    daemon.wait_for_health(200)
    unlimited = resource.RLIM_INFINITY
    resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE, (4096, unlimited))
    broker.send(alert("B", 1))
    daemon.wait_for_log("Pausing")
    daemon.wait_for_health(503)
    assert broker.committed(group_of(database)) == 1
    resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE, (unlimited, unlimited))
    wait_for(receiver.pairs)
    assert (open_pairs(database), quarantined(database)) == ({("A", "B")}, [])


@pytest.mark.slow
def test_two_daemons_and_an_ingest_share_an_archive(
    start, either_url, broker, receiver, pipeline, judge
):
    alerts = crowd(60)
    flags = "--db", either_url, *broker.flags, *QUIET, "--webhook", receiver.url
    daemons = [start("run", *flags) for _ in range(2)]
    for daemon in daemons:
        daemon.wait_for_log("Listening")
    Path("half.jsonl").write_bytes(b"\n".join(map(encode, alerts[::2])))
    ingest = start("ingest", "half.jsonl", "--db", either_url)
    with Database(either_url) as shared:
        wait_for(lambda: events_of(shared))
        broker.send(*alerts[1::2])
        assert ingest.process.wait(120) == 0
        wait_for(lambda: len(events_of(shared)) == 60 and not owed(shared))
        feed(pipeline, *alerts)
        assert settled(shared, judge) == settled(pipeline.database, judge)
    announced = [(p["first"], p["second"]) for body in receiver.bodies() for p in body["new"]]
    assert 0 < len(announced) == len(set(announced))


@pytest.mark.slow
def test_dead_channels_hold_up_nothing_and_lose_nothing(start, cleanup, broker, receiver, database):
    hanging, failing = (cleanup.enter_context(closing(type(receiver)())) for _ in range(2))
    hanging.status, failing.status = "hang", 500
    hooks = [word for each in (hanging, failing, receiver) for word in ("--webhook", each.url)]
    Path("lenspair.toml").write_text("delivery_timeout_s = 1000")
    daemon = start("run", *broker.flags, *QUIET, *hooks)
    broker.send(alert("A"), alert("B", 1), alert("C", 2), partition=0)
    wait_for(lambda: len(receiver.pairs()) == 3 and len(failing.attempts) > 1)
    assert len(hanging.attempts) == 1
    assert daemon.stop() == 0

    hanging.status = failing.status = 200
    start("run", *broker.flags, *QUIET, *hooks)
    wait_for(lambda: not owed(database))
    for each in (hanging, failing):
        assert [body["event"] for body in each.bodies()] == ["B", "C"]
        assert len({headers["X-Lenspair-Delivery"] for headers, _ in each.attempts}) == 2


@pytest.mark.slow
def test_follow_up_folders_are_written_for_the_best(start, broker, receiver, database):
    Path("lenspair.toml").write_text("follow_up_min_bayes_factor = 500")
    start("run", *broker.flags, *QUIET, "--follow-up-dir", "out", "--webhook", receiver.url)
    broker.send(alert("A"), alert("B", 1), alert("Late", 800))
    wait_for(lambda: len(receiver.pairs()) == 3 and not owed(database))
    assert [path.name for path in Path("out").iterdir()] == ["A_B"]
    assert Path("out/A_B/joint.ini").exists()


@pytest.mark.slow
def test_a_link_in_a_chat_message_opens_the_pair(start, broker, receiver):
    start("run", *broker.flags, *SERVING, "--notify", receiver.url.replace("http", "json"))
    broker.send(alert("A"), alert("B", 1))
    link = re.search(r"http://\S+", wait_for(lambda: receiver.accepted)[0]["message"])[0]
    assert link.endswith("/pairs/A/B")
    assert requests.get(link, timeout=120).ok


@pytest.mark.slow
def test_chance_figures_that_lag_are_renewed(start, broker, pipeline):
    def events_counted():
        with pipeline.database.transaction() as tx:
            return max(stored.chance.events for stored in tx.chance.all().values())

    for total, record in enumerate(crowd(100), 1):
        feed(pipeline, record)
        if total > 50 and events_counted() < total:
            break
    assert events_counted() < total
    start("run", *broker.flags, *QUIET)
    wait_for(lambda: events_counted() == total)


@pytest.mark.slow
def test_the_daily_digest(start, broker, receiver, pipeline):
    recent = (format_time(now() - timedelta(hours=age)) for age in (30, 1))
    feed(pipeline, *(alert(name, time=time) for name, time in zip("AB", recent, strict=True)))
    for lead_s in (8, 30, 100):  # Until the daemon is up before the digest is due.
        due = now() + timedelta(seconds=lead_s)
        Path("lenspair.toml").write_text(f"digest_at = {due:%T}")
        daemon = start("run", *broker.flags, *QUIET, "--webhook", receiver.url)
        daemon.wait_for_log("Listening")
        if now() < due - timedelta(seconds=1):
            break
        daemon.stop()
    digest = wait_for(lambda: receiver.bodies("digest"))[0]
    assert re.match(r"Last 24 hours: 2 events .* 1 open candidates.*\nA and B", digest["text"])


@pytest.mark.parametrize(
    ("option", "cause"), [("no.such.option=1", "no.such.option"), ("junk", "KEY=VALUE")]
)
def test_a_wrong_kafka_option_is_one_line(option, cause):
    result = run_lenspair("run", *QUIET, "--kafka", option)
    assert result.returncode == 1
    assert cause in result.stderr.splitlines()[-1]
    assert "Traceback" not in result.stderr


def test_the_demo_recovers_its_planted_pairs_and_touches_nothing_else(receiver):
    Path("lenspair.toml").write_text(f'webhook = "{receiver.url}"')
    result = run_lenspair("demo")
    assert (result.returncode, result.stderr) == (0, "")
    for text in ("new candidate", "updated candidate", "withdrawn candidate", "Recovered 5 of 5"):
        assert text in result.stdout
    assert (receiver.attempts, [path.name for path in Path().iterdir()]) == ([], ["lenspair.toml"])
