"""Kafka brokers on loopback."""

import ctypes
import socket
import subprocess
import sys
from pathlib import Path

import confluent_kafka
import psutil

from support.alerts import encode
from support.processes import wait_for

TOPIC, HEARTBEAT = "igwn.gwalert", "gcn.heartbeat"


class Broker:
    """What tests do with any broker."""

    def __init__(self, address):
        self.address = address
        self.options = {"bootstrap.servers": address, "log_level": 0}
        self.flags = [
            "--kafka",
            f"bootstrap.servers={address}",
            "--kafka",
            "security.protocol=plaintext",
        ]
        self._producer = confluent_kafka.Producer(
            self.options
            | {"message.max.bytes": 20_000_000, "linger.ms": 0, "compression.type": "zstd"}
        )

    def send(self, *records, topic=TOPIC, **options):
        errors = []
        for record in records:
            payload = encode(record) if isinstance(record, dict) else record
            self._producer.produce(
                topic, payload, on_delivery=lambda e, _: errors.append(e), **options
            )
        assert self._producer.flush(60) == 0
        assert not any(errors), errors

    def committed(self, group):
        """Count the alerts that a group has committed."""
        consumer = confluent_kafka.Consumer(self.options | {"group.id": group})
        try:
            numbers = consumer.list_topics(TOPIC, 30).topics[TOPIC].partitions
            partitions = [confluent_kafka.TopicPartition(TOPIC, number) for number in numbers]
            return sum(max(each.offset, 0) for each in consumer.committed(partitions, 30))
        finally:
            consumer.close()

    def read_first(self, topic):
        consumer = confluent_kafka.Consumer(self.options | {"group.id": "reader"})
        consumer.assign([confluent_kafka.TopicPartition(topic, 0, 0)])
        try:
            return consumer.poll(60)
        finally:
            consumer.close()


class MockCluster(Broker):
    """librdkafka's mock cluster, through its C API, which can take a broker down and up."""

    def __init__(self, partitions=4):
        loaded = [m.path for m in psutil.Process().memory_maps() if "/librdkafka" in m.path]
        self._library = ctypes.CDLL(loaded[0])
        config = self._call("conf_new")
        self._call("conf_set", config, b"log_level", b"0", None, 0)
        self._handle = self._call("new", 0, config, None, 0)
        self._cluster = self._call("mock_cluster_new", self._handle, 1)
        for topic, count in ((TOPIC, partitions), (HEARTBEAT, 1), ("candidates", 1)):
            self._call("mock_topic_create", self._cluster, topic.encode(), count, 1)
        super().__init__(
            ctypes.string_at(self._call("mock_cluster_bootstraps", self._cluster)).decode()
        )

    def go_down(self):
        self._call("mock_broker_set_down", self._cluster, 1)

    def come_up(self):
        self._call("mock_broker_set_up", self._cluster, 1)

    def close(self):
        del self._producer
        self._call("mock_cluster_destroy", self._cluster)
        self._call("destroy", self._handle)

    def _call(self, name, *arguments):
        function = getattr(self._library, f"rd_kafka_{name}")
        function.restype = ctypes.c_void_p
        return ctypes.c_void_p(function(*arguments))


class Noida(Broker):
    """A second implementation of Kafka, which keeps its data on disk and speaks SASL."""

    def __init__(self, folder):
        self._folder, self._port = folder, free_port()
        self.start()
        super().__init__(f"127.0.0.1:{self._port}")

    def start(self):
        program = Path(sys.executable).with_name("noida-db")
        options = ["--only", "kafka", "--host", "127.0.0.1", "--kafka-port", str(self._port)]
        self._process = subprocess.Popen(
            [program, "start", *options, "--data-dir", self._folder],
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
        )
        wait_for(lambda: is_listening(self._port))

    def kill(self):
        for process in [*psutil.Process(self._process.pid).children(recursive=True), self._process]:
            process.kill()
        self._process.wait()


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0
