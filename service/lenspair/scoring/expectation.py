"""What a rule should do to one kind of pair, according to its calibration."""

from typing import Any

import numpy as np

from lenspair.scoring.factors.delay import ALIGNED_WITHIN_S, lensed_density
from lenspair.scoring.judge import Judge
from lenspair.scoring.products import Array, lensed_reaching
from lenspair.scoring.rule import STATISTICS
from lenspair.scoring.table import ALIGNED, FLOOR, Position, interpolate, interpolate_rows

_DELAYS_S = np.geomspace(1, 1e12, 2000)


def expectation(judge: Judge, a: Position, b: Position) -> dict[str, Any]:
    """Return the thresholds, and the shares of unrelated and of lensed pairs that pass them.

    ``fpr_reached`` adds up the routes, so it counts twice the few pairs that pass both. At each
    delay the more generous route counts toward the share kept, which is a lower limit.
    """
    rule, routes = judge.rule, judge.rule.routes_in_use
    by_statistic = {name: _sky_route(judge, name, a, b) for name in STATISTICS}
    sky = by_statistic[rule.statistic] if "sky" in routes else {"fpr": 0.0, "tpr": 0.0}
    lenses = rule.prior.reported_lenses
    kept = dict.fromkeys(lenses, sky["tpr"])
    delay_threshold = None
    if "delay" in routes:
        delay_threshold = float(judge.thresholds("bayes_factor", a, b)[0])
        by_delay = np.maximum(_kept_by_delay(judge, a, b, delay_threshold), sky["tpr"])
        kept = {
            name: float(np.average(by_delay, weights=lensed_density(each, _DELAYS_S) * _DELAYS_S))
            for name, each in lenses.items()
        }
    return {
        "threshold": sky.get("threshold", delay_threshold),
        "delay_threshold": delay_threshold,
        "fpr_reached": sky["fpr"] + rule.fpr_per_route * ("delay" in routes),
        **kept,
        "clamped": bool(a.clamped[0] or b.clamped[0]),
        "statistics": by_statistic,
    }


def _sky_route(judge: Judge, statistic: str, a: Position, b: Position) -> dict[str, float]:
    threshold = float(judge.thresholds(statistic, a, b)[0])
    if threshold == 0:
        return {"threshold": 0.0, "fpr": 1.0, "tpr": 1.0}
    distribution = judge.table.distributions[statistic]
    limits, (nodes, grades) = judge.limits[statistic], _nodes_and_grades(judge, a, b)
    asked = np.exp(limits.log_rates_asked(*grades))
    reached = np.clip(asked, distribution.lowest_rate, distribution.highest_rate)
    log_reached = np.log(np.maximum(reached, FLOOR))
    kept = interpolate_rows(log_reached, np.log(judge.table.rates), distribution.kept)
    fpr, tpr = (float(interpolate(values, *nodes)[0]) for values in (reached, kept))
    if not (factors := limits.factor_product(*grades)).constant:
        tpr = float(lensed_reaching(judge.table, statistic, nodes, factors, np.log([threshold]))[0])
    return {"threshold": threshold, "fpr": fpr, "tpr": tpr}


def _kept_by_delay(judge: Judge, a: Position, b: Position, threshold: float) -> Array:
    """Return the share of lensed pairs that the delay route keeps, at each of `_DELAYS_S`."""
    nodes, grades = _nodes_and_grades(judge, a, b)
    others = judge.limits["bayes_factor"].factor_product(*grades, without="delay")
    needed = np.log(threshold / np.maximum(judge.rule.prior.bayes_factor(_DELAYS_S), FLOOR))
    kept, aligned = np.empty_like(_DELAYS_S), _DELAYS_S < ALIGNED_WITHIN_S
    for name, chosen in ((ALIGNED, aligned), ("sky_bayes_factor", ~aligned)):
        kept[chosen] = lensed_reaching(judge.table, name, nodes, others, needed[chosen])
    return kept


def _nodes_and_grades(
    judge: Judge, a: Position, b: Position
) -> tuple[tuple[Position, Position], tuple[int, int]]:
    count = judge.table.node_count
    nodes = a._replace(node=a.node % count), b._replace(node=b.node % count)
    return nodes, (int(a.node[0]) // count, int(b.node[0]) // count)
