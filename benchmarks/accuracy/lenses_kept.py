"""Count the lensed pairs of real maps that `lenspair ingest` keeps, for each source of mass."""

import json
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from lensed_real_maps import Image, lensed_pairs, matching_masses
from lenspair.common.times import to_gps
from lenspair.report.fits import skymap_fits
from lenspair.scoring.factors.delay import GALAXY_LENSES, draw_delays
from real_events import data_parser, lenspair, one_for_each_signal
from simulated_masses import binned, measured

Pairs = list[tuple[Image, Image]]


def write_inputs(pairs: Pairs, folder: Path, rng: np.random.Generator) -> None:
    """Write maps, bins and a catalogue. Both images have the first one's mass, measured anew."""
    rows = ["name,gps,network_matched_filter_snr,chirp_mass_detector"]
    for name in ("maps", "bins"):
        (folder / name).mkdir()
    for pair in pairs:
        for event, skymap in ((image.event, image.skymap) for image in pair):
            mass, bins = measured(pair[0].source.chirp_mass, rng), folder / "bins" / event.id
            (folder / "maps" / f"{event.id}.fits").write_bytes(skymap_fits(skymap, event.id, event))
            made = binned(mass, event.map)
            bins.with_suffix(".mchirp_source.json").write_text(
                json.dumps({"bin_edges": made.edges, "probabilities": made.probabilities})
            )
            rows.append(f"{event.id},{to_gps(event.time):.2f},,{mass}")
    (folder / "catalog.csv").write_text("\n".join(rows))


def probabilities(pairs: Pairs, rng: np.random.Generator) -> Iterator[tuple[str, np.ndarray]]:
    """As knowledge grows, yield each pair's false-positive probability; 1 if it did not pass."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_inputs(pairs, folder, rng)
        steps = {
            "none": [("ingest", folder / "maps", "--evidence", "none")],
            "map": [("rescore",)],
            "bins": [("ingest", folder / "bins", "--no-score"), ("rescore",)],
            "catalog": [("catalog", folder / "catalog.csv")],
        }
        for source, commands in steps.items():
            for command in commands:
                lenspair(*command, "--db", folder / "pairs.db")
            listed = lenspair("candidates", "--db", folder / "pairs.db")
            found = {(c["first"], c["second"]): c["false_positive_probability"] for c in listed}
            yield source, np.array([found.get((a.event.id, b.event.id), 1) for a, b in pairs])


def report(title: str, pairs: Pairs, rng: np.random.Generator) -> None:
    heavy = np.array([a.source.chirp_mass > 25 for a, _ in pairs])
    virgo = np.array([max(image.event.detector_count for image in pair) > 2 for pair in pairs])
    groups = {
        "all": heavy | True,
        "light": ~heavy,
        "heavy": heavy,
        "at most two detectors": ~virgo,
        "one or both with three": virgo,
    }
    print(title, {name: int(chosen.sum()) for name, chosen in groups.items()})
    for source, found in probabilities(pairs, rng):
        cells = (
            f"{name} {np.mean(found[chosen] < 1):.0%} / {np.mean(found[chosen] <= 0.001):.0%}"
            for name, chosen in groups.items()
            if chosen.any()
        )
        print(f"    {source}, at fpr 0.01 / 0.001: {'; '.join(cells)}", flush=True)


def main() -> None:
    parser = data_parser(__doc__)
    parser.add_argument("--pairs", type=int, default=150, help="for each set of maps")
    arguments = parser.parse_args()
    maps, rng = one_for_each_signal(arguments.data), np.random.default_rng(1)
    delays_s = draw_delays(GALAXY_LENSES, 10**5, rng)
    samples = {"O4 maps": [each for each in maps if each.in_o4], "O3 and O4 maps": maps}
    for label, chosen in samples.items():
        print(f"{label}: {len(matching_masses(chosen)) // 2} pairs of signals agree in mass")
        report(label, lensed_pairs(chosen, delays_s, arguments.pairs, rng), rng)


if __name__ == "__main__":
    main()
