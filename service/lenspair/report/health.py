"""The health of an archive's daemons, as any other process can read it."""

import json
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from lenspair.archive.database import Transaction
from lenspair.archive.outbox import Backlog
from lenspair.common.text import first_few
from lenspair.common.times import format_time, now, parse_time
from lenspair.events.runs import RUNS, Run
from lenspair.report.reach import outside_warning, reach_warnings

REPORT_EVERY_S = 3
EMPTY_ARCHIVE = "The archive is empty. Fill it first with `lenspair backfill`."

_STALE_AFTER_S = 45
_REASONS_SHOWN = 5


def running_daemons(reports: Sequence[dict[str, Any]]) -> list[dict[str, Any]]:
    """Keep the reports of daemons that have neither stopped nor fallen silent."""
    return [
        report
        for report in reports
        if report["running"]
        and abs(now() - parse_time(report["reported"])).total_seconds() < _STALE_AFTER_S
    ]


def daemon_health(tx: Transaction) -> dict[str, Any]:
    """Combine the daemons' reports. An archive on which none has ever run has no problem."""
    reports = tx.state.health_reports()
    alive = running_daemons(reports)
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


def differing_settings(tx: Transaction, deciding: Mapping[str, Any]) -> Iterator[str]:
    """Name what differs between a `Judge.description` and that of each running daemon."""
    own = json.loads(json.dumps(deciding))
    for report in running_daemons(tx.state.health_reports()):
        theirs = report.get("deciding", own)
        if names := [name for name in own | theirs if own.get(name) != theirs.get(name)]:
            # A change of evidence explains a change of models.
            shown = [name for name in names if name != "models"] or names
            listed = "; ".join(_difference(name, own.get(name), theirs.get(name)) for name in shown)
            yield f"The daemon on {report['name']} has other settings than this command: {listed}."


def _difference(name: str, own: Any, theirs: Any) -> str:
    both = f"{name} is {json.dumps(theirs)} there and {json.dumps(own)} here"
    return both if len(both) < 120 else f"{name} differs"


def status(
    tx: Transaction,
    rule_id: str,
    runs: Sequence[Run] = RUNS,
    deciding: Mapping[str, Any] | None = None,
) -> dict[str, Any]:
    """Add the archive's contents and debts to the daemons' health."""
    health, backlogs = daemon_health(tx), tx.outbox.backlogs()
    failing = [_debt(backlog) for backlog in backlogs if backlog.last_error]
    gaps = *_noted_gaps(tx), *incomplete_alerts(tx)
    differences = differing_settings(tx, deciding) if deciding else ()
    daemon = next(iter(running_daemons(tx.state.health_reports())), {})
    needs = advice(tx, rule_id, runs, daemon.get("rule_id"))
    warnings = *health["warnings"], *failing, *gaps, *differences, *needs
    return health | {
        "warnings": list(dict.fromkeys(warnings)),
        "events": tx.events.count(),
        "candidates": tx.candidates.count_open(),
        "stale": tx.stale.count(),
        "quarantined": tx.quarantine.count(),
        "outbox": [vars(backlog) | {"oldest": format_time(backlog.oldest)} for backlog in backlogs],
    }


def advice(
    tx: Transaction, rule_id: str, runs: Sequence[Run] = RUNS, daemon_rule_id: str | None = None
) -> Iterator[str]:
    """Say what the archive needs from its user. A running daemon's rule is the one that counts."""
    is_own_rule = daemon_rule_id in (None, rule_id)
    settings = "these settings" if is_own_rule else "the daemon's settings"
    cure = "Run `lenspair rescore`." if is_own_rule else "Give those to `lenspair rescore`."
    if not tx.events.count():
        yield EMPTY_ARCHIVE
    if stale := tx.stale.count():
        who = "The daemon" if daemon_rule_id else None
        who = "A `lenspair rescore`" if tx.stale.is_rescoring() else who
        yield f"{stale} events wait to be scored. {f'{who} is at work on them.' if who else cure}"
    if count := tx.events.count_without_evidence():
        yield (
            f"{count} events are from an earlier release, and have no mass or signal probability "
            f"yet. {cure}"
        )
    elif count := tx.events.count_not_scored_by(daemon_rule_id or rule_id):
        yield f"{count} events are not scored under {settings}. {cure}"
    elif is_own_rule and not stale:  # The stored ratios are to the reach that scored the events.
        yield from reach_warnings(tx, runs)
    yield from outside_warning(tx, runs)


def incomplete_alerts(tx: Transaction) -> Iterator[str]:
    """Say which recent events lack a map or bins that their alerts should have brought."""
    if names := tx.gaps.without_map():
        yield (
            f"An alert came without its sky map for {first_few(names)}. "
            "Such an event pairs by an older map, or not at all."
        )
    if names := tx.gaps.without_bins():
        yield (
            f"No chirp-mass bins have come for {first_few(names)}. "
            "Such an event has only a rough mass. `lenspair backfill` fetches any that GraceDB has."
        )


def _noted_gaps(tx: Transaction) -> Iterator[str]:
    reasons = tx.gaps.reasons()
    yield from reasons[:_REASONS_SHOWN]
    if more := len(reasons[_REASONS_SHOWN:]):
        yield f"{more} more files are missing or were not understood; see the table missing_files."


def _debt(backlog: Backlog) -> str:
    text = f"{backlog.channel} is owed {backlog.count} messages: {backlog.last_error}"
    if backlog.set_aside:
        text += f". It keeps refusing {backlog.set_aside}, now set aside; see `lenspair outbox`"
    return text
