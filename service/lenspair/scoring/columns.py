"""Events as columns, holding what a judge needs of them."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from lenspair.scoring.table import Position


class EventColumns(NamedTuple):
    """Some events. ``features`` has the factors' rows, by what they read."""

    position: Position
    features: dict[str, NDArray[Any]]
    posix_time: NDArray[np.float64]
    significant: NDArray[np.bool_]
    p_astro: NDArray[np.float64]
    signals_per_day: NDArray[np.float64]
    signal_key: NDArray[np.object_]

    def take(self, rows: ArrayLike) -> "EventColumns":
        """Select some of the events."""
        rows = np.asarray(rows)
        features = {name: column[rows] for name, column in self.features.items()}
        return EventColumns(self.position.take(rows), features, *(each[rows] for each in self[2:]))
