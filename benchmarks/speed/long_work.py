"""Long work: an alert's wait during `rescore`, the memory of a long list, and every pair."""

import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from statistics import median

import psutil

import lenspair
from lenspair.archive.database import Database
from lenspair.ingest.pipeline import Pipeline
from lenspair.settings import Settings
from lenspair.sky.packing import unpack
from lenspair.sky.statistics import overlap_many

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


def every_pair(archive: Path, turns: int = 3) -> dict[str, float]:
    """Time `Archive.pairs` in turns with the overlaps alone, of maps that are already in memory."""
    subprocess.run([*LENSPAIR, "rescore", "--db", archive], check=True, capture_output=True)
    with Database(str(archive)) as database, database.transaction() as tx:
        maps = list(tx.maps.packed([event.map_id for event in tx.events.all_for_scoring()]))
    overlaps_s, pairs_s = [], []
    with lenspair.open_archive(archive) as opened:
        for _ in range(turns):
            began = time.perf_counter()
            for place, packed in enumerate(maps):
                overlap_many(unpack(packed), maps[:place])
            overlaps_s.append(time.perf_counter() - began)
            began = time.perf_counter()
            rows = len(opened.pairs())
            pairs_s.append(time.perf_counter() - began)
    ratio = median(a / b for a, b in zip(pairs_s, overlaps_s, strict=True))
    return {"rows": rows, "seconds": median(pairs_s), "over_overlaps": ratio}
