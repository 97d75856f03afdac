"""The pipeline in one process: time and memory per alert, and the floor beneath them."""

import base64
import json
import time
import tracemalloc
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

import numpy as np
import psutil

from lenspair.archive.database import Database
from lenspair.pipeline import Pipeline
from lenspair.settings import Settings
from lenspair.sky.screen import LAYER_SIZES


def percentiles_ms(seconds: list[float]) -> dict[str, float]:
    median, high = 1000 * np.percentile(seconds, [50, 99])
    return {"median_ms": median, "p99_ms": high, "samples": len(seconds)}


def latency(archive: Path, alerts: Iterator[bytes], count: int) -> dict[str, float]:
    """From an alert's bytes to its candidates and one channel's message, committed."""
    with Database(str(archive)) as database:
        pipeline = Pipeline(database, Settings().judge(), subscribers={"benchmark": 0})
        pipeline.warm_up()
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
    """Undo the JSON and base64, and read the screen once, on one core."""
    screen, seconds = np.ones((size, LAYER_SIZES["norms"] // 4), np.uint64), []
    for payload in islice(alerts, 30):
        began = time.perf_counter()
        base64.b64decode(json.loads(payload)["event"]["skymap"])
        screen.max()
        seconds.append(time.perf_counter() - began)
    return percentiles_ms(seconds)


def memory_over_time(archive: Path, alerts: Iterator[bytes], count: int) -> dict[str, object]:
    """Follow resident memory while new events arrive."""
    resident_mb = []
    with Database(str(archive)) as database:
        pipeline = Pipeline(database, Settings().judge())
        for number, payload in enumerate(islice(alerts, count), 1):
            pipeline.process_message(payload, "benchmark")
            if number % (count // 10) == 0:
                resident_mb.append(round(psutil.Process().memory_info().rss / 1e6, 1))
    growth_mb = np.polyfit(np.arange(1, 10) * (count // 10), resident_mb[1:], 1)[0]
    return {"alerts": count, "resident_mb": resident_mb, "kb_per_alert": 1000 * growth_mb}
