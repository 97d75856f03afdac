"""The daemon against Apache Kafka itself. `make check-kafka` installs that, and runs this."""

import os
import re
import subprocess
from contextlib import closing, suppress
from pathlib import Path

import pytest
from confluent_kafka import KafkaException

from support.alerts import HERE, alert, encode, events_of
from support.kafka import TOPIC, Broker, free_port, is_listening
from support.maps import blob, multiorder_fits
from support.processes import SERVING, wait_for

# Version 0.9 cannot be asked which requests it knows.
OLD_PROTOCOL = {"api.version.request": "false", "broker.version.fallback": "0.9.0.1"}


class ApacheKafka(Broker):
    """One broker and its ZooKeeper, with their data and output in the working folder."""

    def __init__(self):
        self._port, keeper_port = free_port(), free_port()
        keeper = {"clientPortAddress": "127.0.0.1", "clientPort": keeper_port, "dataDir": "zk"}
        self._properties = {
            "listeners": f"PLAINTEXT://127.0.0.1:{self._port}",
            "zookeeper.connect": f"127.0.0.1:{keeper_port}",
            "zookeeper.connection.timeout.ms": 120_000,
            "log.dirs": "kafka",
            "num.partitions": 2,
            "message.max.bytes": 4 * 2**20,  # As GCN's.
            "replica.fetch.max.bytes": 4 * 2**20,
            "offsets.topic.num.partitions": 1,
            "offsets.topic.replication.factor": 1,
        }
        self._keeper = java("org.apache.zookeeper.server.ZooKeeperServerMain", keeper)
        self._broker = None
        super().__init__(f"127.0.0.1:{self._port}", OLD_PROTOCOL)

    def start(self):
        self._broker = java("kafka.Kafka", self._properties)
        wait_for(lambda: is_listening(self._port))
        wait_for(self._leads_the_topic)

    def stop(self):
        self._broker.terminate()
        self._broker.wait(120)

    def close(self):
        for process in filter(None, (self._broker, self._keeper)):
            process.kill()
            process.wait()

    def _leads_the_topic(self):
        with suppress(KafkaException):
            partitions = self._producer.list_topics(TOPIC, 2).topics[TOPIC].partitions
            return partitions and all(each.leader >= 0 for each in partitions.values())


def java(main, properties):
    file = Path(f"{main}.properties")
    file.write_text("".join(f"{key}={value}\n" for key, value in properties.items()))
    options = "-Xmx256m", "-XX:TieredStopAtLevel=1", "-cp", f"{os.environ['KAFKA_LIBS']}/*"
    with Path(f"{main}.log").open("a") as log:
        return subprocess.Popen(["java", *options, main, file], stdout=log, stderr=log)


@pytest.fixture
def kafka(cleanup):
    kafka = cleanup.enter_context(closing(ApacheKafka()))
    kafka.start()
    return kafka


def outcomes(daemon):
    found = re.findall(r'alerts_total{outcome="(\w+)"} (\d+)', daemon.get("/metrics").text)
    return {outcome: int(count) for outcome, count in found if count != "0"}


def test_nothing_is_lost_or_repeated(kafka, start, receiver, database, cli, gwosc):
    with database.transaction() as tx:
        group = tx.state.consumer_group()
    command = "run", *kafka.flags, *SERVING, "--webhook", receiver.url

    def finish(daemon, stored, total):
        """Check that a daemon read each of its alerts once, and stop it."""
        wait_for(lambda: len(receiver.pairs()) == total * (total - 1) // 2)
        wait_for(lambda: kafka.committed(group) == total)
        wait_for(lambda: outcomes(daemon).get("stored") == stored)
        daemon.wait_for_health(200)
        assert outcomes(daemon) == {"stored": stored}
        assert daemon.stop() == 0

    large = alert("Large", 1, multiorder_fits(blob(*HERE[:2], 0.5, cells=48_000)))
    assert 3e6 < len(encode(large)) < 4e6
    daemon = start(*command)
    kafka.send(alert("First"), large, partition=0)
    wait_for(lambda: kafka.committed(group) == 2)

    kafka.stop()
    assert "broker" in daemon.wait_for_health(503)["problems"][0]
    kafka.start()
    kafka.send(alert("AfterBroker", 2), partition=1)
    finish(daemon, stored=3, total=3)

    kafka.send(alert("WhileDown", 3), partition=0)
    own = "--kafka", f"group.id={group}", "--no-gracedb", "--gwosc-url", gwosc.url
    assert "ok       newest alert" in cli("doctor", *kafka.flags, *own).stdout
    assert kafka.committed(group) == 3

    daemon = start(*command)
    daemon.wait_for_log("WhileDown is at")
    kafka.send(alert("AfterDaemon", 4), partition=1)
    finish(daemon, stored=2, total=5)

    names = ["First", "Large", "AfterBroker", "WhileDown", "AfterDaemon"]
    assert list(events_of(database)) == names
    assert [body["event"] for body in receiver.bodies()] == names[1:]
