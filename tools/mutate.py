"""Change one constant or sign of the models at a time, and see whether the tests notice.

The tests are those of `make test` that concern the models, without the real data. They run on a
copy of the checkout.
"""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).parents[1]
TESTS = ("events/test_known_answers.py", "scoring/test_known_answers.py", "events", "scoring")
CHANGES = [
    ("events/snr.py", "= 3.6, 1.14", "= 3.0, 1.14"),
    ("events/snr.py", "= 3.6, 1.14", "= 3.6, 1.25"),
    ("events/snr.py", "(16.2, -0.379)", "(16.2, 0.379)"),
    ("events/snr.py", "PE_SHARPENING = 1.44", "PE_SHARPENING = 1.2"),
    ("events/masses/from_map.py", "at_10: float = 4.311", "at_10: float = 4.4"),
    ("events/masses/from_map.py", "power: float = 0.759", "power: float = 0.83"),
    ("events/masses/from_map.py", "heavy_sd: float = 0.26", "heavy_sd: float = 0.2"),
    ("events/masses/likelihood.py", "Peak(0.626, 44.4", "Peak(0.626, 35.0"),
    ("events/masses/likelihood.py", "STRAY_SHARE = 0.01", "STRAY_SHARE = 0.03"),
    ("events/masses/stated.py", "0.06, 0.11, 0.15", "0.06, 0.2, 0.15"),
    ("events/masses/from_bins.py", "67.74, 0.309", "73.0, 0.309"),
    ("scoring/factors/delay.py", "0.614, -0.02", "0.614, 0.3"),
    ("scoring/factors/delay.py", "2 * remaining / self", "remaining / self"),
    ("scoring/factors/delay.py", "ALIGNED_WITHIN_S = 5400.0", "ALIGNED_WITHIN_S = 540.0"),
    ("events/p_astro.py", "4.9e-7, 0.88", "4.9e-6, 0.88"),
    ("events/p_astro.py", "4.9e-7, 0.88", "4.9e-7, -0.88"),
    ("scoring/factors/signal.py", "return a * b", "return (a + b) / 2"),
    ("scoring/pair_samples.py", "(YEAR_S - gap_s)", "(YEAR_S + gap_s)"),
    ("scoring/pair_samples.py", "= 28 * DAY_S, 10", "= 90 * DAY_S, 10"),
    ("scoring/chance.py", "_LOG_RANKS - self._log_others", "_LOG_RANKS + self._log_others"),
]


def tests_pass(copy: Path) -> bool:
    command = [sys.executable, "-B", "-m", "pytest", "-qx", *(f"tests/{name}" for name in TESTS)]
    environment = os.environ | {"PYTHONPATH": str(copy / "service")}
    status = subprocess.run(command, cwd=copy, env=environment, capture_output=True).returncode
    assert status in (0, 1), "the tests did not run"
    return status == 0


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, "checkout")
        shutil.copytree(ROOT, copy, ignore=shutil.ignore_patterns(".*", "scratch", "*.pyc"))
        assert tests_pass(copy), "the tests fail without any change"
        for name, old, new in CHANGES:
            path = copy / "service/lenspair" / name
            source = path.read_text()
            assert source.count(old) == 1, (name, old)
            path.write_text(source.replace(old, new))
            print(f"{'SURVIVED' if tests_pass(copy) else 'noticed '} {name}: {new}", flush=True)
            path.write_text(source)


if __name__ == "__main__":
    main()
