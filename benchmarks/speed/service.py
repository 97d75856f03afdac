"""The real daemon: start-up, memory, Kafka to webhook, and its lists."""

import json
import queue
import re
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, HTTPServer
from itertools import islice
from pathlib import Path

import numpy as np
import psutil
import requests
from confluent_kafka import Producer

from alert_path import percentiles_ms

LISTS = [
    "/",
    "/api/events",
    "/api/candidates",
    "/overview",
    "/api/candidates?max_false_alarms_per_year=52",
    "/api/candidates?offset=10000",
    "/?offset=500000",
    "/?min_lensing_probability=1%25",
    "/?min_lensing_probability=1e-7&offset=20000",
    "/?max_false_alarms_per_year=52&sort=newest",
    "/?event=s0100",
    "/?all=true&dismissed=true&route=delay&since=2024&until=2024",
    "/events",
    "/events?offset=25000",
    "/events?q=s01",
    "/search?q=s010000",
    "/multiplets",
    "/multiplets?event=S010000",
    "/multiplets/S000001/S000002/S000003",
    "/pairs/S000001/S000002",
    "/api/candidates?sort=chance",
    "/api/candidates?sort=newest",
    "/api/candidates?event=S020000",
    "/api/candidates?route=sky",
    "/api/candidates?route=delay",
    "/api/candidates?triage=queued",
    "/api/candidates?triage=new&all=true",
    "/api/candidates?min_bayes_factor=1000&sort=newest",
    "/api/candidates?min_bayes_factor=1&sort=chance",
    "/api/candidates?min_bayes_factor=1e12&sort=chance",
    "/api/candidates?since=2030-01-01",
    "/api/candidates?since=2023-06-01",
    "/api/candidates?since=2025-11-01",
    "/api/candidates?until=2023-07-01",
    "/api/candidates?since=2024-01-01&until=2025-01-01",
    "/api/candidates?since=2025-01-01&until=2025-01-02&sort=chance",
]


class Daemon:
    def __init__(self, archive: Path, webhook: str) -> None:
        self.broker = Producer(
            {"test.mock.num.brokers": 1, "message.max.bytes": 10**7, "linger.ms": 0, "log_level": 0}
        )
        (node,) = self.broker.list_topics("igwn.gwalert", timeout=10).brokers.values()
        options = [
            *("--db", archive, "--no-gracedb", "--http", "127.0.0.1:0", "--webhook", webhook),
            *("--kafka", f"bootstrap.servers={node.host}:{node.port}"),
            *("--kafka", "security.protocol=plaintext"),
            # A real broker answers a waiting fetch when an alert comes. The mock sits it out.
            *("--kafka", "fetch.wait.max.ms=5"),
        ]
        began, log = time.perf_counter(), ""
        command = [sys.executable, "-m", "lenspair", "run", *options]
        self.process = subprocess.Popen(command, stderr=subprocess.PIPE, text=True)
        while "Listening" not in log:
            log += (line := self.process.stderr.readline())
            assert line, log
        self.ready_s = time.perf_counter() - began
        self.url = re.search(r"Serving on (\S+)", log)[1]
        threading.Thread(target=self.process.stderr.read, daemon=True).start()
        requests.get(f"{self.url}/healthz", timeout=60)

    def resident_mb(self) -> float:
        parent = psutil.Process(self.process.pid)
        return sum(each.memory_info().rss for each in [parent, *parent.children()]) / 1e6


@contextmanager
def running(archive: Path) -> Iterator[tuple[Daemon, queue.Queue]]:
    received = queue.Queue()

    class Hook(BaseHTTPRequestHandler):
        def do_POST(self) -> None:
            body = self.rfile.read(int(self.headers["Content-Length"]))
            received.put((time.perf_counter(), json.loads(body)["event"]))
            self.send_response(200)
            self.end_headers()

        def log_message(self, *_: object) -> None:
            pass

    with HTTPServer(("127.0.0.1", 0), Hook) as hook:
        threading.Thread(target=hook.serve_forever, daemon=True).start()
        daemon = Daemon(archive, f"http://127.0.0.1:{hook.server_port}")
        try:
            yield daemon, received
        finally:
            daemon.process.terminate()
            daemon.process.wait()
            hook.shutdown()


def _round_trips(
    daemon: Daemon, received: queue.Queue, alerts: Iterator[bytes], count: int
) -> dict:
    rng, seconds, sent = np.random.default_rng(0), [], {}
    for payload in islice(alerts, count):
        payload_id = json.loads(payload)["superevent_id"]
        time.sleep(rng.uniform(0.05, 0.15))  # Out of step with the consumer's fetches.
        began = time.perf_counter()
        daemon.broker.produce("igwn.gwalert", payload)
        sent[payload_id] = began
        # An alert with no candidate sends nothing. One that falls within 5 s of an archived event
        # is announced under that one's id, and is not timed.
        with suppress(queue.Empty):
            while payload_id in sent:
                arrived, event = received.get(timeout=10)
                if event in sent:
                    seconds.append(arrived - sent.pop(event))
    return percentiles_ms(seconds)


def measure(archive: Path, alerts: Iterator[bytes], count: int) -> dict[str, object]:
    """Time alerts through the daemon, alone and then while plots are requested without pause."""
    with running(archive) as (daemon, received):
        result = {
            "ready_s": daemon.ready_s,
            "to_webhook": _round_trips(daemon, received, alerts, count),
        }
        done = threading.Event()

        def browse() -> None:
            while not done.is_set():
                requests.get(f"{daemon.url}/api/pairs/S000001/S000002/plot.png", timeout=120)

        (browser := threading.Thread(target=browse)).start()
        result["to_webhook_while_serving"] = _round_trips(daemon, received, alerts, count)
        done.set()
        browser.join()
        return result | {"resident_mb": daemon.resident_mb()}


def list_times_ms(archive: Path) -> dict[str, float]:
    """Return the median time of each list."""
    with running(archive) as (daemon, _):
        responses = {
            p: [requests.get(daemon.url + p, timeout=120) for _ in range(5)] for p in LISTS
        }
    assert all(each.ok for answers in responses.values() for each in answers)
    return {
        path: 1000 * np.median([each.elapsed.total_seconds() for each in answers])
        for path, answers in responses.items()
    }
