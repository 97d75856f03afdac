"""The health of an archive's daemons, as any other process can read it."""

from collections.abc import Iterator, Sequence
from typing import Any

from lenspair.archive.database import Transaction
from lenspair.archive.outbox import Backlog
from lenspair.common.times import format_time, now, parse_time
from lenspair.events.runs import RUNS, Run
from lenspair.report.reach import outside_warning, reach_warnings

REPORT_EVERY_S = 3
EMPTY_ARCHIVE = "The archive is empty. Fill it first with `lenspair backfill`."

_STALE_AFTER_S = 45


def daemon_health(tx: Transaction) -> dict[str, Any]:
    """Combine the daemons' reports. An archive on which none has ever run has no problem."""
    reports = tx.state.health_reports()
    alive = [
        report
        for report in reports
        if report["running"]
        and (now() - parse_time(report["reported"])).total_seconds() < _STALE_AFTER_S
    ]
    problems = [problem for report in alive for problem in report["problems"]]
    if reports and not alive:
        problems.append(f"no daemon is running; the last report was at {reports[0]['reported']}")
    return {
        "healthy": not problems,
        "problems": problems,
        "warnings": [warning for report in alive for warning in report["warnings"]],
        "silent_s": min((report["silent_s"] for report in alive), default=None),
        "running": bool(alive),
        "reported": reports[0]["reported"] if reports else None,
    }


def status(tx: Transaction, rule_id: str, runs: Sequence[Run] = RUNS) -> dict[str, Any]:
    """Add the archive's contents and debts to the daemons' health."""
    health, backlogs = daemon_health(tx), tx.outbox.backlogs()
    failing = [_debt(backlog) for backlog in backlogs if backlog.last_error]
    return health | {
        "warnings": [*health["warnings"], *failing, *advice(tx, rule_id, runs)],
        "events": tx.events.count(),
        "candidates": tx.candidates.count_open(),
        "quarantined": tx.quarantine.count(),
        "outbox": [vars(backlog) | {"oldest": format_time(backlog.oldest)} for backlog in backlogs],
    }


def advice(tx: Transaction, rule_id: str, runs: Sequence[Run] = RUNS) -> Iterator[str]:
    """Say what the archive needs from its user."""
    if not tx.events.count():
        yield EMPTY_ARCHIVE
    if count := tx.events.count_without_evidence():
        yield (
            f"{count} events are from an earlier release, and have no mass or signal probability "
            "yet. Run `lenspair rescore`."
        )
    elif count := tx.events.count_not_scored_by(rule_id):
        yield f"{count} events are not scored under these settings. Run `lenspair rescore`."
    else:  # The stored ratios are to the reach under which the events were scored.
        yield from reach_warnings(tx, runs)
    yield from outside_warning(tx, runs)


def _debt(backlog: Backlog) -> str:
    text = f"{backlog.channel} is owed {backlog.count} messages: {backlog.last_error}"
    if backlog.set_aside:
        text += f". It keeps refusing {backlog.set_aside}, now set aside; see `lenspair outbox`"
    return text
