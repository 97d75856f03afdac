"""Tar and zip archives, as the catalogues release their maps."""

import gzip
import os
import tarfile
import threading
import tracemalloc
import zipfile
from pathlib import Path

import pytest

from lenspair.formats import limits
from lenspair.ingest.files.bare_maps import MapOptions
from lenspair.ingest.files.reading import read_files
from support.alerts import alert, encode
from support.files import dated_map, ids, tarred, write, zipped

TWO = {"maps/S250101a.fits": dated_map(0), "maps/S250102a.fits.gz": gzip.compress(dated_map(1))}


FORMS = {
    "tar": tarred,
    "GNU tar": lambda files: tarred(files, format=tarfile.GNU_FORMAT),
    "tar.gz": lambda files: gzip.compress(tarred(files)),
    "zip": zipped,
    "zip.gz": lambda files: gzip.compress(zipped(files)),
    "zip of tar.gz": lambda files: zipped({"a.tar.gz": gzip.compress(tarred(files))}),
}


@pytest.mark.parametrize("form", FORMS)
def test_an_archive_is_read_like_its_folder(cli, form):
    files = TWO | {
        f"./{'long' * 40}/S250103a/bayestar.multiorder.fits,0": dated_map(2),
        f"./{'long' * 40}/S250103a/p_astro.json": encode({"BNS": 0.75, "Terrestrial": 0.25}),
        "maps/later.json": encode(alert("S250104a", 3)),
        "maps/._S250101a.fits": b"\0\5\x16\7",
        "__MACOSX/maps/S250101a.fits": b"\0\5\x16\7",
        "maps/md5sums.txt": b"notes",
    }
    assert cli("ingest", write("download", FORMS[form](files))).stderr == ""
    events = cli("events", "--json")
    assert [event["id"] for event in events] == ["S250101a", "S250102a", "S250103a", "S250104a"]
    assert events[2]["classification"] == {"BNS": 0.75, "Terrestrial": 0.25}


@pytest.mark.parametrize("form", ["tar.gz", "zip"])
def test_an_archive_from_a_pipe(cli, form):
    os.mkfifo("pipe")
    threading.Thread(target=write, args=("pipe", FORMS[form](TWO)), daemon=True).start()
    cli("ingest", "pipe")
    assert ids(cli) == ["S250101a", "S250102a"]


def test_a_members_name_or_link_leads_nowhere(cli, tmp_path):
    outside = write("S250109a.fits", dated_map(8))
    files = {
        "../S250101a.fits": dated_map(0),
        f"{tmp_path}/S250102a.fits": dated_map(1),
        "link.fits": str(tmp_path / outside),
    }
    cli("ingest", write("in/a.tar", tarred(files)))
    assert ids(cli) == ["S250101a", "S250102a"]
    assert [path.name for path in tmp_path.rglob("*.fits")] == [outside]


@pytest.mark.parametrize("form", ["tar", "zip"])
def test_a_bad_member_is_named_and_the_rest_go_in(cli, form):
    bundle = write("a", FORMS[form]({"maps/cut.fits": dated_map()[:7000]} | TWO))
    (error,) = cli("ingest", bundle, status=1).stderr.splitlines()
    assert "a/maps/cut.fits: the FITS file is cut off" in error
    assert ids(cli) == ["S250101a", "S250102a"]


SECOND_HEADER = 512 + -(-len(TWO["maps/S250101a.fits"]) // 512) * 512
DAMAGE = {
    "between members": lambda data: data[:SECOND_HEADER],
    "in a header": lambda data: data[: SECOND_HEADER + 100],
    "in a member": lambda data: data[: SECOND_HEADER + 2000],
    "a header overwritten": lambda data: data[:SECOND_HEADER] + b"x" * 512 + data[SECOND_HEADER:],
    "a header zeroed": lambda data: data[:SECOND_HEADER] + bytes(512) + data[SECOND_HEADER:],
    "gzip cut": lambda data: gzip.compress(data)[:-3000],
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_tar_gives_what_it_can_and_says_so(cli, damage):
    error = cli("ingest", write("a.tar", DAMAGE[damage](tarred(TWO))), status=1).stderr
    assert "download it again" in error
    assert ids(cli) == ["S250101a"]


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (zipped(TWO)[:-100], "cut off or damaged"),
        (zipped(TWO, zipfile.ZIP_BZIP2), "other than deflate"),
        (zipped({"a.zip": zipped({"b.zip": zipped(TWO)})}), "deeper than the limit of 2"),
        (gzip.compress(tarred({"x" * 3_000_000: b""})), "header in the archive is larger"),
        (tarred({"README": b"notes"}), "no alerts or sky maps"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_an_unusable_archive_is_refused_by_its_cause(cli, data, cause):
    assert cause in cli("ingest", write("a", data), status=1).stderr


@pytest.mark.parametrize("limit", ["BUNDLE_FILES", "BUNDLE_BYTES", "COPIED_BUNDLE_BYTES"])
def test_an_archive_past_a_limit_is_not_read(cli, monkeypatch, limit):
    monkeypatch.setattr(limits, limit, 1)
    assert "limit" in cli("ingest", write("a", FORMS["zip of tar.gz"](TWO)), status=1).stderr
    assert ids(cli) == []


def test_flags_and_compare_take_an_archive_of_one_map_only(cli):
    one, two = write("one.zip", zipped({"a.fits": dated_map()})), write("two.zip", zipped(TWO))
    assert "several" in cli("ingest", two, "--id", "A", status=1).stderr
    cli("ingest", one, "--id", "B")
    assert ids(cli) == ["B"]
    assert cli("compare", one, "B", "--json")["npo"] == pytest.approx(1)
    assert "several events" in cli("compare", one, two, status=1).stderr


def test_progress_counts_the_members(cli):
    notes = {f"{number}.txt": b"" for number in range(200)}
    lines = cli("ingest", write("a.tar", tarred(TWO | notes))).stderr.splitlines()
    assert {"Ingesting: 100 of 203", "Ingesting: 200 of 203"} <= set(lines)


def test_reading_holds_one_map_at_a_time():
    def peak_bytes(count):
        data = TWO["maps/S250101a.fits"]
        write("a.tgz", gzip.compress(tarred({f"{n}.fits": data for n in range(count)}), 1))
        tracemalloc.start()
        assert sum(1 for _ in read_files([Path("a.tgz")], MapOptions())) == count
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak

    few, many = peak_bytes(5), peak_bytes(65)
    assert many - few < 20 * len(TWO["maps/S250101a.fits"])


def test_a_zips_directory_is_measured_before_it_is_parsed(cli, monkeypatch):
    write("a.zip", zipped(TWO))
    monkeypatch.setattr(limits, "BUNDLE_FILES", 1)
    monkeypatch.setattr(zipfile, "ZipInfo", None)
    assert "more files than the limit" in cli("ingest", "a.zip", status=1).stderr


@pytest.mark.parametrize("form", ["tar", "zip"])
def test_a_name_has_a_limit(cli, form):
    bundle = write("a", FORMS[form]({"a" * 2000 + "/x": b""}))
    assert "name in the archive is longer" in cli("ingest", bundle, status=1).stderr


@pytest.mark.parametrize("name", ["p_astro.json", "class"])
def test_the_classes_that_are_held_have_a_limit(cli, monkeypatch, name):
    monkeypatch.setattr(limits, "BUNDLE_SIDECAR_BYTES", 10_000)
    classes = encode({"BBH": 1} | {f"class {n}": 0 for n in range(200)})
    bundle = write("a", tarred({f"{n}/{name}": classes for n in range(9)}))
    assert cli("ingest", bundle, status=1).stderr.count("classes, bins and names is larger") == 1


@pytest.mark.parametrize("form", ["tar.gz", "zip.gz", "zip of tar.gz"])
def test_a_small_archive_may_hold_fewer_files_than_a_large_one(cli, monkeypatch, form):
    monkeypatch.setattr(limits, "SMALL_BUNDLE_FILES", 10)
    empty = {f"{n}.txt": b"" for n in range(40)}
    error = cli("ingest", write("small", FORMS[form](empty)), status=1).stderr
    assert "limit of 10 for an archive of its size" in error
    cli("ingest", write("large", FORMS[form](empty | TWO)))
    assert ids(cli) == ["S250101a", "S250102a"]


def test_a_name_that_no_file_system_allows_is_only_a_label(cli):
    cli("ingest", write("a", tarred({f"{'long' * 30}\0/S250101a.fits": dated_map()})))
    assert ids(cli) == ["S250101a"]


def test_classes_without_maps_are_named_in_a_few_lines(cli):
    bundle = write("a", tarred({f"{n}/p_astro.json": b'{"BBH": 1}' for n in range(300)}))
    lines = cli("ingest", bundle, status=1).stderr.splitlines()
    *named, more, error = (line for line in lines if not line.startswith("Ingesting"))
    assert (len(named), more[:10]) == (20, "More files")
    assert "no alerts or sky maps" in error
