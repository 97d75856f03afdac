"""Generated alerts, and ways to look at what they led to."""

import base64
import io
import json
from datetime import UTC, datetime, timedelta

import fastavro
import numpy as np

from lenspair.archive.candidates import CandidateQuery
from lenspair.archive.events import EventQuery
from lenspair.report.records import candidate_records, event_record
from support.maps import blob, multiorder_fits

START = datetime(2025, 1, 1, tzinfo=UTC)
HERE, ELSEWHERE = (40, 20, 4), (220, -20, 4)


def at(day=0.0, seconds=0.0):
    return (START + timedelta(days=day, seconds=seconds)).isoformat().replace("+00:00", "Z")


def alert(event_id, day=0.0, where=HERE, kind="PRELIMINARY", *, after_s=60, cards=None, **event):
    """Make an alert sent ``after_s`` after its event; ``where`` is a blob, FITS or None."""
    if isinstance(where, tuple):
        where = multiorder_fits(blob(*where), **cards or {})
    fields = {
        "time": at(day),
        "significant": True,
        "far": 1e-9,
        "instruments": ["H1", "L1"],
        "group": "CBC",
        "pipeline": "gstlal",
        "search": "AllSky",
        "classification": {"BBH": 0.98, "NSBH": 0.0, "BNS": 0.0, "Terrestrial": 0.02},
        "properties": {"HasNS": 0.0},
        "skymap": where and base64.b64encode(where).decode(),
    }
    return {
        "alert_type": kind,
        "time_created": at(day, after_s),
        "superevent_id": event_id,
        "event": None if kind == "RETRACTION" else fields | event,
        "external_coinc": None,
    }


def retraction(event_id, day=0.0):
    return alert(event_id, day, None, "RETRACTION", after_s=86400)


def crowd(count, seed=0):
    """Make alerts of events close enough in sky and time that many are candidates."""
    rng = np.random.default_rng(seed)
    return [
        alert(
            f"S2501{number:02d}a",
            rng.uniform(0, 200),
            (rng.uniform(0, 90), rng.uniform(-25, 25), rng.uniform(3, 12)),
            cards={"LOGBSN": rng.uniform(5, 100)},
        )
        for number in range(count)
    ]


def encode(record):
    return json.dumps(record).encode()


def avro(record, codec="null"):
    kinds = {"time": "string", "significant": "boolean", "far": "double", "skymap": "bytes"}
    kinds |= dict.fromkeys(("group", "pipeline", "search"), "string")
    kinds |= dict.fromkeys(("classification", "properties"), {"type": "map", "values": "double"})  # noqa: RUF024
    kinds["instruments"] = {"type": "array", "items": "string"}

    def record_of(name, types):
        return {
            "type": "record",
            "name": name,
            "fields": [{"name": n, "type": t} for n, t in types.items()],
        }

    fields = dict.fromkeys(("alert_type", "time_created", "superevent_id"), "string")
    schema = record_of("Alert", fields | {"event": record_of("Event", kinds)})
    event = record["event"] | {"skymap": base64.b64decode(record["event"]["skymap"])}
    buffer = io.BytesIO()
    fastavro.writer(buffer, schema, [record | {"event": event}], codec=codec)
    return buffer.getvalue()


def feed(pipeline, *records):
    return [pipeline.process_message(encode(record), "test")[0] for record in records]


def contents(database):
    """Return the events and the open candidates, as the public JSON."""
    with database.transaction() as tx:
        events = [event_record(event) for event in tx.events.matching(EventQuery())]
        return events, list(candidate_records(tx, CandidateQuery()))


def verdicts(database):
    """Return `contents` without ``pair_id``, which tells where the signals were first placed."""
    events, candidates = contents(database)
    return events, [pair | {"pair_id": None} for pair in candidates]


def events_of(database):
    return {event["id"]: event for event in contents(database)[0]}


def open_pairs(database):
    return {(pair["first"], pair["second"]) for pair in contents(database)[1]}
