"""The real daemon, fed simulated alerts by a broker embedded on loopback."""

import gzip
import json
import logging
import queue
import tempfile
import threading
from collections.abc import Iterable, Sequence
from contextlib import suppress
from itertools import combinations
from pathlib import Path
from typing import Any

from confluent_kafka import Producer

from lenspair.archive.candidates import CandidateQuery
from lenspair.archive.database import Database, Transaction
from lenspair.common.text import format_number
from lenspair.common.times import format_duration, format_time, now
from lenspair.common.validation import validate
from lenspair.daemon.service import Daemon
from lenspair.errors import LenspairError, NotFoundError
from lenspair.ingest.pipeline import Outcome
from lenspair.report.comparison import compare_archived
from lenspair.report.phrases import assumed_rate, mass_phrase, percentage
from lenspair.report.records import event_record
from lenspair.scoring.judge import Judge
from lenspair.settings import Settings

ALERTS = Path(__file__).with_name("alerts.jsonl.gz")

_PATIENCE_S = 120


def run_demo(db: str | None, http: str | None, stop: threading.Event) -> None:
    """Play the alerts and report; with an ``http`` address, keep serving until stopped."""
    logging.getLogger("lenspair").setLevel(logging.WARNING)
    logging.getLogger("lenspair.daemon.service").addFilter(lambda r: r.levelno > logging.WARNING)
    print("Starting a Kafka broker and the daemon. The first run compiles for a few seconds.")
    broker = Producer({"test.mock.num.brokers": 1, "log_level": 0, "linger.ms": 0})
    with tempfile.TemporaryDirectory(prefix="lenspair-demo-") as folder:
        settings = _settings(broker, db or f"{folder}/demo.db", http)
        with Database(settings.db) as database:
            outcomes: queue.Queue[Outcome | BaseException] = queue.Queue()
            daemon = Daemon(settings, database, stop, outcomes.put)

            def run_daemon() -> None:
                try:
                    daemon.run()
                except Exception as error:  # noqa: BLE001  (raised again in the main thread)
                    outcomes.put(error)

            thread = threading.Thread(target=run_daemon)
            thread.start()
            try:
                _play(broker, settings, outcomes, stop)
                _report(database, settings.judge())
                if daemon.url:
                    print(
                        f"\nBrowse the result at {daemon.url} (triage token: demo). Ctrl-C stops.",
                        flush=True,
                    )
                    while not stop.wait(1):
                        _beat(broker, settings)
            finally:
                stop.set()
                thread.join()


def _settings(broker: Producer, db: str, http: str | None) -> Settings:
    _beat(broker, Settings())
    (node,) = broker.list_topics(Settings().topic, timeout=10).brokers.values()
    values = {
        "db": db,
        "include_mock": True,
        "kafka": {
            "bootstrap.servers": f"{node.host}:{node.port}",
            "security.protocol": "plaintext",
        },
        "no_gracedb": True,
        "triage_token": "demo",
    }
    return validate(Settings, values | ({"http": http} if http else {"no_http": True}), "setting")


def _beat(broker: Producer, settings: Settings) -> None:
    broker.produce(settings.heartbeat_topic, json.dumps({"alert_datetime": format_time(now())}))
    broker.poll(0)


def demo_alerts() -> list[dict[str, Any]]:
    """Read the simulated alerts, in the order in which they are sent."""
    return [json.loads(line) for line in gzip.decompress(ALERTS.read_bytes()).splitlines()]


def _play(
    broker: Producer,
    settings: Settings,
    outcomes: queue.Queue[Outcome | BaseException],
    stop: threading.Event,
) -> None:
    for alert in demo_alerts():
        broker.produce(settings.topic, json.dumps(alert), partition=0)
        if (outcome := _next_outcome(outcomes, stop)) is None:
            return
        print(
            f"{alert['time_created']}  {alert['superevent_id']:<11} {alert['alert_type'].lower()}"
        )
        for change in outcome.changes:
            if news := change.news():
                pair = change.pair
                print(
                    f"    {news} candidate: {pair.first} and {pair.second}, "
                    f"{format_duration(pair.delay_s or 0)} apart, "
                    f"lensing probability {percentage(pair.lensing_probability)}",
                    flush=True,
                )


def _next_outcome(
    outcomes: queue.Queue[Outcome | BaseException], stop: threading.Event
) -> Outcome | None:
    for _ in range(_PATIENCE_S):
        with suppress(queue.Empty):
            outcome = outcomes.get(timeout=1)
            if isinstance(outcome, BaseException):
                raise outcome
            return outcome
        if stop.is_set():
            return None
    raise LenspairError("the daemon received nothing from the embedded broker")


def planted_pairs(alerts: Iterable[dict[str, Any]]) -> list[tuple[str, str]]:
    """Return the pairs of events that are images of one simulated source."""
    sources = {a["superevent_id"]: a["simulated_source"] for a in alerts if "simulated_source" in a}
    return [(a, b) for a, b in combinations(sources, 2) if sources[a] == sources[b]]


def decoy_pairs(alerts: Sequence[dict[str, Any]]) -> list[tuple[str, str]]:
    """Pair each image with any decoy that shares its sky."""
    sources = {a["superevent_id"]: a.get("simulated_source") for a in alerts}
    decoys = {a["superevent_id"]: a["decoy_of"] for a in alerts if "decoy_of" in a}
    return [
        (image, decoy) for decoy in decoys for image in sources if sources[image] == decoys[decoy]
    ]


def _report(database: Database, judge: Judge) -> None:
    alerts = demo_alerts()
    planted = planted_pairs(alerts)
    with database.transaction() as tx:
        ranked = [set(each.pair.ids) for each in tx.candidates.matching(CandidateQuery())]
        events = len(tx.events.pairable_ids())

        def fate(a: str, b: str, if_candidate: str, if_not: str) -> str:
            if {a, b} in ranked:
                return f"{if_candidate}, rank {ranked.index({a, b}) + 1}{_figures(tx, a, b, judge)}"
            return f"{if_not}{_figures(tx, a, b, judge)}"

        pairs = events * (events - 1) // 2
        print(f"\n{events} events make {pairs} pairs; {len(ranked)} are candidates.")
        print(f"The probabilities hold {assumed_rate(judge.rule.lensed_fraction)}.")
        for a, b in planted:
            print(f"    planted pair {a} and {b}: {fate(a, b, 'recovered', 'missed')}")
        print("A decoy is an unrelated event in a lensed source's direction, with another mass.")
        for image, decoy in decoy_pairs(alerts):
            print(f"    decoy {decoy} and {image}: {fate(decoy, image, 'passed', 'rejected')}")
    recovered = sum(set(ids) in ranked for ids in planted)
    print(
        f"Recovered {recovered} of {len(planted)} planted pairs. "
        f"Chance candidates: {len(ranked) - recovered}."
    )


def _figures(tx: Transaction, a: str, b: str, judge: Judge) -> str:
    try:
        pair = compare_archived(tx, a, b, judge).pair
    except NotFoundError:  # The demo was stopped before this event.
        return ""
    first, second = (mass_phrase(event_record(tx.events.get(each))) for each in (a, b))
    return (
        f"\n        lensing probability {percentage(pair.lensing_probability)}, "
        f"Bayes factor {format_number(pair.rank)}"
        f"\n        chirp masses {first} and {second}, "
        f"mass factor {format_number(pair.mass_bayes_factor, 2)}"
    )
