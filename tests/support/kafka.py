"""Kafka brokers on loopback."""

import ctypes
import socket
import subprocess
import sys
import threading
from contextlib import contextmanager
from pathlib import Path

import confluent_kafka
import psutil

from lenspair.common.times import parse_time
from support.alerts import encode
from support.processes import wait_for

TOPIC, HEARTBEAT = "igwn.gwalert", "gcn.heartbeat"
FETCH, COMMIT = 1, 8
DENIED = confluent_kafka.KafkaError.TOPIC_AUTHORIZATION_FAILED
UNKNOWN_TOPIC = confluent_kafka.KafkaError.UNKNOWN_TOPIC_OR_PART


def kafka_flags(options):
    return [word for key, value in options.items() for word in ("--kafka", f"{key}={value}")]


class Broker:
    """What tests do with any broker."""

    def __init__(self, address, needs=()):
        self.address = address
        self.options = {"bootstrap.servers": address, "log_level": 0} | dict(needs)
        self.plain = {"bootstrap.servers": address, "security.protocol": "plaintext"} | dict(needs)
        self.flags = kafka_flags(self.plain)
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

    @contextmanager
    def beating(self):
        """Send heartbeats meanwhile."""
        done = threading.Event()

        def beat():
            while not done.wait(0.5):
                self._producer.produce(HEARTBEAT, b"{}")

        (heart := threading.Thread(target=beat)).start()
        try:
            yield
        finally:
            done.set()
            heart.join()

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

    def __init__(self, partitions=4, brokers=1):
        loaded = [m.path for m in psutil.Process().memory_maps() if "/librdkafka" in m.path]
        self._library = ctypes.CDLL(loaded[0])
        config = self._call("conf_new")
        self._call("conf_set", config, b"log_level", b"0", None, 0)
        self._handle = self._call("new", 0, config, None, 0)
        self._cluster = self._call("mock_cluster_new", self._handle, brokers)
        for topic, count in ((TOPIC, partitions), (HEARTBEAT, 1), ("candidates", 1)):
            self._call("mock_topic_create", self._cluster, topic.encode(), count, 1)
        super().__init__(
            ctypes.string_at(self._call("mock_cluster_bootstraps", self._cluster)).decode()
        )

    def go_down(self, broker=1):
        self._call("mock_broker_set_down", self._cluster, broker)

    def come_up(self, broker=1):
        self._call("mock_broker_set_up", self._cluster, broker)

    def set_leader(self, topic, partition, broker):
        self._call("mock_partition_set_leader", self._cluster, topic.encode(), partition, broker)

    def set_topic_error(self, topic, code):
        """Answer questions about a topic with this error; 0 ends that."""
        self._call("mock_topic_set_error", self._cluster, topic.encode(), code)

    def deny_fetches(self, broker, count):
        """Refuse to be read, as a broker does whose user may still describe the topic."""
        for _ in range(count):
            self._call(
                "mock_broker_push_request_error_rtts", self._cluster, broker, FETCH, 1, DENIED, 0
            )

    def deny_commits(self, count=100):
        errors = (ctypes.c_int * count)(
            *[confluent_kafka.KafkaError.GROUP_AUTHORIZATION_FAILED] * count
        )
        self._call("mock_push_request_errors_array", self._cluster, COMMIT, count, errors)

    def advertise(self, port):
        """Send clients to a proxy on this port."""
        self._call("mock_broker_set_host_port", self._cluster, 1, b"127.0.0.1", port)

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


def wait_for_signs_of_life(read_health, count):
    """Return a health report once its silence has been broken this many times."""

    def heard_at(health):
        return parse_time(health["reported"]).timestamp() - health["silent_s"]

    health = read_health()
    for _ in range(count):
        later = heard_at(health) + 0.3  # More than the rounding of a report.
        health = wait_for(lambda later=later: heard_at(new := read_health()) > later and new)
    return health


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0
