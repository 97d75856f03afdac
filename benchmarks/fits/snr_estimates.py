"""Measure the SNR estimates against catalogues and simulations, and refit the one from area."""

from collections import defaultdict
from pathlib import Path

import numpy as np

from lenspair.events.snr import snr_from_area, snr_from_log_bsn
from lenspair.ingest.files.folders import list_files
from lenspair.ingest.files.sides import file_side
from real_events import DERIVED, data_parser, one_for_each_signal

HEARD_SNR = 5.5


def report(title: str, errors: dict[object, list[float]]) -> None:
    print(title)
    for name, each in sorted(errors.items()):
        print(
            f"    {name}: {len(each)} events, median {np.median(each):+.2f}, sd {np.std(each):.2f}"
        )


def real_errors() -> dict[object, list[float]]:
    alerts, errors = np.load(DERIVED / "alerts.npz"), defaultdict(list)
    for log_bsn, count, snr in zip(*map(alerts.get, ("log_bsn", "detectors", "snr")), strict=True):
        errors[count].append(snr_from_log_bsn(log_bsn, count) - snr)
    return errors


def simulated_errors(least_snr: float) -> dict[object, list[float]]:
    """Their network SNR includes the loudest noise of each detector that heard nothing."""
    scenarios, errors = np.load(DERIVED / "scenarios.npz"), defaultdict(list)
    columns = map(scenarios.get, ("log_bsn", "snr", "detector_snrs"))
    for log_bsn, snr, by_detector in zip(*columns, strict=True):
        snrs = by_detector[np.isfinite(by_detector)]
        if min(snrs) >= least_snr or (least_snr and np.linalg.norm(snrs) > 20):
            errors[len(snrs)].append(snr_from_log_bsn(log_bsn, len(snrs)) - snr)
    return errors


def fit_areas(campaign: Path) -> None:
    events = [file_side(path).event for path in list_files([campaign])]
    for count in (1, 2, 3):
        rows = [(e.map.area90_deg2 / 1000, e.snr) for e in events if e.detector_count == count]
        areas, snrs = np.log(rows).T
        power, scale = np.polyfit(areas, snrs, 1) if count > 1 else (0, snrs.mean())
        print(f"{count} detectors: SNR = {np.exp(scale):.1f} (area / 1000 deg²)^{power:.3f}")


def main() -> None:
    parser = data_parser(__doc__)
    parser.add_argument("--fit", type=Path, help="a campaign's maps, to which to fit the areas")
    arguments = parser.parse_args()
    data = arguments.data
    report("From LOGBSN, less GWTC's SNR, by detector count", real_errors())
    report("The same for the observing scenarios", simulated_errors(0))
    report("Those in which noise adds little", simulated_errors(HEARD_SNR))
    by_area = [
        snr_from_area(each.event.map.area90_deg2, each.event.detector_count) - each.published.snr
        for each in one_for_each_signal(data)
        if each.published
    ]
    report("From the area, less GWTC's SNR", {"all": by_area})
    if arguments.fit:
        fit_areas(arguments.fit)


if __name__ == "__main__":
    main()
