"""Every kind of pair, from its alerts to hanabi's likelihoods on simulated noise.

This takes minutes, so pytest collects it only when it is named, as `make check-joint-pe` does.
"""

import json
import math
from pathlib import Path

import numpy as np
import pytest

from support.alerts import feed
from support.joint_pe import (
    ENVIRONMENT,
    PAIRS,
    follow_readme,
    make_small,
    prior_limits,
    readme_commands,
    run,
    trigger_setting,
)

RUN_JOBS = Path(__file__).with_name("run_jobs.py")
DRAWS = 200
# A draw's cost grows with the segment, so long ones get only as many as make up this much data.
LONG_FROM_S, MOST_DATA_S = 64, 3200


def write_folder(kind, cli, pipeline):
    assert ENVIRONMENT, "HANABI_ENV names no environment; run `make check-joint-pe`"
    feed(pipeline, *PAIRS[kind]())
    cli("follow-up", "A", "B", "--out", "out")


def build_dags(kind, cli, pipeline):
    write_folder(kind, cli, pipeline)
    run("bash", "-c", readme_commands("out")[0], cwd="out")
    assert len(list(Path("out").glob("out_*/submit/dag_*.submit"))) == 3


def run_jobs(*arguments):
    run("python", RUN_JOBS, *map(str, arguments), cwd="out")
    return json.loads(Path("out/found.json").read_text())


@pytest.mark.parametrize("kind", PAIRS)
def test_each_likelihood_can_be_had_all_over_the_prior(kind, cli, pipeline):
    build_dags(kind, cli, pipeline)
    duration_s = trigger_setting("duration")
    draws = DRAWS if duration_s < LONG_FROM_S else MOST_DATA_S // duration_s
    found = run_jobs("likelihoods", draws)
    print(f"{kind}: chirp mass {prior_limits('chirp_mass')}, {duration_s} s, {draws} draws")

    assert found["unknown_keys"] == []
    joint, first, second = found["jobs"]
    assert len(joint["corners"]) == 12
    assert len(set(joint["image_types"])) == 2
    for job in (joint, first, second):
        assert len(set(job["draws"])) == draws
        # bilby gives the lowest float, not an error, for a waveform that it cannot make.
        values = job["draws"] + job.get("corners", [])
        assert all(math.isfinite(each) and each > -1e300 for each in values)
        assert job["heaviest_draw"] <= prior_limits("total_mass")[1]
        assert job["live_points"] == 2000


def test_the_noise_spectrum_of_the_longest_segment_is_as_good_as_any(cli, pipeline):
    build_dags("bns", cli, pipeline)
    bias = run_jobs("noise_bias")
    print(f"{trigger_setting('duration')} s: true / estimated spectrum is {bias:.3f}")
    assert trigger_setting("duration") == 512
    assert 0.99 < bias < 1.06


def share_of_mass_plane():
    """Measure how much of the square of component masses the prior covers."""
    (low, high), heaviest = prior_limits("chirp_mass"), prior_limits("total_mass")[1]
    m1, m2 = np.random.default_rng(1).uniform(0, prior_limits("mass_1")[1], (2, 10**6))
    chirp_mass = (m1 * m2) ** 0.6 / (m1 + m2) ** 0.2
    ordered = (prior_limits("mass_ratio")[0] * m1 < m2) & (m2 < m1)
    return np.mean(ordered & (low < chirp_mass) & (chirp_mass < high) & (m1 + m2 < heaviest))


def test_the_readme_leads_to_a_coherence_ratio(cli, pipeline):
    write_folder("top-bin", cli, pipeline)
    make_small("out", nlive=40, naccept=2, maxmcmc=10, dlogz=1)
    found = follow_readme("out")
    print(found)
    # The data hold no signal, and most of the prior is too far away to be ruled out.
    assert abs(found["ln_ratio_sampling_priors"]) < 3
    expected = math.log(share_of_mass_plane())
    assert run_jobs("change_of_variables") == pytest.approx([expected] * 3, abs=0.03)

    # hanabi's post-processing accepts the prior, but the script refuses what it has spoilt.
    for pattern in ("out_A/result/*_result.hdf5", "out_joint/result/*merge_result.hdf5"):
        (path,) = Path("out").resolve().glob(pattern)
        flags = "--flat-in-component-masses", "--output-filename", "flat.json"
        run("hanabi_postprocess_result", path, *flags, cwd="out")
    path.unlink()
    Path("out/flat.json").rename(path.with_suffix(".json"))
    assert "has spoilt" in run("python", "coherence_ratio.py", cwd="out", status=1)
