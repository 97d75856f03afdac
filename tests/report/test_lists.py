"""Lists, exports, triage and comparison, from the command line and from Python."""

import csv
import io
from pathlib import Path

import pytest
from astropy.table import Table

import lenspair
from lenspair.cli.display import print_table
from support.alerts import ELSEWHERE, alert, encode, feed, retraction

FORMULA = '=HYPERLINK("http://example.invalid","x")'


@pytest.fixture(autouse=True)
def archive(pipeline):
    feed(pipeline, alert("A", pipeline=FORMULA), alert("B", 1), alert("C", 900), alert("Gone", 2))
    feed(pipeline, retraction("Gone", 2), retraction("Unknown"), alert("Far", 3, ELSEWHERE))


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        ([], ["AB", "BC", "AC"]),
        (["--event", "C"], ["BC", "AC"]),
        (["--since", "2026-01-01"], ["BC", "AC"]),
        (["--until", "1420000000"], ["AB"]),
        (["--min-bayes-factor", "1000"], ["AB"]),
        (["--limit", "1"], ["AB"]),
        (["--sort", "newest", "--limit", "2"], ["BC", "AC"]),
        (["--triage", "queued"], []),
        (["--all", "--event", "B", "--until", "2026-01-01"], ["AB", "BGone"]),
    ],
)
def test_candidate_filters(cli, flags, expected):
    found = [pair["first"] + pair["second"] for pair in cli("candidates", "--json", *flags)]
    assert sorted(found) == sorted(expected)


def test_the_route_filter_and_the_ranking(cli, pipeline):
    feed(pipeline, alert("Broad", 0.05, (40, 20, 45)))
    by_sky, by_delay = (cli("candidates", "--json", "--route", route) for route in ("sky", "delay"))
    assert "Broad" not in {pair["second"] for pair in by_sky}
    assert "Broad" in {pair["second"] for pair in by_delay}
    ranks = [pair["bayes_factor"] for pair in cli("candidates", "--json")]
    assert ranks == sorted(ranks, reverse=True)


def test_csv_holds_no_formula_and_ecsv_keeps_everything(cli):
    rows = {row["id"]: row for row in csv.DictReader(io.StringIO(cli("events", "--csv").stdout))}
    assert (rows["A"]["pipeline"], rows["A"]["detectors"]) == (f"'{FORMULA}", "H1,L1")
    table = Table.read(cli("events", "--ecsv").stdout, format="ascii.ecsv")
    assert (table["pipeline"][1], table["area90_deg2"].unit, table["snr"].mask[0]) == (
        FORMULA,
        "deg2",
        True,
    )
    (best, *_) = csv.DictReader(io.StringIO(cli("candidates", "--csv").stdout))
    assert float(best["delay_s"]) == 86400


def test_an_empty_archive_says_so(cli):
    cli("rescore", "--db", "new.db")
    assert cli("candidates", "--json", "--db", "new.db") == []
    assert "backfill" in cli("events", "--db", "new.db").stderr
    with lenspair.open_archive("new.db") as archive:
        assert "bayes_factor" in archive.candidates().colnames


def test_triage_keeps_a_history(cli):
    cli("triage", "B", "A", "--status", "queued", "--note", "first \x1b[2J", "--author", "Ada")
    record = cli("triage", "A", "B", "--note", "second", "--json")
    assert [(v["status"], v["note"][:5]) for v in record["verdicts"]] == [
        ("queued", "first"),
        ("queued", "secon"),
    ]
    assert "\x1b" not in cli("triage", "A", "B").stdout
    assert len(cli("candidates", "--triage", "queued", "--json")) == 1
    assert "not a candidate" in cli("triage", "A", "Far", "--status", "queued", status=1).stderr


def test_multiplets_are_mutual_candidates(cli, pipeline):
    feed(pipeline, alert("Near", 4, ELSEWHERE))
    for flags in ([], ["--event", "B"]):
        assert [group["events"] for group in cli("multiplets", "--json", *flags)] == [
            ["A", "B", "C"]
        ]
    assert cli("multiplets", "--json", "--event", "Far") == []


def test_compare_gives_the_same_for_files_ids_and_python(cli):
    for name, day in (("A", 0), ("B", 1)):
        Path(f"{name}.json").write_bytes(encode(alert(name, day)))
    stored = cli("candidates", "--json")[0]
    by_file = cli("compare", "B.json", "A.json", "--json", "--db", "none.db")
    with lenspair.open_archive() as archive:
        pairs = [
            archive.compare("B", "A")._asdict(),
            lenspair.compare("A.json", "B.json")._asdict(),
        ]
        assert archive.candidates(event="A", limit=1)["bayes_factor"][0] == stored["bayes_factor"]
    for record in (by_file, cli("compare", "A", "B.json", "--json"), *pairs):
        assert record["first"] == stored["first"]
        for key in ("npo", "cr90", "bayes_factor", "false_positive_probability"):
            # The compiled sums run in another order than NumPy's.
            assert record[key] == pytest.approx(stored[key], rel=1e-14)
    assert not Path("none.db").exists()


def test_compare_explains_itself_and_plots(cli):
    assert "Gone is retracted" in cli("compare", "A", "Gone", "--plot", "pair.pdf").stdout
    assert Path("pair.pdf").read_bytes().startswith(b"%PDF")
    assert "no event 'Z'" in cli("compare", "A", "Z", status=1).stderr
    assert "no sky map" in cli("compare", "A", "Unknown", status=1).stderr
    assert "No such file" in cli("compare", "A", "maps/z.fits", status=1).stderr


def test_a_long_table_is_printed_as_it_comes(capsys):
    def rows():
        yield from ([number] for number in range(5000))
        assert capsys.readouterr().out.splitlines()[:3] == ["N", "----", "0"]
        yield ["the last"]

    print_table(["N"], rows())
    assert capsys.readouterr().out.split("\n") == ["4999", "the last", ""]
