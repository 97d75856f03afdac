"""The folder that hands a pair over to joint parameter estimation."""

import io
import json
import logging
import os
import zipfile
from collections.abc import Iterable, Mapping
from pathlib import Path

from lenspair.archive.database import Database
from lenspair.common.files import write_atomically
from lenspair.common.logs import configure_logging
from lenspair.errors import InputError, LenspairError
from lenspair.report.comparison import Comparison, compare_archived
from lenspair.report.fits import combined_fits
from lenspair.report.joint_pe.configuration import configuration_files
from lenspair.report.joint_pe.known_lenses import known_lenses, lens_table
from lenspair.report.plots.figures import pair_figure
from lenspair.settings import Settings

log = logging.getLogger(__name__)

# People are asked to edit these; the rest can always be made again.
_EDITED_SUFFIXES = (".ini", ".prior", ".py", ".yaml", ".md")


def folder_name(first: str, second: str) -> str:
    """Name a pair's folder."""
    return f"{first}_{second}"


def follow_up_files(comparison: Comparison, settings: Settings) -> dict[str, bytes]:
    """Return the folder's contents by file name."""
    texts = configuration_files(comparison, settings.asimov_pipeline)
    texts["pair.json"] = json.dumps(comparison.record(), indent=2) + "\n"
    if found := known_lenses(comparison):
        texts["known-lenses.csv"] = lens_table(found)
    files = {name: text.encode() for name, text in texts.items()}
    files["pair.png"] = pair_figure(comparison)
    if comparison.combined:
        events = [side.event for side in comparison.sides]
        files["combined.multiorder.fits"] = combined_fits(comparison.combined, events)
    return files


def write_folder(files: Mapping[str, bytes], folder: Path, *, force: bool = False) -> None:
    """Write the files, unless that would replace someone's edits."""
    for name, data in files.items():
        path = folder / name
        guarded = not force and path.suffix in _EDITED_SUFFIXES and path.exists()
        if guarded and path.read_bytes() != data:
            raise InputError(f"{path} exists and differs; give --force to replace it")
    folder.mkdir(parents=True, exist_ok=True)
    for name, data in files.items():
        write_atomically(folder / name, data)


def as_zip(files: Mapping[str, bytes], folder: str) -> bytes:
    """Pack the files for download."""
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in files.items():
            archive.writestr(f"{folder}/{name}", data)
    return buffer.getvalue()


def write_missing_folders(settings: Settings, pairs: Iterable[tuple[str, str]]) -> None:
    """Write each pair's folder under ``follow_up_dir``, once. This is a process's whole job."""
    configure_logging(settings)
    os.nice(10)
    judge, root = settings.judge(), settings.follow_up_dir or Path()
    try:
        with Database(settings.db) as database:
            for first, second in pairs:
                folder = root / folder_name(first, second)
                if not folder.exists():
                    with database.transaction() as tx:
                        comparison = compare_archived(
                            tx, first, second, judge, settings.chosen_lensed_fraction
                        )
                    # A folder appears whole or not at all, so one that exists is finished.
                    partial = folder.with_name(f".{folder.name}.part")
                    write_folder(follow_up_files(comparison, settings), partial, force=True)
                    partial.rename(folder)
                    log.info("Wrote %s", folder)
    except (LenspairError, OSError) as error:
        log.error("Cannot write a follow-up folder: %s", error)
        raise SystemExit(1) from error
