"""What GraceDB and the alerts should have given, and did not."""

from datetime import UTC, datetime, timedelta

import sqlalchemy as sa

from lenspair.archive.schema import alerts, events, missing_files
from lenspair.archive.store import Store
from lenspair.common.text import printable
from lenspair.common.times import now
from lenspair.events.alert import WITH_MAPS, AlertType
from lenspair.events.masses.likelihood import MassSource

_SHOWN_FOR = timedelta(days=30)
_BINS_PUBLIC_SINCE = datetime(2025, 6, 28, tzinfo=UTC)

# A note is a row of missing_files without an event. It is never asked for, and lapses when due.
_IS_NOTE = missing_files.c.event_id == ""


class GapStore(Store):
    """Each gap shows until it is filled, or for 30 days after it was last met."""

    def note(self, subject: str, text: str | None) -> bool:
        """Record what made no sense about a subject, or that all is well. Tell if that is new."""
        subject, text = printable(subject[:200]), text and printable(text)
        its_row = _IS_NOTE, missing_files.c.name == subject
        before = self._connection.scalar(sa.select(missing_files.c.reason).where(*its_row))
        if text:
            row = {"event_id": "", "name": subject, "attempts": 0, "reason": text}
            self._upsert(missing_files, [row | {"due": now() + _SHOWN_FOR}])
        elif before:
            self._connection.execute(missing_files.delete().where(*its_row))
        return text != before

    def reasons(self) -> list[str]:
        """Return the notes, newest first, and then why files have been set aside."""
        query = sa.select(missing_files.c.reason).where(~_IS_NOTE | (missing_files.c.due > now()))
        return list(self._connection.scalars(query.order_by(missing_files.c.due.desc())))

    def without_map(self) -> list[str]:
        """Name the events with an alert whose map has not come, with a later one or as a file."""
        other = alerts.alias()
        is_made_up_for = sa.exists().where(
            other.c.event_id == alerts.c.event_id,
            other.c.skymap_id.is_not(None),
            (other.c.created >= alerts.c.created)
            | (other.c.alert_type == AlertType.MAP)
            # A VOEvent never holds its map, and may be dated a little after the same alert's JSON.
            | ((other.c.alert_type == alerts.c.alert_type) & alerts.c.origin.is_(None)),
        )
        expected = alerts.c.alert_type.in_(WITH_MAPS) | alerts.c.origin.is_not(None)
        return self._events_with_alert(alerts.c.skymap_id.is_(None), expected, ~is_made_up_for)

    def without_bins(self) -> list[str]:
        """Name the vetted mergers that have neither bins nor a better mass."""
        return self._events_with_alert(
            alerts.c.alert_type.in_([AlertType.INITIAL, AlertType.UPDATE]),
            events.c.time >= _BINS_PUBLIC_SINCE,
            events.c.significant & ~events.c.mock & (events.c.search_group == "CBC"),
            events.c.mass_bins.is_(None),
            sa.func.coalesce(events.c.chirp_mass_from, "").not_in(
                [MassSource.USER, MassSource.SAMPLES, MassSource.CATALOG]
            ),
        )

    def _events_with_alert(self, *conditions: sa.ColumnElement[bool]) -> list[str]:
        query = (
            sa.select(events.c.id)
            .join_from(alerts, events, alerts.c.event_id == events.c.id)
            .where(alerts.c.received > now() - _SHOWN_FOR, ~events.c.retracted, *conditions)
        )
        return sorted(set(self._connection.scalars(query)), reverse=True)
