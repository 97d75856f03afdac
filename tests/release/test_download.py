"""The command that downloads the measurements' public files, against a server on loopback."""

import gzip
import hashlib
import os
import subprocess
import sys
from contextlib import closing
from pathlib import Path

from support.servers import Server

DOWNLOAD = Path(__file__).parents[2] / "benchmarks/data/download.py"


class Mirror(Server):
    def __init__(self, files):
        self.files, self.asked = files, []
        super().__init__()

    def respond(self, request, _):
        self.asked.append(request.path)
        return (200, self.files[request.path]) if request.path in self.files else (404, b"")


def test_only_right_files_are_kept_and_only_the_others_are_asked_for_again():
    checksum = hashlib.sha256(b"a map").hexdigest()
    names = "plain", "packed", "changed", "gone"
    rows = [f"maps/{n}.gz\thttps://raw.githubusercontent.com/{n}\t{checksum}" for n in names]
    Path("list.tsv").write_text("\n".join(["file\taddress\tsha256", *rows]))
    files = {"/plain": b"a map", "/packed": gzip.compress(b"a map"), "/changed": b"another"}
    with closing(Mirror(files)) as mirror:
        command = [sys.executable, DOWNLOAD, "--sources", "list.tsv", "--mirror", mirror.url]
        options = {"env": os.environ | {"PUBLIC_DATA": "here"}, "capture_output": True}
        first = subprocess.run(command, text=True, **options)
        assert first.returncode == 1
        assert "changed: its checksum" in first.stderr
        assert "gone: 404" in first.stderr
        assert sorted(p.name for p in Path("here/maps").iterdir()) == ["packed.gz", "plain.gz"]
        files["/changed"] = files["/gone"] = b"a map"
        assert subprocess.run(command, **options).returncode == 0
    assert mirror.asked[4:] == ["/changed", "/gone"]
    assert [gzip.decompress(p.read_bytes()) for p in Path("here/maps").iterdir()] == [b"a map"] * 4
