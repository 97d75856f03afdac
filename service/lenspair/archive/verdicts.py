"""Each pair's history: people's verdicts and notes, and the results of joint-PE."""

from collections import defaultdict
from collections.abc import Collection, Iterable
from dataclasses import astuple
from typing import Any

import sqlalchemy as sa

from lenspair.archive.schema import candidates, verdicts
from lenspair.archive.store import Store
from lenspair.common.workers import batched
from lenspair.scoring.candidate import JointPeResult, Triage, TriageStatus, Verdict

Ids = tuple[str, str]

_IDS_PER_QUERY = 2000
_RESULT_COLUMNS = "ln_coherence_ratio", "ln_coherence_ratio_error", "method", "link"
_BEGINNING_WITH = sa.select(verdicts).where(
    verdicts.c.first_id.in_(sa.bindparam("ids", expanding=True))
)


class VerdictStore(Store):
    """An entry belongs to two signals, in either order, whether or not they are a candidate."""

    def add(self, ids: Ids, verdict: Verdict) -> None:
        """Append to a pair's history."""
        row = {name: getattr(verdict, name) for name in ("note", "author", "bayes_factor", "time")}
        row |= {"first_id": ids[0], "second_id": ids[1], "status": verdict.status.value}
        if verdict.result:
            row |= dict(zip(_RESULT_COLUMNS, astuple(verdict.result), strict=True))
        self._connection.execute(verdicts.insert(), {k: _storable(v) for k, v in row.items()})
        self.copy_to_candidates([ids])

    def histories(self, pairs: Collection[Ids]) -> dict[Ids, list[Verdict]]:
        """Return the entries, oldest first, of those of some pairs that have any."""
        found = defaultdict(list)
        for names in batched({name for ids in pairs for name in ids}, _IDS_PER_QUERY):
            for row in self._connection.execute(_BEGINNING_WITH, {"ids": names}):
                found[row.first_id, row.second_id].append(row)
                found[row.second_id, row.first_id].append(row)
        return {ids: list(map(_verdict, sorted(found[ids]))) for ids in found.keys() & pairs}

    def triage(self, pairs: Collection[Ids]) -> dict[Ids, Triage]:
        """Say where those histories stand."""
        return {ids: Triage.of(history) for ids, history in self.histories(pairs).items()}

    def copy_to_candidates(self, pairs: Collection[Ids]) -> None:
        """Keep level the columns by which lists are filtered, and which people query."""
        for ids, triage in self.triage(pairs).items():
            its_rows = candidates.c.first_id.in_(ids), candidates.c.second_id.in_(ids)
            values = {
                "triage": triage.status.value,
                "triaged_bayes_factor": triage.bayes_factor,
                "ln_coherence_ratio": triage.ln_coherence_ratio,
            }
            self._connection.execute(candidates.update().where(*its_rows).values(values))

    def rename(self, old: str, new: str) -> None:
        """Hand an id's entries to another, but for those about the two of them."""
        ends: Iterable[sa.Column[str]] = verdicts.c.first_id, verdicts.c.second_id
        for end in ends:
            theirs = verdicts.update().where(end == old, *(each != new for each in ends))
            self._connection.execute(theirs.values({end: new}))


def _verdict(row: sa.Row[Any]) -> Verdict:
    result = None
    if row.ln_coherence_ratio is not None:
        result = JointPeResult(*(getattr(row, name) for name in _RESULT_COLUMNS))
    status = TriageStatus(row.status)
    return Verdict(status, row.note, row.author, row.bayes_factor, row.time, result)


def _storable(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    return value.replace("\0", "\ufffd").encode(errors="replace").decode()
