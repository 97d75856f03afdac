"""An open archive, and its transactions."""

import logging
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Self, TypeVar

import sqlalchemy as sa

from lenspair.archive.arrivals import ArrivalStore
from lenspair.archive.candidates import CandidateStore
from lenspair.archive.catalog import CatalogStore
from lenspair.archive.chance import ChanceStore
from lenspair.archive.engine import create_engine, database_url, file_of, migrate, stored_revision
from lenspair.archive.events import EventStore
from lenspair.archive.gaps import GapStore
from lenspair.archive.maps import MapStore
from lenspair.archive.mocks import MockStore
from lenspair.archive.outbox import OutboxStore
from lenspair.archive.quarantine import QuarantineStore
from lenspair.archive.samples import SampleStore
from lenspair.archive.stale import StaleStore
from lenspair.archive.state import StateStore
from lenspair.archive.statements import StatementStore
from lenspair.archive.told import ToldStore
from lenspair.archive.verdicts import VerdictStore
from lenspair.errors import ArchiveUnavailableError, NotFoundError

log = logging.getLogger(__name__)

Step = TypeVar("Step")

# A writer that waits for SQLite does not queue, but looks again every 0.1 s.
_TURN_S, _GAP_S = 1.0, 0.12


class Transaction:
    """Every store, on one connection."""

    def __init__(self, connection: sa.Connection) -> None:
        self.state = StateStore(connection)
        self.events = EventStore(connection)
        self.maps = MapStore(connection)
        self.candidates = CandidateStore(connection)
        self.verdicts = VerdictStore(connection)
        self.catalog = CatalogStore(connection)
        self.statements = StatementStore(connection)
        self.samples = SampleStore(connection)
        self.stale = StaleStore(connection)
        self.chance = ChanceStore(connection)
        self.outbox = OutboxStore(connection)
        self.told = ToldStore(connection)
        self.arrivals = ArrivalStore(connection)
        self.gaps = GapStore(connection)
        self.mocks = MockStore(connection)
        self.quarantine = QuarantineStore(connection)


class Database:
    """An archive at a URL or file path, created on first use. Threads may share it.

    With ``checked``, the schema is taken to be current and nothing is opened until it is needed.
    """

    def __init__(self, location: str, *, create: bool = True, checked: bool = False) -> None:
        url = database_url(location)
        sqlite = url.get_backend_name() == "sqlite"
        self.name = str(url.database if sqlite else url.set(query={}))
        if not create and (file := file_of(url)) and not file.exists():
            raise NotFoundError(f"there is no archive at {self.name}")
        self.engine = create_engine(url)
        try:
            if not checked:
                with self._explaining_failure():
                    migrate(self.engine)
        except BaseException:
            self.close()
            raise

    @classmethod
    def for_reading(cls, location: str) -> Self:
        """Open an archive. If there is none, warn, and stand in an empty one that is not kept."""
        try:
            with cls(location, create=False, checked=True) as found, found.connection() as link:
                if stored_revision(link) is None:
                    raise NotFoundError(f"there is no archive at {found.name}")
        except NotFoundError as error:
            log.warning("%s; check --db, or make one with `lenspair backfill`", error)
            return cls("sqlite://")
        return cls(location)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Close all connections."""
        self.engine.dispose()

    @contextmanager
    def transaction(self) -> Iterator[Transaction]:
        """Commit on success and roll back on any error.

        Raises
        ------
        ArchiveUnavailableError
            If the fault is the database's, so that the same work may succeed later.
        """
        with self._explaining_failure(), self.engine.begin() as connection:
            yield Transaction(connection)

    @contextmanager
    def connection(self) -> Iterator[sa.Connection]:
        """Connect without assuming any schema. Nothing is committed."""
        with self._explaining_failure(), self.engine.connect() as connection:
            yield connection

    def in_turns(self, steps: Iterable[Step]) -> Iterator[Step]:
        """Yield the steps of long work, pausing now and then so that other writers get in."""
        began = time.monotonic()
        for step in steps:
            if time.monotonic() - began > _TURN_S:
                time.sleep(_GAP_S)
                began = time.monotonic()
            yield step

    def checkpoint(self) -> None:
        """Copy SQLite's log into its file, making nobody wait. PostgreSQL sees to that itself."""
        if self.engine.dialect.name == "sqlite":
            with self.connection() as connection:
                connection.exec_driver_sql("PRAGMA wal_checkpoint(PASSIVE)")

    @contextmanager
    def _explaining_failure(self) -> Iterator[None]:
        try:
            yield
        except (sa.exc.DataError, sa.exc.IntegrityError):
            raise
        except (sa.exc.DBAPIError, sa.exc.TimeoutError) as error:
            cause = str(getattr(error, "orig", error)).strip().partition("\n")[0]
            raise ArchiveUnavailableError(f"cannot use the archive {self.name}: {cause}") from error
