"""Count the announcements on real calendars without lenses, against the rate that was asked for."""

import numpy as np

from background import O4, background, calendar
from lenspair.scoring.factors.delay import YEAR_S
from lenspair.scoring.pair_samples import observing_time_s
from lenspair.settings import Settings
from play import Played
from real_events import data_parser

CALENDARS = {"O4a": ("O4a",), "O4": O4, "O3 and O4": ("O3", *O4)}
LIMITS = (12, 52)


def main() -> None:
    parser = data_parser(__doc__)
    parser.add_argument("--seeds", type=int, default=6)
    arguments = parser.parse_args()
    data, judge = arguments.data, Settings().judge()
    ratios = {name: [] for name in CALENDARS}
    for seed in range(arguments.seeds):
        everything = Played(judge, background(data, ("O3", *O4), np.random.default_rng(seed)))
        for name, runs in CALENDARS.items():
            ids = {row.id for row in calendar(runs)}
            part = Played(judge, (t for t in everything.triggers if t.alert.event_id in ids))
            rates = np.array(
                [
                    part.false_alarm_rate(pair, part.events[pair.second].posix_time)
                    for pair in everything.candidates
                    if ids.issuperset(pair.ids)
                ]
            )
            years = observing_time_s(np.array(part.times)) / YEAR_S
            ratios[name].append([np.sum(rates <= limit) / years / limit for limit in LIMITS])
    print("Announced / stated, at", " and ".join(map(str, LIMITS)), "a year")
    for name, each in ratios.items():
        means, errors = np.mean(each, axis=0), np.std(each, axis=0, ddof=1) / np.sqrt(len(each))
        print(f"{name:<10}", *(f"{m:.2f} ± {e:.2f}  " for m, e in zip(means, errors, strict=True)))


if __name__ == "__main__":
    main()
