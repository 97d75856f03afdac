"""Proof that each partition of the alert topic can still be read.

Alerts are days apart, and a heartbeat may come from another broker under another permission, so
neither shows it. But the client reports each time that a fetch reaches a partition's end, and
seeking to that end makes it fetch and report again. That tests the very path that an alert takes.
"""

import math
from dataclasses import dataclass

ASK_EVERY_S = 5.0
# Long enough for a cluster to replace a leader that has crashed.
PATIENCE_S = 25.0


@dataclass
class _Partition:
    since_s: float
    end: int | None = None
    """Where it last ended, or None while an answer is awaited."""


@dataclass
class _Trouble:
    first_s: float
    last_s: float
    error: str


class PartitionWatch:
    """Knows which partitions are due to be asked, and which have failed to answer."""

    def __init__(self, ask_every_s: float = ASK_EVERY_S) -> None:
        self._ask_every_s = ask_every_s
        self._partitions: dict[int, _Partition] = {}
        self._troubles: dict[int, _Trouble] = {}
        self._listened_s = 0.0

    def listened(self, seconds: float) -> None:
        """Let time pass. Only listening counts: answers wait unread while an alert is stored."""
        self._listened_s += seconds

    def expect(self, number: int) -> None:
        """Await an answer from a partition, unless one is awaited already."""
        known = self._partitions.get(number)
        if known is None or known.end is not None:
            self._partitions[number] = _Partition(self._listened_s)

    def gave_alert(self, number: int) -> None:
        """A partition has given an alert, so that another will follow, or its end."""
        self._partitions[number] = _Partition(self._listened_s)
        self._troubles.pop(number, None)

    def reached_end(self, number: int, offset: int) -> None:
        """A partition has answered that it holds nothing from this offset on."""
        self._partitions[number] = _Partition(self._listened_s, offset)
        # The client reports the end even from a refusal that names it, and the refusal after.
        trouble = self._troubles.get(number)
        if trouble and self._listened_s - trouble.last_s > 2 * self._ask_every_s:
            del self._troubles[number]

    def failed(self, number: int, error: str) -> None:
        """Reading a partition has failed."""
        known = self._troubles.get(number)
        first_s = known.first_s if known else self._listened_s
        self._troubles[number] = _Trouble(first_s, self._listened_s, error)

    def lost_all(self, error: str) -> None:
        """No partition can be read, which needs no patience; each must show that it is back."""
        self._troubles = {n: _Trouble(-math.inf, self._listened_s, error) for n in self._partitions}

    def take_due(self) -> dict[int, int]:
        """Return the end of each partition that should be asked now, and await their answers.

        None is asked twice: the client retries by itself, and a seek would cancel a slow fetch.
        """
        due = {
            number: each.end
            for number, each in self._partitions.items()
            if each.end is not None and self._listened_s - each.since_s >= self._ask_every_s
        }
        for number in due:
            self.expect(number)
        return due

    def unreadable(self) -> dict[int, str]:
        """Return why each partition cannot be read, once that has lasted."""
        overdue_s = self._listened_s - PATIENCE_S
        causes = {}
        for number, each in sorted(self._partitions.items()):
            trouble = self._troubles.get(number)
            unanswered = each.end is None and each.since_s <= overdue_s
            if unanswered or (trouble and trouble.first_s <= overdue_s):
                causes[number] = trouble.error if trouble else "no answer from its leader"
        return causes
