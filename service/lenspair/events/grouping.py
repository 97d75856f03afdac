"""Which names are of one signal."""

from collections.abc import Iterable, Sequence

from lenspair.events.alert import is_superevent
from lenspair.events.event import SAME_SIGNAL_S, Event

_SAME_SUPEREVENT_S = 1.0


def group_by_time(names: Iterable[Event]) -> list[list[Event]]:
    """Split dated names into signals, each in order of time.

    GraceDB has already grouped its triggers, so superevents over a second apart are two signals,
    and a retracted one takes no other with it. Other names join whatever is within 5 s, and
    choose the nearest of several superevents.
    """
    dated = sorted((name for name in names if name.time), key=_in_time)
    superevents = [name for name in dated if is_superevent(name.id)]
    groups = _chains([name for name in superevents if not name.retracted], _SAME_SUPEREVENT_S)
    groups += [[name] for name in superevents if name.retracted]
    group_of = {name.id: group for group in groups for name in group}
    for chain in _chains([name for name in dated if not is_superevent(name.id)], SAME_SIGNAL_S):
        if near := [s for s in superevents if any(_within(s, n, SAME_SIGNAL_S) for n in chain)]:
            for name in chain:
                group_of[nearest(_seconds(name), near).id].append(name)
        else:
            groups.append(chain)
    return [sorted(group, key=_in_time) for group in groups]


def nearest(posix_time: float, names: Iterable[Event]) -> Event:
    """Return the name nearest a time. Within a second, one that stands goes before any other."""

    def remoteness(name: Event) -> tuple[float, bool, float, str]:
        apart_s = abs(_seconds(name) - posix_time)
        return max(apart_s, _SAME_SUPEREVENT_S), name.retracted, apart_s, name.id

    return min(names, key=remoteness)


def _chains(names: Sequence[Event], gap_s: float) -> list[list[Event]]:
    chains: list[list[Event]] = []
    for name in names:
        if chains and _within(chains[-1][-1], name, gap_s):
            chains[-1].append(name)
        else:
            chains.append([name])
    return chains


def _within(a: Event, b: Event, gap_s: float) -> bool:
    return a.mock == b.mock and round(abs(_seconds(a) - _seconds(b)), 6) <= gap_s


def _in_time(name: Event) -> tuple[bool, float, str]:
    return name.mock, _seconds(name), name.id


def _seconds(name: Event) -> float:
    assert name.time is not None
    return name.time.timestamp()
