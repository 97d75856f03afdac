"""Letting messages pass one that is refused or discarded, so that no pair's story skips a step."""

from collections.abc import Iterable
from dataclasses import replace

from lenspair.archive.database import Transaction
from lenspair.archive.outbox import Delivery
from lenspair.report.notify.messages import NEWS, entries_of
from lenspair.report.records import Record
from lenspair.scoring.news import News

# What two messages about one pair come to if the earlier was never read; else it is the later.
_TOGETHER: dict[tuple[News, News], News | None] = {
    ("new", "updated"): "new",
    ("new", "withdrawn"): None,
    ("withdrawn", "new"): "updated",
}


def claim_next(tx: Transaction, channel: str, lease_s: float) -> Delivery | None:
    """Claim a channel's next message, with what the refused ones before it say of its pairs."""
    while delivery := tx.outbox.claim(channel, lease_s):
        # After its first attempt it has no pair in common with them.
        passed = [] if delivery.attempts else tx.outbox.others(delivery, earlier=True)
        if not all(each.refused for each in passed):  # Another daemon has just taken one again.
            tx.outbox.release(delivery)
            return None
        for earlier in reversed(passed):
            delivery = _carry_over(tx, earlier, delivery)
        if not _is_empty(delivery.body):
            return delivery
        tx.outbox.remove(delivery)
    return None


def discard(tx: Transaction, delivery: Delivery) -> None:
    """Drop a message for good, and take back from the record what it would have told."""
    for later in tx.outbox.others(delivery, earlier=False):
        _carry_over(tx, delivery, later)
    tx.outbox.remove(delivery)
    if not delivery.may_have_arrived:
        new, withdrawn = (_pair_ids(delivery.body[news]) for news in ("new", "withdrawn"))
        tx.told.take_back(delivery.channel, new=new, withdrawn=withdrawn)


def _carry_over(tx: Transaction, earlier: Delivery, later: Delivery) -> Delivery:
    """Leave it to the later message to speak of the pairs that are in both, and return it."""
    # Messages that an earlier release queued have no pair_id.
    known = all("pair_id" in pair for each in (earlier, later) for _, pair in entries_of(each.body))
    keys = ("pair_id",) if known else ("first", "second")
    before, after = (
        {tuple(pair[key] for key in keys): (news, pair) for news, pair in entries_of(each.body)}
        for each in (earlier, later)
    )
    shared = before.keys() & after.keys()
    merged = _TOGETHER
    if shared and earlier.may_have_arrived:  # The doubt goes with the pairs.
        merged, later = {}, replace(later, may_have_arrived=True)
    for key in shared:
        news, pair = after.pop(key)
        if together := merged.get((before.pop(key)[0], news), news):
            after[key] = together, pair
    for delivery, entries in ((earlier, before), (later, after)) if shared else ():
        ranked = sorted(entries.values(), key=lambda entry: -entry[1]["bayes_factor"])
        delivery.body.update({news: [p for own, p in ranked if own == news] for news in NEWS})
        (tx.outbox.rewrite if entries else tx.outbox.remove)(delivery)
    return later


def _is_empty(body: Record) -> bool:
    return body["kind"] == "candidates" and not any(body[news] for news in NEWS)


def _pair_ids(pairs: Iterable[Record]) -> list[str]:
    return [pair["pair_id"] for pair in pairs if pair.get("pair_id")]
