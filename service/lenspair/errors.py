"""Errors whose message is meant for the user."""


class LenspairError(Exception):
    """A failure that one line explains; commands print it without a traceback."""


class InputError(LenspairError, ValueError):
    """An alert, map, table or setting that cannot be used."""


class ForeignFileError(InputError):
    """A sound file that is plainly neither an event's map nor its alert."""


class NotFoundError(LenspairError, LookupError):
    """An event, map or candidate that the archive does not hold."""


class ArchiveUnavailableError(LenspairError):
    """The database cannot be reached or written just now. Nothing was changed."""
