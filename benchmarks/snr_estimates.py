"""Measure the SNR estimates against catalogued values, and refit the one from area."""

import argparse
import csv
from pathlib import Path

import numpy as np

from lenspair.events.snr import snr_from_area, snr_from_log_bsn
from lenspair.ingest.files.folders import list_files
from lenspair.ingest.files.sides import file_side


def report(name: str, errors: list[float]) -> None:
    rms, median = np.sqrt(np.mean(np.square(errors))), np.median(np.abs(errors))
    print(
        f"{name}, {len(errors)} events: rms {rms:.2f}, median {median:.2f}, "
        f"bias {np.mean(errors):+.2f}"
    )


def fit_areas(campaign: Path) -> None:
    events = [file_side(path).event for path in list_files([campaign])]
    for count in (1, 2, 3):
        rows = [(e.map.area90_deg2 / 1000, e.snr) for e in events if e.detector_count == count]
        areas, snrs = np.log(rows).T
        power, scale = np.polyfit(areas, snrs, 1) if count > 1 else (0, snrs.mean())
        print(f"{count} detectors: SNR = {np.exp(scale):.1f} (area / 1000 deg²)^{power:.3f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", type=Path, help="TSV of event, logbsn and catalog_snr")
    parser.add_argument("maps", type=Path, help="a folder of those events' maps")
    parser.add_argument("--fit", type=Path, help="a campaign's maps, to which to fit the areas")
    arguments = parser.parse_args()
    with arguments.table.open() as table:
        rows = list(csv.DictReader(table, delimiter="\t"))
    published = {row["event"]: float(row["catalog_snr"]) for row in rows}
    report("LOGBSN", [snr_from_log_bsn(float(r["logbsn"])) - published[r["event"]] for r in rows])
    events = (file_side(path).event for path in list_files([arguments.maps]))
    report(
        "area",
        [
            snr_from_area(e.map.area90_deg2, e.detector_count) - published[e.id]
            for e in events
            if e.id in published
        ],
    )
    if arguments.fit:
        fit_areas(arguments.fit)


if __name__ == "__main__":
    main()
