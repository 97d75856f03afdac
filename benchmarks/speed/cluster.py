"""`rescore` of an archive in PostgreSQL on a Dask cluster, one of whose workers is killed."""

import os
import subprocess
import time
from contextlib import closing
from pathlib import Path

import psutil
import psycopg

from other_archives import OPEN_CANDIDATES, in_postgresql
from support.cluster import Cluster
from support.processes import LENSPAIR


def candidates(url: str) -> set[tuple]:
    with psycopg.connect(url) as connection:
        return set(connection.execute(OPEN_CANDIDATES))


def cpu_s(process: subprocess.Popen) -> float:
    return sum(psutil.Process(process.pid).cpu_times()[:2])


def measure(unscored: Path) -> dict[str, object]:
    """Give the coordinator's share of the CPU time, leaving out PostgreSQL's own."""
    with in_postgresql(unscored) as url:
        subprocess.run([*LENSPAIR, "rescore", "--db", url], check=True, capture_output=True)
        local = candidates(url)
    with in_postgresql(unscored) as url, closing(Cluster(workers=2)) as cluster:
        command = [*LENSPAIR, "rescore", "--db", url, "--scheduler", cluster.address]
        coordinator = subprocess.Popen(command, stdout=subprocess.DEVNULL)
        while not candidates(url) and coordinator.poll() is None:
            time.sleep(1)
        cluster.workers[0].kill()
        cluster.add_worker()
        _, status, usage = os.wait4(coordinator.pid, 0)
        own_s, others_s = usage.ru_utime + usage.ru_stime, sum(map(cpu_s, cluster.processes))
        return {
            "coordinator_s": own_s,
            "coordinator_share": own_s / (own_s + others_s),
            "candidates": len(local),
            "same_as_local": status == 0 and candidates(url) == local,
        }
