"""Write O4 with the lensed pairs planted in it: alerts for `lenspair ingest`, and the truth."""

import base64
import csv
import gzip
import json
from pathlib import Path

import numpy as np

from background import O4, Trigger, background
from lenspair.common.times import format_time
from planting import MODELS, distinct_pairs
from real_events import data_parser


def message(trigger: Trigger) -> dict:
    """Return a trigger as an igwn.gwalert record."""
    alert = trigger.alert
    return {
        "alert_type": alert.type,
        "time_created": format_time(alert.created),
        "superevent_id": alert.event_id,
        "event": {
            "time": format_time(alert.time),
            "significant": alert.significant,
            "far": alert.details.far_hz,
            "instruments": alert.detectors,
            "classification": alert.details.classification,
            "skymap": base64.b64encode(trigger.fits()).decode(),
        },
    }


def main() -> None:
    parser = data_parser(__doc__)
    parser.add_argument("out", type=Path, help="a folder for alerts.jsonl.gz and truth.tsv")
    parser.add_argument("--delays", choices=MODELS, default="ler")
    parser.add_argument("--pairs", type=int, default=40, help="how many to plant")
    parser.add_argument("--significant", action="store_true", help="leave out real noise triggers")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    data, rng = arguments.data, np.random.default_rng(arguments.seed)
    triggers = [
        t for t in background(data, O4, rng) if t.alert.significant or not arguments.significant
    ]
    triggers += distinct_pairs(data, arguments.delays, arguments.pairs, rng)
    arguments.out.mkdir(parents=True, exist_ok=True)
    with (
        gzip.open(arguments.out / "alerts.jsonl.gz", "wt", compresslevel=1) as alerts,
        (arguments.out / "truth.tsv").open("w") as table,
    ):
        truth = csv.writer(table, delimiter="\t")
        truth.writerow(["id", "time", "significant", "source"])
        for trigger in sorted(triggers, key=lambda each: each.alert.time):
            alert = trigger.alert
            print(json.dumps(message(trigger)), file=alerts)
            truth.writerow(
                [alert.event_id, format_time(alert.time), alert.significant, trigger.source]
            )


if __name__ == "__main__":
    main()
