import gzip
import json
import tracemalloc
from pathlib import Path

import h5py
import numpy as np
import pytest
from astropy import units
from astropy.cosmology import Planck15

from lenspair.common.times import to_gps
from lenspair.errors import InputError
from lenspair.formats.sample_tables import HDF5_MAGIC, may_hold_samples
from lenspair.formats.samples import read_samples
from support.files import write
from support.gwosc import VERSIONS, as_csv
from support.maps import public
from support.samples import as_hdf5, as_pesummary, as_table, as_text, draw_samples

# tools/make_sample_files.py has Bilby and PESummary write these.
WRITTEN = Path(__file__).with_name("samples")
PLAIN = draw_samples(np.random.default_rng(0), count=300)
RATIO, CHIRP_MASS, SPIN = PLAIN["mass_ratio"], PLAIN["chirp_mass"], PLAIN["chi_eff"]
MASS_1 = CHIRP_MASS * (1 + RATIO) ** 0.2 / RATIO**0.6
# Unequal spins, so that a wrong weighting shows.
SPIN_1, SPIN_2 = SPIN + 0.2 * RATIO, SPIN - 0.2


def read(data, label=None):
    assert may_hold_samples(data[:2048])
    with Path(write("samples", data)).open("rb") as file:
        return read_samples(data[:2048], file, label)


def written(name):
    return gzip.decompress((WRITTEN / name).read_bytes())


def figures(data):
    posterior = read(data)[0].posterior
    return [*posterior.chirp_mass, *posterior.chi_eff, *posterior.likelihood]


@pytest.mark.parametrize("name", sorted(path.name for path in WRITTEN.glob("*.gz")))
def test_files_that_bilby_and_pesummary_wrote_give_pesummarys_figures(name):
    samples, _ = read(written(name))
    expected = json.loads((WRITTEN / "expected.json").read_text())
    assert samples.posterior.chirp_mass == pytest.approx(expected["chirp_mass"], rel=1e-6)
    assert samples.posterior.chi_eff == pytest.approx(expected["chi_eff"], abs=1e-6)
    assert (samples.count, to_gps(samples.time)) == (120, pytest.approx(1375476663.1, abs=0.05))
    assert ("going by the file" in samples.prior) == ("result" in name or ".h5" in name)


def test_a_label_chooses_the_analysis_and_with_it_the_prior():
    usual, said = read(written("pesummary.h5.gz"))
    other, _ = read(written("pesummary.h5.gz"), "C01:Aligned")
    assert "label C01:IMRPhenomXPHM (--label can name C01:Aligned)" in said
    assert usual.prior.startswith("uniform in component masses")
    assert other.prior.startswith("uniform in chirp mass")
    assert other.posterior.chirp_mass.median == pytest.approx(50, abs=1)
    with pytest.raises(InputError, match="no analysis 'C02', only C01:IMRPhenomXPHM, C01:Aligned"):
        read(written("pesummary.h5.gz"), "C02")


def test_the_published_pycbc_file_gives_its_papers_figures():
    samples, _ = read((public("posteriors/gw170823_posteriors_thinned.hdf")).read_bytes())
    with h5py.File(public("posteriors/real-posteriors.h5")) as file:
        converted = file["pycbc-o2/GW170823"][()]
    for name, tolerance in (("chirp_mass", 1), ("chi_eff", 0.03)):
        expected = np.quantile(converted[name], [0.5, 0.05, 0.95])
        assert getattr(samples.posterior, name) == pytest.approx(expected, abs=tolerance)
    assert f"{samples.time:%y%m%d_%H%M%S}" == "170823_131358"


def test_pesummarys_record_of_an_aligned_prior_is_not_taken_for_a_uniform_one():
    aligned = b"bilby.gw.prior.AlignedSpin(a_prior=Uniform(minimum=0, maximum=0.99), name=None)"
    for record, words in ((aligned, "isotropic"), (b"Uniform(minimum=-1)", "uniform spin_1z")):
        file = {"a/posterior_samples": as_table(PLAIN), "a/priors/analytic/chi_1": [record]}
        assert words in read(as_hdf5(file))[0].prior


def polar(spin):
    return np.arccos(spin / 0.9)


LAYOUTS = {
    "GWTC-1": as_hdf5(
        {
            "IMRPhenomPv2_posterior": as_table({"m1_detector_frame_Msun": MASS_1}),
            "prior": as_table({"m1_detector_frame_Msun": MASS_1}),
            "Overall_posterior": as_table(
                {"m1_detector_frame_Msun": MASS_1, "m2_detector_frame_Msun": MASS_1 * RATIO}
                | {"spin1": 0.9 + 0 * SPIN, "costilt1": SPIN_1 / 0.9}
                | {"spin2": 0.9 + 0 * SPIN, "costilt2": SPIN_2 / 0.9}
            ),
        }
    ),
    "PyCBC": as_hdf5(
        {"samples/mchirp": CHIRP_MASS, "samples/q": 1 / RATIO, "prior_samples/mchirp": RATIO}
        | {"samples/spin1_a": 0.9 + 0 * SPIN, "samples/spin1_polar": polar(SPIN_1)}
        | {"samples/spin2_a": 0.9 + 0 * SPIN, "samples/spin2_polar": polar(SPIN_2)},
        filetype="posterior_file",
    ),
    "aligned": as_text({"m1": MASS_1, "q": RATIO, "chi_1": SPIN_1, "chi_2": SPIN_2}),
    "source frame": as_text(
        {"chirp_mass_source": CHIRP_MASS / (1 + RATIO), "redshift": RATIO, "chi_eff": SPIN}
    ),
    "source frame and distance": as_text(
        {"mass_1_source": MASS_1 / 1.5, "mass_2_source": MASS_1 * RATIO / 1.5, "chi_eff": SPIN}
        | {"distance": 0 * SPIN + Planck15.luminosity_distance(0.5).to_value(units.Mpc)}
    ),
    "units": as_text(
        {"Chirp mass (source) [Msun]": CHIRP_MASS / 2, "z": 1 + 0 * SPIN, "chi_eff": SPIN}, ","
    ),
    "named": b"event,"
    + as_text(PLAIN, ",").replace(b"\n", b"\nGW250101,").removesuffix(b"GW250101,"),
    "comment": b"# The chirp_mass of a test\n\n# " + as_text(PLAIN),
    "spreadsheet": as_text(PLAIN, ";").decode().replace(".", ",").encode("utf-16"),
    "pasted": as_text(PLAIN, "\xa0 "),
    "trailing tabs": as_text(PLAIN, "\t").replace(b"\n", b"\t\r\n"),
    "pandas": b"".join(b"," + row for row in as_text(PLAIN, ",").splitlines(keepends=True)),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_the_same_summary(layout):
    assert figures(LAYOUTS[layout]) == pytest.approx(figures(as_text(PLAIN)), rel=1e-3)


def test_weights_count():
    both = {name: np.tile(column, 2) for name, column in PLAIN.items()}
    both["chirp_mass"][300:] *= 2
    weighted = as_text(both | {"weights": np.repeat([1.0, 0.0], 300)})
    assert figures(weighted) == pytest.approx(figures(as_text(PLAIN)))


def test_a_few_nans_and_a_cut_off_row_are_left_out_and_counted():
    spoilt = PLAIN | {"chirp_mass": np.where(np.arange(300) < 7, np.nan, CHIRP_MASS)}
    samples, said = read(as_text(spoilt)[:-45])
    assert (samples.count, "left out 8 that are NaN" in said) == (292, True)


@pytest.mark.parametrize("spin", [np.nan * SPIN, 0 * SPIN, np.clip(SPIN / 10, -0.04, 0.04)])
def test_a_spin_that_is_missing_fixed_or_confined_is_not_known(spin):
    samples, said = read(as_text(PLAIN | {"chi_eff": spin}))
    assert (samples.posterior.chi_eff, samples.posterior.likelihood.chi_chi) == (None, 0)
    assert said.endswith("They measure no spin")


REFUSED = {
    "too few samples: 99": as_text({name: column[:99] for name, column in PLAIN.items()}),
    "too few samples: 0": b"chirp_mass chi_eff\n",
    "too few samples: 1,": as_text(PLAIN | {"weights": 1e-9 + (np.arange(300) == 0)}),
    "300 of its 300 samples are NaN": as_text(PLAIN | {"chirp_mass": np.nan * RATIO}),
    "must be in solar masses": as_text(PLAIN | {"chirp_mass": 2e30 * CHIRP_MASS}),
    "the same in every sample": as_text(PLAIN | {"chirp_mass": 30 + 0 * RATIO}),
    "source frame, and it has no redshift": as_text({"chirp_mass_source": CHIRP_MASS}),
    "nor both mass_1 and mass_2": as_text({"mass_1": MASS_1, "chi_eff": SPIN}),
    "of several events": as_text(PLAIN | {"geocent_time": 1.4e9 + 1e6 * RATIO}),
    "catalog` reads catalogues": b"name chirp_mass z\nGW150914 30 0.1\nGW151226 9 0.1\n",
    "differ in length": as_hdf5({"posterior/chirp_mass": CHIRP_MASS, "posterior/q": RATIO[1:]}),
    "raw chains": as_hdf5({"samples/mchirp": CHIRP_MASS}, filetype="dynesty_file"),
    "no plain list": as_hdf5({"samples/mchirp": CHIRP_MASS.reshape(3, -1)}),
    "without a table of posterior samples": as_hdf5({"strain/Strain": RATIO}),
    "cut off or damaged": as_pesummary(run=PLAIN)[:5000],
    "JSON is cut off": written("bilby_result.json.gz")[:30_000],
    "has its run finished": b'{"label": "a", "log_noise_evidence": 1, "posterior": null}',
}


@pytest.mark.parametrize("cause", REFUSED)
def test_a_refusal_names_its_cause(cause):
    with pytest.raises(InputError, match=cause):
        read(REFUSED[cause])


def test_a_catalogue_or_a_sentence_is_not_taken_for_samples():
    for text in (as_csv(VERSIONS), "The chirp_mass is high\n", '{"chirp_mass": [30, 31]}'):
        assert not may_hold_samples(text.encode())


def test_a_long_table_is_thinned_evenly(monkeypatch):
    monkeypatch.setattr("lenspair.formats.sample_tables.ENOUGH_ROWS", 200)
    rising = {"chirp_mass": np.linspace(30, 50, 5000)}
    for data in (as_text(rising), as_pesummary(run=rising)):
        samples, _ = read(data)
        assert 200 <= samples.count <= 400
        assert samples.posterior.chirp_mass == pytest.approx((40, 31, 49), abs=0.2)


def test_only_the_needed_part_of_a_huge_file_is_held():
    with h5py.File("huge.h5", "w") as file:  # Its 4 GB are never written, and take no room.
        file["C01:Mixed/posterior_samples"] = as_table(PLAIN)
        file.create_dataset("C01:Other/posterior_samples", (125_000_000,), as_table(PLAIN).dtype)
    tracemalloc.start()
    with Path("huge.h5").open("rb") as file:
        assert read_samples(HDF5_MAGIC, file)[0].count == 300
        with pytest.raises(InputError, match="10,000 of its 10,000 samples"):
            read_samples(HDF5_MAGIC, file, "C01:Other")
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 20e6
