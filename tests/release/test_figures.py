"""A changed model makes every user rescore, and moves their figures, so it must be meant.

When one is, record the next release and point `NEWEST` at it.
"""

import json
import shutil
from pathlib import Path

import pytest

NEWEST = Path(__file__).with_name("1.3")
# These count the archive's events, one of which was waiting to be scored.
OF_THE_ARCHIVE = ("chance", "archive_pairs", "false_alarm_rate")


def test_working_everything_out_again_gives_the_newest_releases_figures(cli):
    shutil.copyfile(NEWEST / "archive.sqlite", "lenspair.db")
    recorded = json.loads((NEWEST / "archive.json").read_text())
    cli("rescore")
    candidates = [each for each in recorded["candidates"] if not each["withdrawn"]]
    for kind, records in (("events", recorded["events"]), ("candidates", candidates)):
        for now, then in zip(cli(kind, "--json"), records, strict=True):
            for key in (key for key in then if not any(part in key for part in OF_THE_ARCHIVE)):
                inexact = isinstance(then[key], float)
                assert now[key] == (pytest.approx(then[key], rel=1e-4) if inexact else then[key])
