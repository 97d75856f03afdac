"""What long work costs others: an alert during `rescore`, and the memory of a long list."""

import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path

import psutil

from lenspair.archive.database import Database
from lenspair.ingest.pipeline import Pipeline
from lenspair.settings import Settings

LENSPAIR = sys.executable, "-m", "lenspair"
PAUSE_S = 4


def alerts_during_rescore(archive: Path, alerts: Iterator[bytes], count: int) -> dict:
    """Time alerts until the rescoring has printed ``count`` lines of progress, and stop it."""
    seconds: dict[str, list[float]] = {"deriving": [], "scoring": []}
    with Database(str(archive)) as database:
        pipeline = Pipeline(database, Settings().judge(), subscribers={"benchmark": 0})
        pipeline.warm_up()
        log = archive.with_suffix(".log")
        with log.open("w") as errors:
            process = subprocess.Popen([*LENSPAIR, "rescore", "--db", archive], stderr=errors)
        while process.poll() is None and log.read_text().count("Scoring blocks") < count:
            time.sleep(PAUSE_S)
            stage = "scoring" if "Scoring blocks" in log.read_text() else "deriving"
            payload, began = next(alerts), time.perf_counter()
            assert pipeline.process_message(payload, "benchmark")[0].status == "stored"
            seconds[stage].append(time.perf_counter() - began)
        process.kill()
        process.wait()
    return {k: {"alerts": len(v), "longest_s": max(v, default=None)} for k, v in seconds.items()}


def plain_list(archive: Path) -> dict[str, float]:
    """Return the size, time and peak memory of `candidates` without flags."""
    began, lines, peak = time.perf_counter(), 0, 0
    with psutil.Popen(
        [*LENSPAIR, "candidates", "--db", archive], stdout=subprocess.PIPE
    ) as process:
        while chunk := process.stdout.read(100_000):
            lines, peak = lines + chunk.count(b"\n"), max(peak, process.memory_info().rss)
    return {"rows": lines - 2, "seconds": time.perf_counter() - began, "peak_mb": peak / 1e6}
