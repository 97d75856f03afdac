from pathlib import Path

import pytest

from lenspair.errors import InputError
from lenspair.sources.catalog import read_catalog
from support.alerts import alert, encode
from support.maps import SHARED, needs_shared

TABLE = """name,gps,version,network_matched_filter_snr
GW250101_000000,1419724818.1,2,17.5
GW250101_000000,1419724818.1,1,16.0
GW250101_000000,1419724818.1,3,
GW250111_000000,1420588818.0,1,9.25
"""


def read(text, encoding="utf-8"):
    Path("table.csv").write_bytes(text.encode(encoding))
    return {
        entry.name: (entry.time.isoformat(), entry.snr) for entry in read_catalog(Path("table.csv"))
    }


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (TABLE, "utf-8-sig"),
        (TABLE.replace(",", "\t").replace("\n", "\r\n"), "utf-16"),
        (TABLE.replace(",", ";").replace(".", ","), "utf-8"),
        (f"sep=,\nÉvénements\n\n{TABLE},,,\n", "cp1252"),
        (TABLE.replace("1419724818.1", '"1,419,724,818.10"').replace("gps", " GPS "), "utf-8"),
        (TABLE.replace("\n", "\r").replace(",3,", ",3,N/A"), "utf-8"),
    ],
)
def test_the_highest_version_with_an_snr_however_the_table_was_saved(text, encoding):
    assert read(text, encoding) == {
        "GW250101_000000": ("2025-01-01T00:00:00.100000+00:00", 17.5),
        "GW250111_000000": ("2025-01-11T00:00:00+00:00", 9.25),
    }


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("1420588818.0", "1.42E+09", "line 5.*lost its last digits"),
        ("9.25", "loud", "line 5.*'loud'"),
        ("9.25", "9,25", "more cells"),
        ("9.25", ",9.25", "line 5.*more cells"),
        ("gps", "when", "no header row"),
    ],
)
def test_a_damaged_table_is_refused(old, new, cause):
    with pytest.raises(InputError, match=cause):
        read(TABLE.replace(old, new))


def test_catalogued_snrs_replace_estimates_whichever_comes_first(cli):
    Path("table.csv").write_text(TABLE)
    for name, day in (("early", 0), ("late", 10), ("other", 20)):
        Path(name).write_bytes(encode(alert(name, day)))
    cli("ingest", "early", "other")
    before = cli("candidates", "--json")[0]["sky_bayes_factor_threshold"]
    assert cli("catalog", "table.csv", "--json")["matched"] == 1
    assert cli("candidates", "--json")[0]["sky_bayes_factor_threshold"] != before
    cli("ingest", "late")
    events = cli("events", "--json")
    assert [event["snr_source"] for event in events] == ["catalog", "catalog", "logbsn"]
    assert [event["snr"] for event in events[:2]] == [17.5, 9.25]


@needs_shared
def test_the_real_table(cli):
    cli("ingest", SHARED / "skymaps/S230529ay.bayestar.multiorder.fits.gz")
    cli("catalog", SHARED / "catalog/gwosc-event-versions.csv")
    assert cli("events", "--json")[0]["snr"] == 11.6
