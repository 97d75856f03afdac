"""A lensed injection and two unrelated ones, taken to their coherence ratios by the README.

It takes minutes, so pytest collects it only when it is named, as `make check-coherence-ratio` does.
"""

import re
from pathlib import Path

from support.alerts import feed
from support.joint_pe import ENVIRONMENT, edit, follow_readme, make_small, pair_of

# Every source has these values, and the analyses are told so.
KNOWN = dict.fromkeys(("a_1", "a_2", "tilt_1", "tilt_2", "phi_12", "phi_jl"), 0.0) | {
    "ra": 1.0,
    "dec": 0.8,
    "theta_jn": 0.5,
    "psi": 0.3,
}
FIRST = {"chirp_mass": 50, "mass_ratio": 0.8, "phase": 1, "luminosity_distance": 5000}
SECOND = {
    "lensed": FIRST | {"luminosity_distance": 6000, "image_type": 2},
    "unrelated": {"chirp_mass": 75, "mass_ratio": 0.6, "phase": 2, "luminosity_distance": 6000},
}


def prepare(folder, second):
    make_small(folder, nlive=50, naccept=4, maxmcmc=25, dlogz=0.5, sampling_seed=1)
    edit(f"{folder}/joint.ini", {"n-parallel": 1})
    edit(f"{folder}/pair.prior", KNOWN)
    for name, source in (("A", FIRST), ("B", second)):
        path = Path(folder, f"{name}.ini")
        time = float(re.search(r"trigger-time = (.*)", path.read_text())[1])
        injection = KNOWN | {"geocent_time": time, "image_type": 1} | source
        quick = {"deltaT": 0.02, "waveform-approximant": "IMRPhenomD"}
        edit(path, {"injection-dict": injection} | quick)


def test_a_lensed_pair_is_more_coherent_than_an_unrelated_one(cli, pipeline):
    assert ENVIRONMENT, "HANABI_ENV names no environment; run `make check-coherence-ratio`"
    feed(pipeline, *pair_of(4000.0, {(22, 44): 0.7, (44, 88): 0.3}))
    found = {}
    for kind, second in SECOND.items():
        cli("follow-up", "A", "B", "--out", kind)
        prepare(kind, second)
        found[kind] = follow_readme(kind)
        print(kind, found[kind])
        cli("triage", "A", "B", "--result", kind)
        (listed,) = cli("candidates", "--json")
        assert listed["ln_coherence_ratio"] == found[kind]["ln_ratio_population"]
        print(cli("candidates").stdout)

    lensed, unrelated = found.values()
    assert lensed["ln_ratio_sampling_priors"] > 0 > unrelated["ln_ratio_sampling_priors"]
    assert lensed["ln_ratio_population"] > unrelated["ln_ratio_population"]
