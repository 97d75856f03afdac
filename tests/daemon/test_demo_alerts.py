"""What tools/make_demo_alerts.py has put in the package."""

import base64
import gzip
import io
import json

from astropy.io import fits

from lenspair.daemon.demo import ALERTS

RECORDS = [json.loads(line) for line in gzip.decompress(ALERTS.read_bytes()).splitlines()]


def header(record):
    return fits.getheader(
        io.BytesIO(gzip.decompress(base64.b64decode(record["event"]["skymap"]))), 1
    )


def test_alerts_are_in_time_order_and_their_maps_have_distances():
    times = [record["time_created"] for record in RECORDS]
    assert times == sorted(times)
    for cards in (header(record) for record in RECORDS if record["event"]):
        assert cards["CREATOR"] == "BAYESTAR"
        assert 0 < cards["DISTSTD"] < cards["DISTMEAN"] < 10_000


def test_the_decoy_shares_a_sources_sky_and_is_far_lighter():
    (decoy,) = (record for record in RECORDS if "decoy_of" in record)
    images = [header(each) for each in RECORDS if each["simulated_source"] == decoy["decoy_of"]]
    light = header(decoy)
    assert {(cards["INJRA"], cards["INJDEC"]) for cards in images} == {
        (light["INJRA"], light["INJDEC"])
    }
    for heavy in images:
        assert light["DISTMEAN"] * light["INJSNR"] < heavy["DISTMEAN"] * heavy["INJSNR"] / 2
