"""What earlier releases exported and today's code has no use for. `moved` leads here."""

from typing import NamedTuple

from lenspair.scoring.pair import Pair


class OpenCandidate(NamedTuple):
    """An open candidate, with the score last announced and the best since it opened."""

    pair: Pair
    announced: float
    best: float
    lowest_false_alarm_rate: float | None = None
