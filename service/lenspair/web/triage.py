"""Adding to a pair's history over HTTP, from a program or from the pair's page."""

import hmac

from fastapi import HTTPException
from pydantic import BaseModel, Field

from lenspair.archive.candidates import LONGEST_NOTE
from lenspair.archive.database import Transaction
from lenspair.common.text import format_number
from lenspair.errors import InputError
from lenspair.report.joint_pe.results import Finding, ResultFile
from lenspair.scoring.candidate import JointPeResult, TriageStatus
from lenspair.web.site import Site


class Verdict(BaseModel):
    """A verdict, a note, a joint-PE result, or several of these."""

    status: TriageStatus | None = Field(default=None, description="Without it the verdict stands")
    note: str = Field(default="", max_length=LONGEST_NOTE)
    author: str = Field(default="", max_length=200)
    ln_coherence_ratio: float | None = Field(default=None, allow_inf_nan=False)
    error: float | None = Field(default=None, ge=0, allow_inf_nan=False)
    method: str = Field(default="", max_length=LONGEST_NOTE, description="Or the prior")
    link: str = Field(default="", max_length=LONGEST_NOTE)
    result: ResultFile | None = Field(default=None, description="In place of the ratio")

    def record(self, site: Site, token: str, a: str, b: str) -> None:
        """Add this to a pair's history, if the token is the configured one."""
        if not (expected := site.settings.triage_token):
            raise HTTPException(403, "triage over HTTP is off; set triage_token to allow it")
        given = token.encode(errors="replace")
        if not hmac.compare_digest(given, expected.get_secret_value().encode()):
            raise HTTPException(401, "the triage token is wrong", {"WWW-Authenticate": "Bearer"})
        finding = Finding(self.ln_coherence_ratio, self.error, self.method, self.link, self.result)
        if not (self.status or self.note or finding != Finding()):
            raise InputError("give a status, a note or a result")
        with site.database.transaction() as tx:
            tx.state.lock()
            result = finding.result_of(tx, a, b)
            if self._is_due(tx, a, b, result):
                tx.candidates.triage(a, b, self.status, self.note, self.author, result)

    def _is_due(self, tx: Transaction, a: str, b: str, result: JointPeResult | None) -> bool:
        return True


class TriageForm(Verdict):
    """The pair page's form, with what that page showed. Its token keeps other sites out."""

    token: str = ""
    entries_seen: int | None = Field(default=None, ge=0)
    bayes_factor_seen: float | None = None
    withdrawn_seen: bool = False

    def _is_due(self, tx: Transaction, a: str, b: str, result: JointPeResult | None) -> bool:
        """Pass over a second click, and hold back a verdict on a pair that has since changed."""
        if self.entries_seen is None:
            return True
        unseen = tx.candidates.verdicts(a, b)[self.entries_seen :]
        for entry in unseen:
            said = entry.note, entry.author, entry.result
            if said == (self.note, self.author, result) and self.status in (None, entry.status):
                return False
        changes = [f"{e.author or 'someone'} has left it at {e.status}" for e in unseen]
        if (candidate := tx.candidates.find(a, b)) and (then := self.bayes_factor_seen) is not None:
            if abs(candidate.pair.rank - then) > 0.01 * then:
                figures = format_number(then), format_number(candidate.pair.rank)
                changes.append("its Bayes factor has gone from {} to {}".format(*figures))
            if candidate.withdrawn != self.withdrawn_seen:
                changes.append(f"it has been {'withdrawn' if candidate.withdrawn else 'reopened'}")
        if self.status and changes:
            news = f"this pair has changed since you opened it: {'; '.join(changes)}"
            raise HTTPException(409, f"{news}. If your verdict stands, record it again")
        return True
