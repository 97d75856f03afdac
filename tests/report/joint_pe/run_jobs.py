"""Runs the jobs of a folder's DAGs on simulated noise, as far as the joint analysis.

It runs in hanabi's environment, in the folder, after ``hanabi_joint_pipe joint.ini``. Its argument
is a number of draws from the prior, or "sample". It writes what it found to ``found.json``.
"""

import itertools
import json
import re
import shlex
import sys
from pathlib import Path

import bilby
from bilby_pipe.data_generation import DataGenerationInput, create_generation_parser
from bilby_pipe.parser import create_parser
from bilby_pipe.utils import parse_args
from hanabi.inference.joint_analysis import JointDataAnalysisInput
from hanabi.inference.parser import create_joint_analysis_parser, create_joint_main_parser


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


def joint_analysis():
    for seed, arguments in enumerate(jobs("generation"), 1):
        arguments += ["--gaussian-noise", "--generation-seed", str(seed)]
        DataGenerationInput(*parse_args(arguments, create_generation_parser())).save_data_dump()
    (arguments,) = jobs("joint_analysis_par0")
    parser = create_joint_analysis_parser("hanabi", "0")
    return JointDataAnalysisInput(*parse_args(arguments, parser))


def corners(priors):
    """Combine the limits of the masses and spins, which decide where a waveform starts and ends."""
    limits = [(priors[name].minimum, priors[name].maximum) for name in ("chirp_mass", "mass_ratio")]
    fastest = priors["a_1"].maximum
    spins = (0.0, 0.0), (fastest, 0.0), (fastest, priors["tilt_1"].maximum)
    for chirp_mass, mass_ratio, (spin, tilt) in itertools.product(*limits, spins):
        masses = {"chirp_mass": chirp_mass, "mass_ratio": mass_ratio}
        yield masses | {"a_1": spin, "a_2": spin, "tilt_1": tilt, "tilt_2": tilt}


def evaluate(draws):
    likelihood, priors = joint_analysis().get_likelihood_and_priors()

    def log_likelihood(point):
        likelihood.parameters.update(point)
        return float(likelihood.log_likelihood())

    samples = [priors.sample() for _ in range(draws)]
    extremes = [samples[0] | corner for corner in corners(priors)]
    total_mass = bilby.gw.conversion.chirp_mass_and_mass_ratio_to_total_mass
    return {
        "unknown_keys": unknown_keys(),
        "draws": list(map(log_likelihood, samples)),
        "corners": list(map(log_likelihood, extremes)),
        "image_types": [log_likelihood(samples[0] | {"image_type^(2)": n}) for n in (1, 2)],
        "heaviest_draw": max(total_mass(s["chirp_mass"], s["mass_ratio"]) for s in samples),
    }


def sample():
    """Run the sampler to its end, with far too few points and steps for a real result."""
    analysis = joint_analysis()
    analysis.sampler_kwargs.update(
        nlive=40, naccept=2, maxmcmc=10, dlogz=1, npool=1, check_point_plot=False, sampling_seed=1
    )
    analysis.sampler_kwargs["first_update"] = {"min_ncall": 0, "min_eff": 100}
    analysis.run_sampler()
    (merge,) = jobs("joint_analysis_merge")
    result = bilby.result.read_in_result(merge[merge.index("--result") + 1])
    return {
        "log_likelihoods": result.nested_samples["log_likelihood"].tolist(),
        "log_bayes_factor": result.log_bayes_factor,
    }


if __name__ == "__main__":
    bilby.core.utils.random.seed(1)
    found = sample() if sys.argv[1] == "sample" else evaluate(int(sys.argv[1]))
    Path("found.json").write_text(json.dumps(found))
