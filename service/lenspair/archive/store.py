"""What the stores share."""

from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any

import sqlalchemy as sa
from sqlalchemy.dialects import postgresql, sqlite


class Store:
    """Queries on one subject, within a transaction."""

    def __init__(self, connection: sa.Connection) -> None:
        self._connection = connection

    def _upsert(self, table: sa.Table, rows: Sequence[Mapping[str, Any]]) -> None:
        """Insert rows; where the primary key exists, set the given columns and keep the rest."""
        if rows:
            statement = _upsert_statement(self._connection.dialect.name, table, tuple(rows[0]))
            self._connection.execute(statement, rows)

    def _count(self, table: sa.Table, *conditions: sa.ColumnElement[bool]) -> int:
        query = sa.select(sa.func.count()).select_from(table).where(*conditions)
        return self._connection.execute(query).scalar_one()


@cache
def _upsert_statement(dialect: str, table: sa.Table, columns: tuple[str, ...]) -> sa.Insert:
    insert = sqlite.insert(table) if dialect == "sqlite" else postgresql.insert(table)
    keys = table.primary_key.columns.keys()
    changes = {name: insert.excluded[name] for name in columns if name not in keys}
    if not changes:
        return insert.on_conflict_do_nothing()
    return insert.on_conflict_do_update(index_elements=keys, set_=changes)
