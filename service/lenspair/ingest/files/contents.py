"""The alerts or the map in one stream, recognized by content."""

import io
from collections.abc import Iterator
from itertools import chain, islice
from typing import IO, Any

from lenspair.common.text import encoding_of
from lenspair.errors import ForeignFileError, InputError
from lenspair.events.alert import Arrival, MassBins
from lenspair.formats import limits
from lenspair.formats.alerts import parse_record
from lenspair.formats.avro import AVRO_MAGIC, avro_containers
from lenspair.formats.encodings import as_records, decode_json, decode_records, looks_like_json
from lenspair.formats.fits_table import FITS_MAGIC
from lenspair.formats.notices import notice_record, parse_notice
from lenspair.formats.provenance import FitsMap
from lenspair.formats.skymaps import read_skymap
from lenspair.formats.sniffing import describe_foreign, error_reply
from lenspair.formats.streams import explain
from lenspair.ingest.files.companions import File, Role
from lenspair.ingest.files.sidecars import Classification, parse_bins_file, parse_classification
from lenspair.ingest.files.walk import Remark

Content = Arrival | FitsMap | Classification | MassBins | Remark | InputError


def left_out(reason: object) -> Remark:
    """Say why a file that might have mattered was not used."""
    return Remark(f"left out: {reason}", is_input=False)


def read_contents(file: File) -> Iterator[Content]:
    """Yield what a file holds, or why not. One bad alert does not hide those after it."""
    bad = 0
    try:
        for item in _contents(*file):
            yield item
            if (bad := bad + isinstance(item, InputError)) > limits.BAD_ALERTS:
                raise InputError(f"the rest is not read, as the limit is {bad - 1:,} bad alerts")
    except Exception as error:  # noqa: BLE001
        is_minor = isinstance(error, ForeignFileError) or file.role in (Role.BINS, Role.CLASS)
        yield left_out(explain(error)) if is_minor else InputError(explain(error))


def _contents(name: str, role: Role, start: bytes, stream: IO[bytes]) -> Iterator[Content]:
    if role == Role.CLASS:
        yield parse_classification(stream.read(limits.SIDECAR_BYTES + 1))
    elif role == Role.BINS:
        bins = parse_bins_file(stream.read(limits.SIDECAR_BYTES + 1), name)
        yield bins or left_out("its bins are all NaN or empty, so the search gave no mass")
    elif role == Role.NOTICE and not looks_like_json(start):
        yield parse_notice(notice_record(stream.read(limits.SIDECAR_BYTES + 1)))
    elif role == Role.GARBLED:
        cause = describe_foreign(start, "igwn.gwalert JSON or Avro, a VOEvent or a meta.yaml")
        raise InputError(f"it looks like an alert or a retraction, but {cause}; try `backfill`")
    elif role == Role.UNREAD:
        yield left_out(
            "it seems to hold a notice, a class or a mass, in a form that `ingest` does not read "
            "(`lenspair catalog` reads tables)"
        )
    elif start.startswith(FITS_MAGIC):
        yield read_skymap(stream)
    elif start.startswith(AVRO_MAGIC):
        for number, container in enumerate(avro_containers(stream), 1):
            yield from _alerts(container, f"message {number}: " * (number > 1))
    elif looks_like_json(start) and not error_reply(start):
        with io.TextIOWrapper(stream, encoding_of(start), errors="replace") as text:
            for number, document in _json_documents(text):
                yield from _alerts(document, f"line {number}: " * (number > 1))
    else:
        raise InputError(describe_foreign(start, "an alert or a FITS sky map"))


def _alerts(message: str | bytes, where: str) -> Iterator[Arrival | InputError]:
    try:
        records: list[Any] = (
            decode_records(message)
            if isinstance(message, bytes)
            else as_records(decode_json(message)) or [None]
        )
    except InputError as error:
        yield InputError(f"{where}{error}")
        return
    for number, record in enumerate(records, 1):
        try:
            yield parse_record(record)
        except InputError as error:
            yield InputError(f"{where}{f'alert {number}: ' * (len(records) > 1)}{error}")


def _json_documents(text: IO[str]) -> Iterator[tuple[int, str]]:
    """Split JSON Lines into documents; any other JSON is one document."""
    filled = _filled_lines(text)
    head = list(islice(filled, 2))
    in_array = head[0][1].lstrip().startswith("[")
    if not in_array and any(line[0] == "{" and line.rstrip()[-1] == "}" for _, line in head):
        yield from chain(head, filled)
    else:
        document = "".join(line for _, line in head) + text.read(limits.ALERT_BYTES + 1)
        _check_size(len(document))
        yield 1, document


def _filled_lines(text: IO[str]) -> Iterator[tuple[int, str]]:
    size = 0
    for number, line in enumerate(iter(lambda: text.readline(limits.ALERT_BYTES + 1), ""), 1):
        # Blank lines count towards the next alert, or there could be any number of them.
        size += len(line)
        _check_size(size)
        if not line.isspace():
            yield number, line
            size = 0


def _check_size(size: int) -> None:
    if size > limits.ALERT_BYTES:
        raise limits.too_large("the alert", limits.ALERT_BYTES)
