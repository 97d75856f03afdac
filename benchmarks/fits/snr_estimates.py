"""Measure the SNR estimates against catalogues and simulations, and refit the one from area."""

from collections import defaultdict
from pathlib import Path

import numpy as np

from lenspair.events.snr import snr_from_area, snr_from_log_bsn
from lenspair.ingest.files.folders import list_files
from lenspair.ingest.files.sides import file_side
from real_events import catalog, data_parser, one_for_each_signal, read_table

HEARD_SNR = 5.5


def report(title: str, errors: dict[object, list[float]]) -> None:
    print(title)
    for name, each in sorted(errors.items()):
        print(
            f"    {name}: {len(each)} events, median {np.median(each):+.2f}, sd {np.std(each):.2f}"
        )


def real_errors(data: Path) -> dict[object, list[float]]:
    published = {row.gracedb_id: row.snr for row in catalog(data)}
    networks = {
        r["superevent"]: r["detectors"] for r in read_table(data / "runs/circulars.tsv")[::-1]
    }
    errors = defaultdict(list)
    for row in read_table(data / "runs/logbsn.tsv"):
        snr, network = published.get(row["superevent"]), networks.get(row["superevent"])
        if snr and network:
            count = len(network.split(","))
            errors[count].append(snr_from_log_bsn(float(row["logbsn"]), count) - snr)
    return errors


def simulated_errors(data: Path, least_snr: float) -> dict[object, list[float]]:
    """Their network SNR includes the loudest noise of each detector that heard nothing."""
    errors = defaultdict(list)
    for row in read_table(data / "runs/observing-scenarios.tsv"):
        snrs = [float(row[f"snr_{name}"]) for name in row["detectors"].split(",")]
        if min(snrs) >= least_snr or (least_snr and np.linalg.norm(snrs) > 20):
            estimate = snr_from_log_bsn(float(row["log_bsn"]), len(snrs))
            errors[len(snrs)].append(estimate - float(row["snr"]))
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
    report("From LOGBSN, less GWTC's SNR, by detector count", real_errors(data))
    report("The same for the observing scenarios", simulated_errors(data, 0))
    report("Those in which noise adds little", simulated_errors(data, HEARD_SNR))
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
