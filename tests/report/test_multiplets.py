"""Which groups are listed, and in what order."""

import pytest

from support.alerts import alert, feed


@pytest.mark.parametrize(
    ("day", "width_deg", "expected"), [(200, 12, ["ABC", "ABCD"]), (3, 4, ["ABCD"])]
)
@pytest.mark.parametrize("flags", [[], ["--event", "B"]])
def test_only_a_fourth_event_about_as_good_takes_a_triplets_place(
    cli, pipeline, day, width_deg, expected, flags
):
    feed(pipeline, alert("A"), alert("B", 1), alert("C", 2), alert("D", day, (40, 20, width_deg)))
    groups = cli("multiplets", "--json", *flags)
    assert ["".join(group["events"]) for group in groups] == expected
    assert groups[-1]["weakest_bayes_factor"] == cli("candidates", "--json")[-1]["bayes_factor"]
