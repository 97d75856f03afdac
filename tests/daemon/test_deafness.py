"""The alert topic can fail while the broker and its heartbeat are well."""

from contextlib import closing

import pytest

from lenspair.daemon.monitor import Monitor
from lenspair.ingest.kafka import partitions
from lenspair.ingest.kafka.partitions import ASK_EVERY_S, PATIENCE_S, PartitionWatch
from lenspair.ingest.kafka.stream import AlertStream
from lenspair.settings import Settings
from support.alerts import alert
from support.kafka import (
    DENIED,
    HEARTBEAT,
    TOPIC,
    UNKNOWN_TOPIC,
    MockCluster,
    wait_for_signs_of_life,
)
from support.processes import SERVING, wait_for


@pytest.fixture
def cluster(cleanup):
    """Three brokers: one for the heartbeat, and one for each partition of the alerts."""
    cluster = cleanup.enter_context(closing(MockCluster(partitions=2, brokers=3)))
    for topic, partition, leader in ((HEARTBEAT, 0, 1), (TOPIC, 0, 2), (TOPIC, 1, 3)):
        cluster.set_leader(topic, partition, leader)
    cleanup.enter_context(cluster.beating())
    return cluster


@pytest.fixture
def listen(cleanup):
    """Open a stream in this process, with its monitor."""

    def open_stream(broker, **values):
        settings = Settings(kafka=broker.plain, **values)
        monitor = Monitor(settings, on_gap=lambda: None)
        return cleanup.enter_context(closing(AlertStream(settings, "group", monitor))), monitor

    return open_stream


def lose_the_leader(cluster):
    cluster.go_down(2)
    yield "partition 0 of igwn.gwalert"
    cluster.come_up(2)
    cluster.send(alert("B", 1), partition=0)


def revoke_access(cluster):
    cluster.deny_fetches(2, count=2)
    cluster.send(alert("B", 1), partition=0)
    cluster.set_topic_error(TOPIC, DENIED)
    yield "denies access to igwn.gwalert"
    cluster.set_topic_error(TOPIC, 0)


@pytest.mark.parametrize("fault", [lose_the_leader, revoke_access])
@pytest.mark.slow
def test_deafness_is_reported_and_ends_with_nothing_lost(start, cluster, receiver, fault):
    daemon = start("run", *cluster.flags, *SERVING, "--webhook", receiver.url)
    cluster.send(alert("A"), partition=0)
    daemon.wait_for_log("A is at")
    daemon.wait_for_health(200)
    for cause in fault(cluster):
        health = daemon.wait_for_health(503, patience_s=60)
        assert cause in health["problems"][0]
        assert health["silent_s"] < 10, "the heartbeat stopped too"
        assert cause in wait_for(lambda: receiver.bodies("health"))[0]["text"]
        wait_for_signs_of_life(lambda: daemon.get("/healthz").json(), 2)
        assert daemon.get("/healthz").status_code == 503, "a heartbeat cleared the problem"
    daemon.wait_for_health(200)
    wait_for(lambda: receiver.pairs() == {("A", "B")} and len(receiver.bodies("health")) > 1)
    assert [body["healthy"] for body in receiver.bodies("health")] == [False, True]


def test_a_topic_that_may_be_described_but_not_read(cluster, listen, monkeypatch):
    monkeypatch.setattr(partitions, "PATIENCE_S", 2)
    stream, _ = listen(cluster, silence_s=3)
    cluster.send(b"before", partition=0)
    assert wait_for(stream.poll).value() == b"before"
    cluster.deny_fetches(2, count=4)
    wait_for(lambda: stream.poll() or "authorization failed" in (stream.deafness() or ""))
    cluster.send(b"meanwhile", partition=0)
    assert wait_for(stream.poll).value() == b"meanwhile"
    wait_for(lambda: stream.poll() or not stream.deafness())


@pytest.mark.parametrize("answer", [UNKNOWN_TOPIC, DENIED])
def test_a_quiet_broker_without_a_heartbeat_is_well(broker, listen, answer):
    broker.set_topic_error(HEARTBEAT, answer)
    stream, monitor = listen(broker, silence_s=1.5)
    health = wait_for_signs_of_life(lambda: stream.poll() or monitor.report(), 4)
    assert (stream.deafness(), health["problems"], health["warnings"]) == (None, [], [])


def test_a_heartbeat_that_stops_alone_is_only_a_warning(broker, listen):
    stream, monitor = listen(broker, silence_s=1.5)

    def warned():
        assert stream.poll() is None
        return (health := monitor.report())["warnings"] and health

    health = wait_for(warned)
    assert health["healthy"]
    assert "No heartbeat" in health["warnings"][0]
    with broker.beating():
        wait_for(lambda: not warned())


def test_a_heartbeat_topic_that_was_asked_for_is_missed(broker, listen):
    broker.set_topic_error("sys.hartbeat", UNKNOWN_TOPIC)
    stream, monitor = listen(broker, heartbeat_topic="sys.hartbeat")
    assert "sys.hartbeat" in wait_for(lambda: stream.poll() or monitor.report()["warnings"])[0]


def test_offsets_that_cannot_be_saved_are_a_warning(broker, listen):
    stream, monitor = listen(broker)
    broker.deny_commits(count=1)
    broker.send(b"one", b"two", partition=0)
    first, second = wait_for(stream.poll), wait_for(stream.poll)
    stream.commit(first)
    assert "Offsets" in wait_for(lambda: stream.poll() or monitor.report()["warnings"])[0]
    stream.commit(second)
    wait_for(lambda: stream.poll() or not monitor.report()["warnings"])


def test_a_partition_is_asked_once_until_it_answers():
    watch = PartitionWatch()
    watch.reached_end(0, 7)
    assert watch.take_due() == {}
    watch.listened(ASK_EVERY_S)
    assert watch.take_due() == {0: 7}
    watch.listened(PATIENCE_S - 1)
    assert (watch.take_due(), watch.unreadable()) == ({}, {})
    watch.listened(1)
    assert list(watch.unreadable()) == [0]
    watch.reached_end(0, 7)
    assert watch.unreadable() == {}


def test_one_failed_fetch_is_forgotten():
    watch = PartitionWatch()
    watch.failed(0, "a passing fault")
    for _ in range(10):
        watch.reached_end(0, 7)
        watch.listened(ASK_EVERY_S)
        assert watch.unreadable() == {}
