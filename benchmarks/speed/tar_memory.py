"""Peak memory of `lenspair ingest` on a .tar.gz, as the number of maps in it grows."""

import argparse
import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
from datetime import UTC, datetime, timedelta
from pathlib import Path

from astropy.io import fits

from archives import REAL_MAPS

START = datetime(2023, 5, 24, tzinfo=UTC)


def write_tar(path: Path, maps: list[Path], count: int) -> float:
    """Pack the maps over and over, each time as a new event; return their size in MB."""
    size = 0
    with tarfile.open(path, "w:gz", compresslevel=1) as bundle:
        for number in range(count):
            time, buffer = START + timedelta(hours=13 * number), io.BytesIO()
            with fits.open(maps[number % len(maps)]) as hdus:
                header = hdus[1].header
                header.update({"DATE-OBS": f"{time:%FT%T}", "OBJECT": f"G{number}"})
                # This makes every map a new one to store.
                header["LOGBSN"] = header.get("LOGBSN", 20) + 1e-6 * number
                hdus.writeto(buffer)
            entry = tarfile.TarInfo(f"maps/GW{time:%y%m%d_%H%M%S}.fits")
            entry.size = buffer.tell()
            bundle.addfile(entry, io.BytesIO(buffer.getvalue()))
            size += entry.size
    return size / 1e6


def measure(maps: list[Path], count: int, flags: list[str]) -> str:
    with tempfile.TemporaryDirectory() as folder:
        size_mb = write_tar(Path(folder, "maps.tar.gz"), maps, count)
        command = [sys.executable, "-m", "lenspair", "ingest", "maps.tar.gz", "--json", *flags]
        with subprocess.Popen(command, cwd=folder, stdout=subprocess.PIPE) as process:
            counts = json.load(process.stdout)
            usage = os.wait4(process.pid, 0)[2]
    assert counts["stored"] == counts["events"] == count, counts
    return (
        f"{count} maps, {size_mb:.0f} MB unpacked: peak {usage.ru_maxrss * 1024 / 1e6:.0f} MB, "
        f"{usage.ru_utime + usage.ru_stime:.0f} s of CPU, {counts['candidates']} candidates"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, epilog="Other flags go to ingest.")
    parser.add_argument("--maps", type=Path, default=REAL_MAPS, help="a folder of FITS maps")
    parser.add_argument("--counts", type=int, nargs="+", default=[100, 400, 1600])
    arguments, flags = parser.parse_known_args()
    for count in arguments.counts:
        print(measure(sorted(arguments.maps.iterdir()), count, flags), flush=True)


if __name__ == "__main__":
    main()
