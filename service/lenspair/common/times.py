"""UTC, GPS seconds and durations."""

from datetime import UTC, datetime, timedelta
from functools import cache

from lenspair.errors import InputError

MJD_EPOCH = datetime(1858, 11, 17, tzinfo=UTC)

_GPS_EPOCH = datetime(1980, 1, 6, tzinfo=UTC)
_TAI_MINUS_GPS_S = 19
# Simulations of future detectors are dated ahead, so only the absurd is ruled out.
_EARLIEST, _LATEST = datetime(2000, 1, 1, tzinfo=UTC), datetime(2100, 1, 1, tzinfo=UTC)


def now() -> datetime:
    """Return the present moment in UTC."""
    return datetime.now(UTC)


def to_gps(time: datetime) -> float:
    """Convert to GPS seconds, counting leap seconds."""
    offset = max((leaps for since, leaps in _leap_seconds() if since <= time), default=0)
    return (time - _GPS_EPOCH).total_seconds() + offset


def from_gps(gps: float) -> datetime:
    """Convert from GPS seconds."""
    offset = max((leaps for since, leaps in _leap_seconds() if to_gps(since) <= gps), default=0)
    return _GPS_EPOCH + timedelta(seconds=gps - offset)


def parse_time(text: str) -> datetime:
    """Read an ISO date or time, in UTC unless it says otherwise, or GPS seconds."""
    cleaned = text.strip().upper().removesuffix("UTC").strip()
    try:
        time = from_gps(float(cleaned)) if _is_gps(cleaned) else datetime.fromisoformat(cleaned)
        return time.replace(tzinfo=time.tzinfo or UTC).astimezone(UTC)
    except OverflowError as error:
        raise InputError(f"{text[:40]!r} lies outside the years 1 to 9999 in UTC") from error
    except ValueError as error:
        raise InputError(
            f"{text[:40]!r} is neither an ISO time, such as 2024-11-02T12:40:58, nor GPS seconds"
        ) from error


def parse_event_time(text: str) -> datetime:
    """Read the time of an event or an alert, refusing one that cannot be right."""
    time = parse_time(text)
    if not _EARLIEST <= time < _LATEST:
        raise InputError(f"{time.date()} is an impossible date for a gravitational-wave event")
    return time


def format_time(time: datetime) -> str:
    """Write ISO 8601 to the millisecond, as alerts do."""
    return time.astimezone(UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")


def format_duration(seconds: float) -> str:
    """Write a duration in the unit that suits it."""
    for unit, length, least in (("years", 31557600, 2), ("days", 86400, 2), ("h", 3600, 1.5)):
        if seconds >= least * length:
            return f"{seconds / length:.3g} {unit}"
    return f"{seconds / 60:.3g} min" if seconds >= 90 else f"{seconds:.3g} s"


def _is_gps(text: str) -> bool:
    # Eight digits are a compact ISO date; as GPS seconds they would fall before 1984.
    return "-" not in text and "T" not in text and not (len(text) == 8 and text.isdigit())


@cache
def _leap_seconds() -> list[tuple[datetime, int]]:
    # ERFA's own table, because Astropy's time scales may go online to refresh theirs.
    import erfa

    return [
        (datetime(year, month, 1, tzinfo=UTC), int(tai_minus_utc) - _TAI_MINUS_GPS_S)
        for year, month, tai_minus_utc in erfa.leap_seconds.get().tolist()
        if year > 1980
    ]
