"""Saying what a file is, when it is not what was wanted."""

import json
import re

from lenspair.common.text import decode, printable

_ARCHIVES = {
    b"PK\x03\x04": "a zip archive",
    b"BZh": "bzip2 data",
    b"\xfd7zXZ": "xz data",
    b"\x28\xb5\x2f\xfd": "zstd data",
    b"7z\xbc\xaf": "a 7z archive",
    b"Rar!": "a RAR archive",
}
_OTHER_FORMATS = {
    b"SQLite format 3": "an SQLite database",
    b"\x89HDF": "an HDF5 file",
    b"SIMPLE  =": "a FITS file",
    b"<?xml": "an XML document",
    b"PAR1": "a Parquet file",
}
_REPLY_KEYS = ("detail", "message", "error", "errors", "msg", "reason")
_PLAIN_REPLY = re.compile(
    r"[45]\d\d\b:? ?[a-z].{0,200}|.{0,100}\b(not found|forbidden|unauthorized|denied)\b.{0,100}",
    re.IGNORECASE,
)


def describe_foreign(start: bytes, wanted: str) -> str:
    """Explain why data that begins with these bytes is not ``wanted``."""
    text = decode(start, errors="replace").strip().lower()
    if not text:
        return f"it is empty, not {wanted}"
    if reply := error_reply(start):
        return f"it is an error reply ({reply}), not {wanted}; download it again"
    if text.startswith("<") and "voevent" in text:
        return f"it is a VOEvent, not {wanted}; `lenspair ingest` reads it, and `backfill` its map"
    if text.startswith("<") and ("html" in text or "<body" in text):
        return f"it is an HTML page (a login or error page?), not {wanted}"
    if text.startswith("version https://git-lfs"):
        return f"it is a Git LFS pointer, not {wanted}; run `git lfs pull`"
    if re.match(r"(```|//|/\*|#).*\n[\s\[]*\{", text):
        return "it has a comment or a code fence above its JSON; remove that"
    if start.startswith(b"\xd0\xcf\x11\xe0") or b"[Content_Types].xml" in start:
        return f"it is a spreadsheet or another Office document, not {wanted}"
    for magic, name in _ARCHIVES.items():
        if start.startswith(magic):
            return f"it is {name}; unpack it first"
    for magic, name in _OTHER_FORMATS.items():
        if start.startswith(magic):
            return f"it is {name}, not {wanted}"
    return f"it is not {wanted}"


def error_reply(start: bytes) -> str | None:
    """Return what a server said, if these bytes are its refusal saved in place of a file."""
    text = decode(start, errors="replace").strip()
    try:
        said = json.loads(text)
    except (ValueError, RecursionError):
        if bucket := re.search(r"<Error>.*<Message>(.+?)</Message>", text, re.DOTALL):
            said = bucket[1]
        else:
            said = text if text[:1].isalnum() and _PLAIN_REPLY.fullmatch(text) else None
    if isinstance(said, dict) and "superevent_id" not in text:
        said = next((str(said[key]) for key in _REPLY_KEYS if said.get(key)), None)
    return printable(said[:200]) if isinstance(said, str) else None
