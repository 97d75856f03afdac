"""The Python API."""

from dataclasses import replace
from datetime import datetime
from os import PathLike, fspath
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from lenspair.common.times import parse_time
from lenspair.common.validation import validate
from lenspair.ingest.files.sides import file_side
from lenspair.report import comparison, tables
from lenspair.report.records import candidate_records, event_record
from lenspair.scoring.candidate import TriageStatus
from lenspair.scoring.pair import Pair, Route
from lenspair.settings import Settings, judge_of

if TYPE_CHECKING:
    from astropy.table import Table


__all__ = ["Archive", "Pair", "compare", "open_archive"]

Time = datetime | str | float
"""A datetime (UTC if it has no zone), ISO text, or GPS seconds."""


def compare(a: str | PathLike[str], b: str | PathLike[str], **settings: Any) -> Pair:
    """Score two sky maps or alerts on disk.

    Parameters
    ----------
    a, b
        FITS maps, multi-order or flat, or ``igwn.gwalert`` files.
    **settings
        Deciding settings such as ``fpr`` or ``statistic``. Neither the environment nor
        ``lenspair.toml`` is read.

    Examples
    --------
    >>> lenspair.compare("a.fits", "b.fits", fpr=0.001).passes("sky_bayes_factor")
    True
    """
    judge = judge_of(settings)
    first, second = (file_side(Path(path), judge.rule.runs) for path in (a, b))
    return comparison.compare(first, second, judge).pair


def open_archive(db: str | PathLike[str] = "lenspair.db") -> "Archive":
    """Open an existing archive by file path or SQLAlchemy URL.

    Examples
    --------
    >>> with lenspair.open_archive("lenspair.db") as other:
    ...     print(len(other.events()))
    13
    """
    return Archive(db)


class Archive:
    """A read-only view of an archive. Close it, or use it in a ``with`` block.

    ``db`` is as for `open_archive`.

    Examples
    --------
    >>> lenspair.Archive("lenspair.db").close()
    """

    def __init__(self, db: str | PathLike[str]) -> None:
        from lenspair.archive.database import Database

        self._database = Database(fspath(db), create=False)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Close the connection."""
        self._database.close()

    def events(
        self, *, since: Time | None = None, until: Time | None = None, mock: bool | None = None
    ) -> "Table":
        """Return the events, oldest first.

        Parameters
        ----------
        since, until
            A period, as datetimes, ISO text or GPS seconds.
        mock
            Keep only mock events, or if false only real ones.

        Examples
        --------
        >>> archive.events(since="2026-04-11", until="2026-04-12")["id"].tolist()
        ['MS260411h', 'MS260411i']
        """
        from lenspair.archive.events import EventQuery

        with self._database.transaction() as tx:
            events = tx.events.matching(EventQuery(_time(since), _time(until), mock=mock))
        return tables.as_table(map(event_record, events), tables.EVENT_COLUMNS)

    def candidates(
        self,
        *,
        event: str | None = None,
        since: Time | None = None,
        until: Time | None = None,
        min_bayes_factor: float | None = None,
        route: Route | None = None,
        triage: str | None = None,
        include_withdrawn: bool = False,
        limit: int | None = None,
        max_false_alarms_per_year: float | None = None,
        min_lensing_probability: float | None = None,
        lensed_fraction: float | None = None,
        mock: bool | None = None,
    ) -> "Table":
        """Return the candidates, best first.

        Parameters
        ----------
        event, since, until, mock
            As for `pairs`.
        min_bayes_factor, min_lensing_probability, max_false_alarms_per_year
            Limits that a candidate must meet.
        route, triage
            Keep those that pass this route, or those with this verdict.
        include_withdrawn
            Also list those that no longer pass.
        limit
            The most rows to return.
        lensed_fraction
            Give and filter the probabilities at this rate of lensing.

        Examples
        --------
        >>> archive.candidates(min_lensing_probability=0.03)["first"].tolist()
        ['MS260411h']
        """
        from lenspair.archive.candidates import CandidateQuery

        query = CandidateQuery(
            event=event,
            since=_time(since),
            until=_time(until),
            min_bayes_factor=min_bayes_factor,
            route=route,
            triage=TriageStatus(triage) if triage else None,
            include_withdrawn=include_withdrawn,
            limit=limit,
            mock=mock,
            max_false_alarms_per_year=max_false_alarms_per_year,
            min_lensing_probability=min_lensing_probability,
            lensed_fraction=lensed_fraction
            and validate(Settings, {"lensed_fraction": lensed_fraction}, "setting").lensed_fraction,
        )
        with self._database.transaction() as tx:
            return tables.as_table(candidate_records(tx, query), tables.CANDIDATE_COLUMNS)

    def pairs(
        self,
        *,
        event: str | None = None,
        since: Time | None = None,
        until: Time | None = None,
        mock: bool | None = None,
        **settings: Any,
    ) -> "Table":
        """Score every pair of events that have maps and are not retracted, up to a million.

        The columns are those of `candidates`, and ``candidate``, which says whether a pair passes.

        Parameters
        ----------
        event, since, until, mock
            Keep the pairs with this event, those whose later event is in this period, or those of
            mock or real events.
        **settings
            Deciding settings, such as ``fpr``, in place of those that scored the archive.

        Examples
        --------
        >>> len(archive.pairs(event="MS260323c"))
        11
        """
        from lenspair.archive.candidates import CandidateQuery
        from lenspair.report.every_pair import MOST_IN_A_TABLE, archives_judge, every_pair

        query = CandidateQuery(event, _time(since), _time(until), mock=mock)
        with self._database.transaction() as tx:
            records = every_pair(tx, archives_judge(tx, settings), query, MOST_IN_A_TABLE)
            return tables.as_table(records, tables.EVERY_PAIR_COLUMNS)

    def skymap(self, *names: str, nside: int | None = None, nest: bool = False) -> Any:
        """Return one event's sky map, or the product of several events' maps.

        Parameters
        ----------
        *names
            Any name of each event.
        nside, nest
            Without ``nside``, the map is a multi-order table as ``ligo.skymap.io.read_sky_map``
            gives one. With it, the map is healpy's array of each pixel's probability, in RING
            order unless ``nest`` is true.

        Examples
        --------
        >>> archive.skymap("MS260323c", "MS260324d", nside=16).shape
        (3072,)
        """
        from lenspair.report.fits import archived_fits, as_healpix

        with self._database.transaction() as tx:
            return as_healpix(archived_fits(tx, names), nside, nest=nest)

    def overview(self) -> dict[str, Any]:
        """Return the figures of ``lenspair overview --json``, such as the limit and the curve.

        Examples
        --------
        >>> archive.overview()["lensed_fraction_limit"] > 0
        True
        """
        from lenspair.report.overview import overview

        with self._database.transaction() as tx:
            return overview(tx)

    def compare(self, a: str, b: str, **settings: Any) -> Pair:
        """Score the archived events named ``a`` and ``b``, with the ``settings`` of `compare`.

        Examples
        --------
        >>> archive.compare("MS260323c", "MS260324d").routes
        ('delay',)
        """
        from lenspair.ingest.event_state import derive

        judge = judge_of(settings)
        with self._database.transaction() as tx:
            sides = list(comparison.archived_sides(tx, a, b))
            # The stored masses were read with the reach that was set at the time.
            for place, side in enumerate(sides if "reach" in settings else ()):
                state = derive(tx, side.event.id, judge.rule.runs).derived[side.event.id]
                sides[place] = replace(side, event=replace(side.event, mass=state.mass))
        return comparison.compare(sides[0], sides[1], judge).pair


def _time(value: Time | None) -> datetime | None:
    return None if value is None else parse_time(str(value))
