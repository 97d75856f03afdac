"""Time this checkout in turns with earlier commits, since a machine's speed drifts."""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from itertools import islice
from pathlib import Path

import archives

ROOT = Path(__file__).parents[2]
# It uses only names that every release has.
ONE_ALERT = """
import statistics, time
from lenspair.archive.database import Database
from lenspair.pipeline import Pipeline
from lenspair.settings import Settings

pipeline = Pipeline(Database("lenspair.db"), Settings().judge(), subscribers={"benchmark": 0})
pipeline.warm_up()
seconds = []
for payload in open("../live.jsonl", "rb"):
    began = time.perf_counter()
    assert pipeline.process_message(payload, "benchmark")[0].status == "stored"
    seconds.append(time.perf_counter() - began)
print(statistics.median(seconds))
"""


def turn(checkout: Path, work: Path, maps: list[Path]) -> dict[str, float]:
    """Return the seconds that each task takes, in a new archive."""
    with tempfile.TemporaryDirectory(dir=work) as folder:
        environment = os.environ | {"PYTHONPATH": str(checkout / "service")}

        def python(*arguments: object) -> tuple[float, bytes]:
            began, command = time.perf_counter(), [sys.executable, *arguments]
            done = subprocess.run(command, cwd=folder, env=environment, capture_output=True)
            assert done.returncode == 0, done.stderr.decode()
            return time.perf_counter() - began, done.stdout

        def lenspair(*arguments: object) -> float:
            return python("-m", "lenspair", *arguments)[0]

        return {
            "ingest": lenspair("ingest", "../archive.jsonl"),
            "rescore": lenspair("rescore"),
            "one alert": float(python("-c", ONE_ALERT)[1]),
            "compare": statistics.median(lenspair("compare", *maps[:2]) for _ in range(3)),
        }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("commits", nargs="+")
    parser.add_argument("--alerts", type=int, default=1000)
    parser.add_argument("--turns", type=int, default=5)
    arguments, maps = parser.parse_args(), sorted(archives.REAL_MAPS.resolve().iterdir())
    archives.POOL_SIZE = 300
    with tempfile.TemporaryDirectory() as folder:
        work, alerts = Path(folder), archives.live_alerts(archives.make_pool(maps), 0)
        for name, count in (("archive", arguments.alerts), ("live", 100)):
            (work / f"{name}.jsonl").write_bytes(b"\n".join(islice(alerts, count)))
        checkouts = {"here": ROOT} | {commit: work / commit for commit in arguments.commits}
        for commit in arguments.commits:
            subprocess.run(["git", "clone", "-qn", ROOT, checkouts[commit]], check=True)
            subprocess.run(["git", "-C", checkouts[commit], "checkout", "-q", commit], check=True)
        seconds = defaultdict(lambda: defaultdict(list))
        for _ in range(arguments.turns):
            for name, checkout in checkouts.items():
                for task, value in turn(checkout, work, maps).items():
                    seconds[task][name].append(value)
    for task, by_checkout in seconds.items():
        own = by_checkout.pop("here")
        print(f"{task}: {statistics.median(own):.3g} s")
        for commit, theirs in by_checkout.items():
            ratios = sorted(a / b for a, b in zip(own, theirs, strict=True))
            spread = f"from {ratios[0]:.2f} to {ratios[-1]:.2f}"
            print(f"    {statistics.median(ratios):.2f} times {commit}'s, {spread}")


if __name__ == "__main__":
    main()
