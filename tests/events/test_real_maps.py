"""Masses from real maps, and from bins that GraceDB's own code makes of them."""

import json

import numpy as np
import pytest

from lenspair.events.alert import MassBins
from lenspair.ingest.files.bare_maps import MapOptions
from lenspair.ingest.files.reading import read_files
from support.alerts import events_of
from support.maps import public
from support.masses import EDGES


def test_real_maps_give_the_catalogues_masses(cli):
    cli("ingest", public("skymaps"), "--no-score")
    published = json.loads((public("catalog/gwtc-5.0.json")).read_text()).values()
    truths = {
        e["gracedb_id"]: e["chirp_mass_source"] * (1 + e["redshift"])
        for e in published
        if e["chirp_mass_source"]
    }
    found = [(e, truths[e["id"]]) for e in cli("events", "--json") if e["id"] in truths]
    assert len(found) > 20
    assert np.median([abs(e["chirp_mass"] / truth - 1) for e, truth in found]) < 0.15
    assert np.mean([e["chirp_mass_low"] < truth < e["chirp_mass_high"] for e, truth in found]) > 0.8


@pytest.mark.filterwarnings("ignore")
def test_bins_made_by_cgmi_invert_to_their_template(pipeline, database):
    from ligo.skymap.io import read_sky_map
    from ligo.skymap.postprocess.cosmology import cosmo
    from ligo_cgmi.chirp_probabilities import chirp_mass_histogram_LL

    path = public("skymaps/S230609u.bayestar.multiorder.fits.gz")
    ((_, arrival),) = read_files([path], MapOptions())
    table, occupied = read_sky_map(str(path), moc=True), set()
    pipeline.process(arrival)
    for version, template in enumerate(np.geomspace(14, 90, 16)):
        shares = chirp_mass_histogram_LL(table, template, np.array(EDGES), cosmo)
        pipeline.set_mass_bins(
            "S230609u", MassBins(tuple(EDGES), tuple(shares.tolist()), version=version)
        )
        event = events_of(database)["S230609u"]
        occupied.add(np.count_nonzero(shares))
        assert event["chirp_mass_low"] < template < event["chirp_mass_high"]
        if np.count_nonzero(shares) > 1:
            assert event["chirp_mass"] == pytest.approx(template, rel=0.03)
    assert occupied >= {1, 2}
