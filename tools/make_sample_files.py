"""Have Bilby and PESummary write the files in tests/formats/samples, from made-up samples.

Run it in an environment that holds bilby and pesummary.
"""

import gzip
import json
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import bilby
import numpy as np
import pandas as pd
from pesummary.io import read

TARGET = Path(__file__).parents[1] / "tests/formats/samples"
GPS, COUNT = 1375476663.1, 120


def result(folder: Path, label: str, median: float, **priors: object) -> bilby.result.Result:
    prior = bilby.gw.prior.BBHPriorDict()
    prior.update(priors, geocent_time=bilby.core.prior.Uniform(GPS - 0.1, GPS + 0.1))
    table = pd.DataFrame(prior.sample(COUNT)).assign(log_likelihood=0.0, log_prior=0.0)
    table["chirp_mass"] = bilby.core.utils.random.rng.normal(median, 2, COUNT)
    fields = {"priors": prior, "posterior": table, "search_parameter_keys": prior.non_fixed_keys}
    return bilby.gw.result.CBCResult(label=label, outdir=str(folder), sampler="dynesty", **fields)


def write_all(folder: Path) -> None:
    bilby.core.utils.random.seed(1)
    flat = bilby.core.prior.Uniform(25, 100, "chirp_mass")
    usual, other = result(folder, "bilby", 40), result(folder, "other", 50, chirp_mass=flat)
    for each in (usual, other):
        each.save_to_file(extension="json")
    usual.save_to_file(extension="hdf5")
    usual.save_posterior_samples()
    combine = [Path(sys.executable).with_name("summarycombine"), "--gw", "--webdir", folder / "web"]
    combine += ["--samples", folder / "other_result.json", folder / "bilby_result.json"]
    combine += ["--labels", "C01:Aligned", "C01:IMRPhenomXPHM", "--nsamples_for_prior", "10"]
    subprocess.run([*combine, "--disable_remnant"], check=True)
    shutil.copy(folder / "web/samples/posterior_samples.h5", folder / "pesummary.h5")
    converted = read(str(folder / "bilby_result.json"))
    converted.generate_all_posterior_samples()
    for layout, name in (("dat", "pesummary.dat"), ("lalinference", "lalinference.hdf5")):
        converted.write(file_format=layout, filename=name, outdir=str(folder))
    # PESummary's own figures, for the tests to compare with.
    figures = {
        name: np.quantile(converted.samples_dict[name], [0.5, 0.05, 0.95]).tolist()
        for name in ("chirp_mass", "chi_eff")
    }
    (TARGET / "expected.json").write_text(json.dumps(figures, indent=2) + "\n")
    for pattern in ("bilby_*", "pesummary.*", "lalinference.hdf5"):
        for path in folder.glob(pattern):
            (TARGET / f"{path.name}.gz").write_bytes(gzip.compress(path.read_bytes(), mtime=0))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        write_all(Path(name))
