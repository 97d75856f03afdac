"""The table of runs, checked against the archive's own events."""

import json
import re

import pytest

from support.alerts import alert, encode
from support.files import write
from support.masses import bins_for, distance_for
from support.processes import QUIET

BETWEEN_RUNS = 400


def observe(cli, first_day, reach_ratio):
    """Ingest a signal every second day, as detectors that see further than assumed would."""
    for n in range(12):
        day, mass = first_day + 2 * n, 7 + n
        distance = reach_ratio * distance_for(mass, day)
        cards = {"LOGBSN": 60.0, "DISTMEAN": distance, "DISTSTD": 0.28 * distance}
        write(
            f"in/S250101{chr(97 + n)}/a.json",
            encode(alert(f"S250101{chr(97 + n)}", day, cards=cards)),
        )
        write(
            f"in/S250101{chr(97 + n)}/mchirp_source.json",
            json.dumps(bins_for(mass, distance)).encode(),
        )
    return cli("ingest", "in").stderr


def warnings(cli):
    return " ".join(cli("status", "--json")["warnings"])


def test_a_reach_that_is_right_draws_no_warning(cli):
    assert "`reach`" not in observe(cli, 0, 1.05)
    assert warnings(cli) == ""


@pytest.mark.slow
@pytest.mark.parametrize("first_day", [0, BETWEEN_RUNS])
def test_the_printed_setting_puts_a_wrong_or_missing_run_right(cli, first_day):
    said = observe(cli, first_day, 1.4)
    assert ("`reach`" in said) == ("does not cover 12" in warnings(cli)) == bool(first_day)
    assert "more than assumed" in warnings(cli)
    (run,) = cli("audit", "--turns", 1, "--json")["runs"]
    assert run["reach_ratio"] == pytest.approx(1.4, rel=0.07)
    assert run["signals_per_day"] == pytest.approx(0.5 * 3 / 2, rel=0.05)

    printed = cli("audit", "--turns", 1).stdout
    write("lenspair.toml", printed[printed.index("[reach") :].encode())
    assert cli("audit", "--turns", 1, "--json")["runs"] == []
    cli("rescore")
    assert warnings(cli) == ""
    (run,) = cli("audit", "--turns", 1, "--json")["runs"]
    assert run["reach_ratio"] == pytest.approx(1, abs=0.03)


def test_the_daemon_warns_once_of_events_outside_its_own_table_of_runs(cli, start, broker):
    run = '[reach.mine]\nsince = "2026-02-01"\nuntil = "2026-03-01"\nH1 = 160\nL1 = 160'
    write("lenspair.toml", run.encode())
    cli("ingest", write("a.json", encode(alert("A", BETWEEN_RUNS))))
    broker.send(
        *(alert(name, BETWEEN_RUNS + day) for name, day in (("B", 1), ("C", 40), ("D", 41)))
    )
    daemon = start("run", *broker.flags, *QUIET)
    daemon.wait_for_log(r"(?s)( is at .*){3}")
    assert daemon.stop() == 0
    assert daemon.log.count("`reach`") == 1
    assert re.search(r"[CD] is at .*\n.* does not cover 1 of", daemon.log)
