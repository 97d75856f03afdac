"""Events as columns, holding what a judge needs of them."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from lenspair.scoring.table import Position


class EventColumns(NamedTuple):
    """Some events. ``features`` has the factors' rows, by what they read."""

    position: Position
    posix_time: NDArray[np.float64]
    significant: NDArray[np.bool_]
    p_astro: NDArray[np.float64]
    features: dict[str, NDArray[Any]]

    def take(self, rows: ArrayLike) -> "EventColumns":
        """Select some of the events."""
        rows = np.asarray(rows)
        return EventColumns(
            self.position.take(rows),
            self.posix_time[rows],
            self.significant[rows],
            self.p_astro[rows],
            {name: column[rows] for name, column in self.features.items()},
        )
