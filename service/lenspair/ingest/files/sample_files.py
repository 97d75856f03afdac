"""A file of posterior samples, and how its event is to be found."""

from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from datetime import timedelta
from pathlib import Path
from typing import IO, NamedTuple

from lenspair.common.text import printable
from lenspair.common.times import now
from lenspair.errors import ForeignFileError, InputError
from lenspair.events.masses.posterior import Samples
from lenspair.formats.names import absolute
from lenspair.formats.sample_tables import is_text
from lenspair.formats.samples import read_samples
from lenspair.formats.streams import explain
from lenspair.ingest.files.bare_maps import MapOptions, names_in
from lenspair.ingest.files.bundles import seekable_copy
from lenspair.ingest.files.companions import File
from lenspair.ingest.files.contents import left_out
from lenspair.ingest.files.walk import Remark


class SampleFile(NamedTuple):
    """Samples, and a sentence on what was taken."""

    samples: Samples
    taken: str


def read_sample_file(
    path: Path, file: File, options: MapOptions, label: str | None
) -> SampleFile | Remark | InputError:
    """Summarize a file's samples, or say why not."""
    try:
        with _opened(path, file) as stream:
            samples, taken = read_samples(file.start, stream, label)
        samples = _placed(samples, path, options)
    except Exception as error:  # noqa: BLE001
        return (
            left_out(error) if isinstance(error, ForeignFileError) else InputError(explain(error))
        )
    chosen = now() if options.use or label else None
    return SampleFile(replace(samples, origin=printable(str(absolute(path))), chosen=chosen), taken)


def _opened(path: Path, file: File) -> AbstractContextManager[IO[bytes]]:
    """Copy only what is gzipped, piped or archived, and cannot be read from start to end."""
    if is_text(file.start):
        return nullcontext(file.stream)
    if path.is_file():
        with path.open("rb") as raw:
            if raw.read(len(file.start)) == file.start:
                return path.open("rb")
    return seekable_copy(file.stream)


def _placed(samples: Samples, path: Path, options: MapOptions) -> Samples:
    """The user's word goes first, then the samples' own time, and then the file's name."""
    samples = replace(samples, time=options.time or samples.time, name=options.event_id)
    if samples.time or samples.name:
        return samples
    names = names_in(path)
    if len(seconds := {name.time for name in names if name.time}) == 1:
        return replace(samples, time=seconds.pop() + timedelta(seconds=0.5))
    if len(names) != 1:
        raise InputError("its samples have no time, and its name is not one event's; give --id")
    return replace(samples, name=names[0].id)
