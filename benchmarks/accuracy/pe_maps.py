"""Measure how parameter-estimation maps differ from the BAYESTAR maps that the table knows."""

from dataclasses import replace

import numpy as np

from lenspair.events.event import Event
from lenspair.events.snr import snr_from_area
from lenspair.settings import Settings
from lenspair.simulation.audit import Audit
from lenspair.simulation.turned_pairs import Sample, turn_pairs
from lenspair.sky.packing import pack
from real_events import RealMap, data_parser, real_map

# The maps' headers name no detectors; these are the catalogue's.
WITH_VIRGO = ("GW170814", "GW191105", "S241102br")
TURNS = 180


def report_snr(label: str, maps: list[RealMap], events: list[Event]) -> None:
    guesses = np.array(
        [snr_from_area(event.map.area90_deg2, event.detector_count) for event in events]
    )
    ratios = np.log(guesses / [each.published.snr for each in maps])
    error = ratios.std(ddof=1) / np.sqrt(len(ratios))
    print(
        f"{label}: BAYESTAR's SNR from area is {np.exp(ratios.mean()):.2f} ± {error:.0%} too high"
    )


def report_rates(maps: list[RealMap], events: list[Event]) -> None:
    """Judge the sky alone, with catalogued SNRs."""
    samples = [
        Sample(pack(each.skymap), event.time.timestamp(), each.published.snr, event.detector_count)
        for each, event in zip(maps, events, strict=True)
    ]
    pairs, everything = turn_pairs(samples, TURNS, 1), np.ones((len(maps), len(maps)), bool)
    corrected = [
        replace(
            sample,
            evidence=event.for_scoring()._replace(
                snr=sample.snr, mass_grade=0, mass_likelihood=None
            ),
        )
        for sample, event in zip(samples, events, strict=True)
    ]
    for label, chosen in (("as BAYESTAR's", samples), ("corrected", corrected)):
        for statistic in ("sky_bayes_factor", "npo"):
            audit = Audit(chosen, pairs, Settings(statistic=statistic, routes="sky").judge(), 1)
            rates = audit.estimates(audit.tallies(), everything)
            print(
                f"    {label}: {statistic} passes {100 * rates['fpr']:.1f} ± {rates['fpr_sd']:.1%}"
            )


def main() -> None:
    data = data_parser(__doc__).parse_args().data
    paths = [*data.glob("odd-skymaps/*.pe.*"), *data.glob("alerts/*-update.json")]
    maps = [real_map(data, path) for path in sorted(paths)]
    named = [("H1", "L1", "V1")[: 2 + each.event.id.startswith(WITH_VIRGO)] for each in maps]
    for label, networks in (("named", named), ("guessed", [()] * len(maps))):
        events = [replace(m.event, detectors=n) for m, n in zip(maps, networks, strict=True)]
        report_snr(f"{len(maps)} maps, detectors {label}", maps, events)
        report_rates(maps, events)


if __name__ == "__main__":
    main()
