"""How large input may be. Each limit lies well above anything real."""

from lenspair.errors import InputError

MIB = 2**20

ALERT_BYTES = 32 * MIB
"""One alert; the largest real one is 3 MB."""
ALERT_MAP_BYTES = 128 * MIB
"""The map in an alert or an Avro block, once decompressed; also one download."""
MAP_FILE_BYTES = 2048 * MIB
"""A map file, once decompressed: NSIDE 2048 with three distance layers takes 1,536 MiB."""
FLAT_PIXELS = 12 * 2048**2
MULTIORDER_ROWS = 12 * 1024**2
HEADER_BYTES = 2 * MIB
JSON_DEPTH = 64
JSON_VALUES = 100_000
AVRO_HEADER_BYTES = MIB // 8
BAD_ALERTS = 1000
"""In one file, after which the rest is not read."""
GZIP_LAYERS = 3
BUNDLE_FILES = 100_000
SMALL_BUNDLE_FILES = 20_000
BUNDLE_BYTES_PER_FILE = 100
"""Beyond that many files, an archive must weigh this much for each, so that work follows size."""
BUNDLE_BYTES = 64 * 1024 * MIB
"""All the files in a tar or zip archive, with those of the archives in it."""
BUNDLE_SIDECAR_BYTES = 64 * MIB
"""Its classes and bins, with their names and those of its maps, which are held in memory."""
BUNDLE_NAME_LENGTH = 1024
ZIP_DIRECTORY_BYTES = 32 * MIB
TAR_HEADER_BYTES = MIB // 16
"""One member's, with its long name and attributes."""
TAR_HEADERS_BYTES = 256 * MIB
BUNDLE_DEPTH = 2
"""Zenodo's "download all" is a zip of tar files."""
COPIED_BUNDLE_BYTES = 4096 * MIB
"""An archive in a pipe or in another archive, which goes through a temporary file."""
SIDECAR_BYTES = MIB
"""A p_astro.json, a file of chirp-mass bins or a VOEvent; each takes a few kilobytes."""
SEARCHED_BYTES = MIB // 16
"""Of any other file, for an alert that a listener printed among other lines."""
YAML_BYTES = MIB // 8
"""A meta.yaml or the header of an ECSV table. YAML is slow to read."""
CATALOG_BYTES = 32 * MIB
CATALOG_CELLS = 2_000_000
CATALOG_ROWS = 100_000

GZIP_MAGIC = b"\x1f\x8b"


def too_large(what: str, limit: int) -> InputError:
    """Name a limit that was passed."""
    size = f"{limit // MIB:,} MiB" if limit >= MIB else f"{limit // 1024} KiB"
    return InputError(f"{what} is larger than the limit of {size}")
