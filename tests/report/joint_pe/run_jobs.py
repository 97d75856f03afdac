"""Runs the jobs of a folder's DAGs on simulated noise, to look inside them.

It runs in hanabi's environment, in the folder. Its arguments name a function below and give that
function's own. It writes what it found to ``found.json``.
"""

import itertools
import json
import re
import runpy
import shlex
import sys
from pathlib import Path

import bilby
import numpy as np
from bilby_pipe.data_analysis import DataAnalysisInput, create_analysis_parser
from bilby_pipe.data_generation import DataGenerationInput, create_generation_parser
from bilby_pipe.parser import create_parser
from bilby_pipe.utils import parse_args
from gwpy.timeseries import TimeSeries
from hanabi.inference import joint_main, postprocessing
from hanabi.inference.joint_analysis import JointDataAnalysisInput
from hanabi.inference.parser import create_joint_analysis_parser, create_joint_main_parser


def call(program, *arguments):
    """Run a program in this process, which saves seconds of imports."""
    sys.argv[1:] = arguments
    program.main()


def unknown_keys():
    """The parsers pass over a misspelt key, and only list it."""
    joint, unknown = parse_args(["joint.ini"], create_joint_main_parser("hanabi", "0"))
    for name in joint.trigger_ini_files:
        unknown += parse_args([name], create_parser())[1]
    return unknown


def jobs(kind):
    """List the arguments that the DAGs give each job of a kind."""
    dags = "".join(path.read_text() for path in sorted(Path().glob("out_*/submit/dag_*.submit")))
    return [shlex.split(line) for line in re.findall(rf'_{kind}_arg_0 ARGS="(.*)"', dags)]


def analyses():
    """Simulate the data, and return the joint analysis and the two single ones."""
    for seed, arguments in enumerate(jobs("generation"), 1):
        arguments += ["--gaussian-noise", "--generation-seed", str(seed)]
        DataGenerationInput(*parse_args(arguments, create_generation_parser())).save_data_dump()
    (arguments,) = jobs("joint_analysis_par0")
    parser = create_joint_analysis_parser("hanabi", "0")
    yield JointDataAnalysisInput(*parse_args(arguments, parser))
    for arguments in jobs(r"analysis_(?:[A-Z]\d)+"):
        yield DataAnalysisInput(*parse_args(arguments, create_analysis_parser()))


def corners(priors):
    """Combine the limits of the masses and spins, which decide where a waveform starts and ends."""
    limits = [(priors[name].minimum, priors[name].maximum) for name in ("chirp_mass", "mass_ratio")]
    fastest = priors["a_1"].maximum
    spins = (0.0, 0.0), (fastest, 0.0), (fastest, priors["tilt_1"].maximum)
    for chirp_mass, mass_ratio, (spin, tilt) in itertools.product(*limits, spins):
        masses = {"chirp_mass": chirp_mass, "mass_ratio": mass_ratio}
        yield masses | {"a_1": spin, "a_2": spin, "tilt_1": tilt, "tilt_2": tilt}


def evaluate(analysis, draws, *, at_corners=False):
    likelihood, priors = analysis.get_likelihood_and_priors()

    def log_likelihood(point):
        likelihood.parameters.update(point)
        return float(likelihood.log_likelihood())

    points = [priors.sample() for _ in range(draws)]
    if at_corners:
        points += [points[0] | corner for corner in corners(priors)]
    if "image_type^(2)" in priors:
        points.append(points[-1] | {"image_type^(2)": points[-1]["image_type^(2)"] % 3 + 1})
    many = priors.sample(1000)
    total_mass = bilby.gw.conversion.chirp_mass_and_mass_ratio_to_total_mass
    return {
        "log_likelihoods": list(map(log_likelihood, points)),
        "heaviest_draw": max(total_mass(many["chirp_mass"], many["mass_ratio"])),
        "live_points": analysis.sampler_kwargs["nlive"],
    }


def likelihoods(draws):
    call(joint_main, "joint.ini")
    # The corners test the waveform, which the three jobs share, so the last job is enough.
    evaluated = [evaluate(job, int(draws), at_corners=n == 2) for n, job in enumerate(analyses())]
    return {"unknown_keys": unknown_keys(), "jobs": evaluated}


def noise_bias():
    """Have a job estimate the spectrum of white noise, and return the mean of true / estimated."""
    call(joint_main, "joint.ini")
    arguments, unknown = parse_args(jobs("generation")[0], create_generation_parser())
    rate_hz, before_s, sigma = 256, 20_000, 1e-21
    noise = np.random.default_rng(1).normal(0, sigma, (before_s + 10) * rate_hz)
    start = float(arguments.trigger_time) - before_s
    TimeSeries(noise, t0=start, sample_rate=rate_hz, name="noise").write("noise.hdf5")
    arguments.detectors, arguments.sampling_frequency = ["L1"], rate_hz
    arguments.channel_dict, arguments.data_dict = "{L1:noise}", "{L1:noise.hdf5}"
    (detector,) = DataGenerationInput(arguments, unknown).interferometers
    estimated = detector.power_spectral_density_array[detector.frequency_mask]
    return np.mean(2 * sigma**2 / rate_hz / estimated)


def change_of_variables():
    """Return what the script and hanabi's post-processing add to each log evidence.

    Both restate a result for priors on the component masses. hanabi's output replaces the result.
    """
    script = runpy.run_path("coherence_ratio.py")
    found = {"script": [], "hanabi": [], "refusals": []}
    for folder in script["FOLDERS"]:
        result = script["read_result"](folder)
        before = result.log_evidence
        script["to_component_masses"](result)
        found["script"].append(result.log_evidence - before)

        (path,) = Path(folder, "result").resolve().glob("*_result.hdf5")
        flags = "--flat-in-component-masses", "--output-filename", "flat.json"
        call(postprocessing, str(path), *flags)
        found["hanabi"].append(bilby.result.read_in_result("flat.json").log_evidence - before)
        path.unlink()
        Path("flat.json").rename(path.with_suffix(".json"))
        try:
            script["read_result"](folder)
        except SystemExit as refusal:
            found["refusals"].append(refusal.code)
    return found


if __name__ == "__main__":
    bilby.core.utils.random.seed(1)
    # bilby's check of a prior spends seconds on redshifts that it does not use.
    bilby.gw.conversion.luminosity_distance_to_redshift = lambda distance, *_, **__: 0 * distance
    Path("found.json").write_text(json.dumps(globals()[sys.argv[1]](*sys.argv[2:])))
