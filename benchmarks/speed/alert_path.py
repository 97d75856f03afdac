"""The pipeline in one process: time and memory per alert, and the floor beneath them."""

import base64
import json
import sys
import time
import tracemalloc
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

import numpy as np
import psutil

from lenspair.archive.database import Database
from lenspair.daemon.memory import freeze_start_up, limit_caches, release_freed_memory
from lenspair.ingest.pipeline import Pipeline
from lenspair.settings import Settings
from lenspair.sky.screen import LAYER_SIZES


def percentiles_ms(seconds: list[float]) -> dict[str, float]:
    median, high = 1000 * np.percentile(seconds, [50, 99])
    return {"median_ms": median, "p99_ms": high, "samples": len(seconds)}


def latency(archive: Path | str, alerts: Iterator[bytes], count: int) -> dict[str, float]:
    """From an alert's bytes to its candidates and one channel's message, committed."""
    limit_caches()  # As the daemon does.
    with Database(str(archive)) as database:
        pipeline = Pipeline(database, Settings().judge(), subscribers={"benchmark": 0})
        pipeline.warm_up()
        freeze_start_up()
        seconds, candidates = [], []
        for payload in islice(alerts, count):
            began = time.perf_counter()
            (outcome,) = pipeline.process_message(payload, "benchmark")
            seconds.append(time.perf_counter() - began)
            assert outcome.status == "stored", outcome.reason
            candidates.append(len(outcome.changes))
        peaks = []
        for payload in islice(alerts, 15):
            tracemalloc.start()
            pipeline.process_message(payload, "benchmark")
            peaks.append(tracemalloc.get_traced_memory()[1] / 1e6)
            tracemalloc.stop()
    return percentiles_ms(seconds) | {
        "candidates": np.mean(candidates),
        "peak_mb": np.median(peaks),
    }


def floor(size: int, alerts: Iterator[bytes]) -> dict[str, float]:
    """Undo the JSON and base64, and read the sky's screen once, on one core."""
    screen, seconds = np.ones((size, LAYER_SIZES["norms"] // 4), np.uint64), []
    for payload in islice(alerts, 30):
        began = time.perf_counter()
        base64.b64decode(json.loads(payload)["event"]["skymap"])
        screen.max()
        seconds.append(time.perf_counter() - began)
    return percentiles_ms(seconds)


def index_kb(pipeline: Pipeline) -> dict[str, float]:
    """Size what the index holds: its filled rows, and the Python objects that name them."""
    index = pipeline._scorer.index
    rows = len(index._ids)
    names = [index._ids, index._rows, index._map_ids]
    objects = [*names, *index._ids, *index._rows.values(), *index._map_ids.values()]
    return {
        "screen": sum(column[:rows].nbytes for column in index._screen._columns.values()) / 1e3,
        "factors": sum(column[:rows].nbytes for column in index._columns.values()) / 1e3,
        "names": sum(map(sys.getsizeof, objects)) / 1e3,
    }


def memory_over_time(archive: Path, alerts: Iterator[bytes], count: int) -> dict[str, float]:
    """Return the growth in kB an alert, and what holds it, once the caches have filled."""
    limit_caches()
    readings = []
    with Database(str(archive)) as database:
        pipeline = Pipeline(database, Settings().judge())
        pipeline.warm_up()
        for number, payload in enumerate(islice(alerts, count), 1):
            pipeline.process_message(payload, "benchmark")
            if number % (count // 20) == 0:
                release_freed_memory()
                resident = psutil.Process().memory_info().rss / 1e3
                readings.append({"alerts": number, "resident": resident} | index_kb(pipeline))
    numbers, *columns = np.array([list(each.values()) for each in readings[1:]]).T
    growth = {
        name: np.polyfit(numbers, column, 1)[0]
        for name, column in zip(list(readings[0])[1:], columns, strict=True)
    }
    return growth | {"unexplained": 2 * growth["resident"] - sum(growth.values())}
