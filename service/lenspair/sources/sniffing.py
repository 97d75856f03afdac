"""Saying what a file is, when it is not what was wanted."""

from lenspair.text import decode

_ARCHIVES = {
    b"PK\x03\x04": "a zip archive",
    b"BZh": "bzip2 data",
    b"\xfd7zXZ": "xz data",
    b"\x28\xb5\x2f\xfd": "zstd data",
}


def describe_foreign(start: bytes, wanted: str) -> str:
    """Explain why data that begins with these bytes is not ``wanted``."""
    text = decode(start, errors="replace").strip().lower()
    if not text:
        return f"it is empty, not {wanted}"
    if text.startswith("<") and "voevent" in text:
        return "it is a VOEvent, which holds no sky map; fetch the event with `lenspair backfill`"
    if text.startswith("<") and ("html" in text or "<body" in text):
        return f"it is an HTML page (a login or error page?), not {wanted}"
    if text.startswith("version https://git-lfs"):
        return f"it is a Git LFS pointer, not {wanted}; run `git lfs pull`"
    for magic, name in _ARCHIVES.items():
        if start.startswith(magic):
            return f"it is {name}; unpack it first"
    return f"it is not {wanted}"
