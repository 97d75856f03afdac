"""Make blind changes to the source, one at a time, and see whether the tests notice.

Cosmic Ray finds the changes, and a seed draws the sample: first a place, then one of its changes.
Each runs, in a copy of the checkout, against the quickest tests that reach its line, and then
against the released figures. So the share noticed is a lower limit. The same command resumes.
"""

import argparse
import json
import multiprocessing
import os
import random
import re
import shutil
import sys
from collections import Counter, defaultdict
from difflib import ndiff
from pathlib import Path

import pytest
from cosmic_ray.ast import ast_nodes, get_ast
from cosmic_ray.mutating import mutate_code
from cosmic_ray.plugins import get_operator, operator_names
from coverage import CoverageData

ROOT = Path(__file__).parents[1]
SOURCES = "scoring/**/*.py", "events/**/*.py", "archive/outbox.py", "report/notify/*.py"
TESTS = "tests/scoring", "tests/events", "tests/report", "tests/ingest"
FIGURES = "tests/release/test_figures.py"
# Slips that a person could make. Turning * into << only crashes, which would flatter the tests.
PLAUSIBLE = re.compile(
    r"core/(.*_(Add_Sub|Sub_Add|Mul_Div|Div_Mul|Pow_Mul|Eq_NotEq|NotEq_Eq|LtE?_Gt|GtE?_Lt)"
    r"|.*_Delete_.*|Replace\w+With\w+|AddNot|NumberReplacer|ZeroIterationForLoop)"
)
SHARE_OF_TESTS = 0.03
"""Of their time, for one change."""
LIBRARIES = """alembic.command apprise astropy.io.fits astropy.table astropy_healpix fastapi healpy
lal ligo.skymap.io ligo.skymap.postprocess matplotlib.figure numba pytest requests scipy.stats"""


def all_pass(copy: Path, *arguments: str, timeout_s: float | None = None) -> bool:
    """Run pytest in a forked process, which need not load the libraries again."""
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(LIBRARIES.split())
    process = context.Process(target=run_pytest, args=(copy, arguments))
    process.start()
    process.join(timeout_s)
    process.kill()
    assert process.exitcode not in (3, 5), "the tests did not run"
    return process.exitcode == 0


def run_pytest(copy: Path, arguments: tuple[str, ...]) -> None:
    os.chdir(copy)
    os.environ["PYTHONPATH"] = str(copy / "service")
    sys.path.insert(0, str(copy / "service"))
    os.dup2(os.open(copy / "output.txt", os.O_WRONLY | os.O_CREAT | os.O_TRUNC), 1)
    sys.exit(pytest.main(["-q", "--tb=no", "--assert=plain", "-m", "not slow", *arguments]))


def time_and_trace_tests(copy: Path) -> dict[str, float]:
    """Record which tests reach each line, and return each test's share of the time."""
    report = copy / "durations.txt"
    if not report.exists():
        flags = "--cov=service", "--cov-context=test", "--cov-report=", "--durations=0", "-vv"
        assert all_pass(copy, *flags, *TESTS), f"the tests fail; see {copy}/output.txt"
        (copy / "output.txt").rename(report)
    seconds: Counter[str] = Counter()
    for taken, test in re.findall(r"^([\d.]+)s \w+ +(tests/.*)$", report.read_text(), re.MULTILINE):
        seconds[test] += float(taken)
    return defaultdict(float, {test: each / seconds.total() for test, each in seconds.items()})


def sample(copy: Path, count: int, seed: int) -> list[tuple[Path, int, str]]:
    """Draw changes, each as its file, its line and the file's new text."""
    places = defaultdict(list)
    for path in sorted(each for name in SOURCES for each in copy.glob(f"service/lenspair/{name}")):
        nodes = list(ast_nodes(get_ast(path.read_text())))
        for name in sorted(filter(PLAUSIBLE.fullmatch, operator_names())):
            operator = get_operator(name)()
            spans = (span for node in nodes for span in operator.mutation_positions(node))
            for occurrence, span in enumerate(spans):
                places[path, span].append((operator, occurrence))
    rng = random.Random(seed)
    return [
        (path, span[0][0], mutate_code(path.read_text(), *rng.choice(places[path, span])))
        for path, span in rng.sample(sorted(places), count)
    ]


def tests_for(copy: Path, path: Path, line: int, shares: dict[str, float]) -> list[str]:
    """Choose among the tests of a line, or for a constant those of its file, a few of each kind."""
    coverage = CoverageData(str(copy / ".coverage"))
    coverage.read()
    by_line = coverage.contexts_by_lineno(str(path))
    contexts = set(by_line.get(line, ())) - {""} or set().union(*by_line.values()) - {""}
    cases = defaultdict(list)
    for test in sorted({context.rpartition("|")[0] for context in contexts}):
        cases[test.partition("[")[0]].append(test)
    own_folder = f"tests/{path.parent.relative_to(copy / 'service/lenspair')}"
    ranked = sorted(
        (not test.startswith(own_folder), shares[test] * (1 + place), test)
        for tests in cases.values()
        for place, test in enumerate(tests)
    )
    chosen, total = [], 0.0
    for *_, test in ranked:
        if (total := total + shares[test]) <= SHARE_OF_TESTS:
            chosen.append(test)
    return chosen


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="for the copy and the results")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--count", type=int, default=100)
    arguments = parser.parse_args()
    copy = arguments.folder.resolve() / "checkout"
    if not copy.exists():
        shutil.copytree(ROOT, copy, ignore=shutil.ignore_patterns(".*", "scratch", "*.pyc"))
        shutil.copytree(copy / "service", copy.with_name("unchanged"))
    shutil.copytree(copy.with_name("unchanged"), copy / "service", dirs_exist_ok=True)
    shares, record = time_and_trace_tests(copy), copy.with_name(f"seed-{arguments.seed}.json")
    results = json.loads(record.read_text()) if record.exists() else []
    for path, line, changed in sample(copy, arguments.count, arguments.seed)[len(results) :]:
        source, tests = path.read_text(), tests_for(copy, path, line, shares)
        path.write_text(changed)
        passed = all_pass(copy, "-x", *tests, FIGURES, timeout_s=300)
        path.write_text(source)
        lines = [
            each for each in ndiff(source.splitlines(), changed.splitlines()) if each[0] in "+-"
        ]
        results.append([passed, f"{path.relative_to(copy)}:{line}", *lines])
        record.write_text(json.dumps(results))
        print("SURVIVED" if passed else "noticed", "\n".join(results[-1][1:]), flush=True)
    print(f"The tests notice {sum(not each[0] for each in results)} of {len(results)} changes.")


if __name__ == "__main__":
    main()
