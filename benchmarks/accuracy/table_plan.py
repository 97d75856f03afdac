"""Check that the shipped table's recorded plan gives BAYESTAR what it was given for the table.

Twenty of its signals, chosen at random, are simulated twice: by the code that made the table, taken
from git, and by today's code from the recorded plan.
"""

import contextlib
import os
import pickle
import subprocess
import sys
import tempfile
from pathlib import Path
from unittest.mock import patch

import numpy as np

# These are the names that both versions answer to.
from lenspair.calibration.injections import simulate_event
from lenspair.calibration.plan import Plan
from lenspair.decision.table import ThresholdTable

import lenspair

TABLE_COMMIT = "f2c09e5"
SIGNALS = np.random.default_rng(1).choice(1000, 20, replace=False).tolist()


def bayestar_inputs(plan: Plan, index: int) -> list[np.ndarray]:
    """Return each detector's sample times, noise spectrum and SNR series."""
    stopped = patch("ligo.skymap.bayestar.localize", side_effect=InterruptedError)
    with stopped as localize, contextlib.suppress(InterruptedError):
        simulate_event(plan, index)
    return [
        np.array(values)
        for each in localize.call_args.args[0].singles
        for series in [each.snr_series]
        for values in (
            [series.epoch.ns() % 10**9, series.deltaT],
            each.psd.data.data,
            series.data.data,
        )
    ]


def main() -> None:
    plan = Plan(**ThresholdTable.load().provenance["plan"])
    inputs = [array for index in SIGNALS for array in bayestar_inputs(plan, index)]
    if sys.argv[1:] == ["--dump"]:
        pickle.dump((lenspair.__version__, inputs), sys.stdout.buffer)
        return
    with tempfile.TemporaryDirectory() as folder:
        git = ["git", "-C", Path(__file__).parents[1], "archive", TABLE_COMMIT, "service"]
        subprocess.run(["tar", "-xC", folder], input=subprocess.check_output(git), check=True)
        environment = os.environ | {"PYTHONPATH": f"{folder}/service"}
        dumped = subprocess.check_output([sys.executable, __file__, "--dump"], env=environment)
    version, earlier = pickle.loads(dumped)
    assert version != lenspair.__version__
    worst = max(
        np.max(np.abs(now - then) / np.abs(then)) for now, then in zip(inputs, earlier, strict=True)
    )
    print(f"{len(SIGNALS)} signals: BAYESTAR's inputs differ by at most {worst:.1g} of their size")


if __name__ == "__main__":
    main()
