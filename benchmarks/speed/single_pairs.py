"""One pair: lenspair against skymap-overlap and a NumPy baseline on flat maps."""

import subprocess
import sys
import timeit
import venv
from functools import partial
from itertools import combinations
from pathlib import Path

import numpy as np
from astropy.table import Table
from ligo.skymap import moc

from lenspair.ingest.files.sides import file_side
from lenspair.sky.statistics import overlap

# A fresh, small parent: a child's peak memory starts from that of the process that forked it.
_MEASURE = """
import resource, subprocess, sys, time
began = time.perf_counter()
subprocess.run(sys.argv[1:], check=True, capture_output=True)
print(time.perf_counter() - began, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1000)
"""


def command_cost(*command: object, repeats: int = 5) -> dict[str, float]:
    runs = [
        subprocess.check_output([sys.executable, "-c", _MEASURE, *map(str, command)]).split()
        for _ in range(repeats)
    ]
    seconds, peak_mb = np.median(np.array(runs, float), axis=0)
    return {"seconds": seconds, "peak_mb": peak_mb}


def whole_commands(paths: list[Path], peer: Path) -> dict[str, dict[str, float]]:
    if not (peer / "bin/compute_overlap").exists():
        venv.create(peer, with_pip=True)
        subprocess.run([peer / "bin/pip", "install", "-q", "skymap-overlap==0.1.6"], check=True)
    lenspair, (a, b) = Path(sys.executable).with_name("lenspair"), paths[-2:]
    return {
        "help": command_cost(lenspair, "--help", repeats=11),
        "compare": command_cost(lenspair, "compare", a, b, "--json"),
        "compute_overlap": command_cost(peer / "bin/compute_overlap", "--skymap", a, "--skymap", b),
    }


def _flat(path: Path) -> tuple[np.ndarray, np.ndarray]:
    """Return nside-64 probabilities, and the 90% region, which a warm baseline has ready."""
    table = Table.read(path)["UNIQ", "PROBDENSITY"]
    table["UNIQ"] = table["UNIQ"].astype(np.int64)
    probability = moc.rasterize(table, order=6)["PROBDENSITY"]
    probability /= probability.sum()
    falling = np.sort(probability)[::-1]
    return probability, probability >= falling[np.searchsorted(np.cumsum(falling), 0.9)]


def _baseline(a: tuple[np.ndarray, np.ndarray], b: tuple[np.ndarray, np.ndarray]) -> tuple:
    (p, in_p), (q, in_q) = a, b
    return (
        p @ q / np.sqrt((p @ p) * (q @ q)),
        np.count_nonzero(in_p & in_q) / min(np.count_nonzero(in_p), np.count_nonzero(in_q)),
        1 - min(q[q > q[p.argmax()]].sum(), p[p > p[q.argmax()]].sum()),
    )


def loaded_pairs(paths: list[Path]) -> dict[str, object]:
    """Time every pair of maps that are already in memory, and find the baseline's worst errors."""
    methods = {
        "lenspair": (lambda p, q: overlap(p, q)[1:4], [file_side(path).skymap for path in paths]),
        "baseline": (_baseline, [_flat(path) for path in paths]),
    }
    result, values = {}, {}
    for name, (score, maps) in methods.items():
        values[name] = np.array([score(*pair) for pair in combinations(maps, 2)])
        seconds = [timeit.timeit(partial(score, *pair), number=1) for pair in combinations(maps, 2)]
        result[f"{name}_us"] = 1e6 * np.median(seconds)
    errors = np.abs(values["lenspair"] - values["baseline"]).max(axis=0)
    return result | {
        "baseline_worst_error": dict(zip(("npo", "cr90", "cross_hpd"), errors, strict=True))
    }
