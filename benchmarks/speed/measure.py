"""Measure everything in docs/performance.md. Takes an hour and 7 GB of disk."""

import argparse
import json
import os
import pickle
import shutil
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from unittest.mock import patch

import alert_path
import archives
import cluster
import long_work
import other_archives
import service
import single_pairs
from lenspair.archive.database import Database
from lenspair.common.workers import batched, local_processes
from lenspair.settings import Settings

ROOT = Path(__file__).parents[2]
PARTS = "pairs", "alerts", "long-work", "every-pair"


def pool_of(work: Path) -> list[archives.Template]:
    return pickle.loads((work / "pool.pickle").read_bytes())


def with_alerts(job: tuple[Callable, Path, Path | str, int]) -> object:
    measure, work, archive, count = job
    return measure(archive, archives.live_alerts(pool_of(work), count), count)


def in_fresh_process(
    measure: Callable, archive: Path, count: int, url: str | None = None
) -> object:
    with local_processes(1) as workers:
        return workers.executor.submit(
            with_alerts, (measure, archive.parent, url or archive, count)
        ).result()


def show(name: str, value: object) -> None:
    rounded = json.loads(json.dumps(value), parse_float=lambda text: float(f"{float(text):.4g}"))
    print(f"{name}: {json.dumps(rounded)}", flush=True)


def measure_archive(work: Path, size: int) -> None:
    archive, pool = work / f"{size}.db", pool_of(work)
    archives.build_archive(archive, pool, size)
    show(f"{size} events, stored kB per event", archive.stat().st_size / size / 1000)
    if size <= 5000:
        show(f"{size} events, all pairs on a cluster", cluster.measure(archive))
        command = sys.executable, "-m", "lenspair", "rescore", "--db", archive
        show(f"{size} events, all pairs", single_pairs.command_cost(*command, repeats=1))
        show(f"{size} events, upgrade", other_archives.upgrade(archive))
        with other_archives.in_postgresql(archive) as url:
            show(
                f"{size} events, alert in PostgreSQL",
                in_fresh_process(alert_path.latency, archive, 300, url),
            )
    else:
        archives.add_filler_candidates(archive, Settings().judge(), size, 10 * size)
        show(f"{size} events, lists (ms)", service.list_times_ms(archive))
    alert = in_fresh_process(alert_path.latency, archive, 300)
    floor = alert_path.floor(size, archives.live_alerts(pool, 0))
    show(f"{size} events, floor", floor)
    show(f"{size} events, alert", alert | {"over_floor": alert["median_ms"] / floor["median_ms"]})
    show(f"{size} events, daemon", in_fresh_process(service.measure, archive, 40))
    if size <= 5000:
        # Huge pages round each array up to 2 MB, which would blur the account.
        with patch.dict(os.environ, NUMPY_MADVISE_HUGEPAGE="0"):
            growth = in_fresh_process(alert_path.memory_over_time, archive, size)
        show(f"{size} events, memory growth (kB an alert)", growth)
    archive.unlink()


def measure_long_work(work: Path, size: int = 30_000, rows: int = 700_000) -> None:
    archive = work / "long.db"
    archives.build_archive(archive, pool_of(work), size)
    archives.add_filler_candidates(archive, Settings().judge(), size, rows)
    with Database(str(archive)) as database, database.transaction() as tx:
        for ids in batched(tx.events.ids(), 1000):
            tx.events.mark_scored(Settings().judge().id, ids)
    show(f"{size} events, pages (ms)", service.list_times_ms(archive))
    show(f"{size} events, plain list", long_work.plain_list(archive))
    waits = in_fresh_process(long_work.alerts_during_rescore, archive, 6)
    show(f"{size} events, alerts during rescore", waits)
    archive.unlink()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--maps", type=Path, default=archives.REAL_MAPS, help="full-size maps")
    parser.add_argument("--events", type=int, nargs="*", default=[5000, 100_000])
    parser.add_argument(
        "--peer", type=Path, default=ROOT / ".venv-peer", help="skymap-overlap's environment"
    )
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument(
        "--pool", type=int, default=archives.POOL_SIZE, help="how many distinct maps"
    )
    arguments = parser.parse_args()
    archives.POOL_SIZE = arguments.pool
    paths = sorted(arguments.maps.glob("*.fits*"))
    if len(paths) < 2:
        parser.error(f"{arguments.maps} holds fewer than two FITS maps")
    if "pairs" in arguments.parts:
        show("loaded pairs", single_pairs.loaded_pairs(paths))
        show("whole commands", single_pairs.whole_commands(paths, arguments.peer))
    work = Path(tempfile.mkdtemp(prefix="lenspair-benchmark-"))
    try:
        (work / "pool.pickle").write_bytes(pickle.dumps(archives.make_pool(paths)))
        for size in arguments.events if "alerts" in arguments.parts else ():
            measure_archive(work, size)
        if "long-work" in arguments.parts:
            measure_long_work(work)
        if "every-pair" in arguments.parts:
            archives.build_archive(work / "400.db", pool_of(work), 400)
            show("400 events, every pair", long_work.every_pair(work / "400.db"))
    finally:
        shutil.rmtree(work)


if __name__ == "__main__":
    main()
