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
    run,
    trigger_setting,
)

RUN_JOBS = Path(__file__).with_name("run_jobs.py")
MOST_DRAWS = 50
# A draw's cost grows with the segment, so long ones get only as many as make up this much data.
MOST_DATA_S = 1024


def write_folder(kind, cli, pipeline):
    assert ENVIRONMENT, "HANABI_ENV names no environment; run `make check-joint-pe`"
    feed(pipeline, *PAIRS[kind]())
    cli("follow-up", "A", "B", "--out", "out")


def run_jobs(*arguments):
    run("python", RUN_JOBS, *map(str, arguments), cwd="out")
    return json.loads(Path("out/found.json").read_text())


@pytest.mark.parametrize("kind", PAIRS)
def test_each_likelihood_can_be_had_all_over_the_prior(kind, cli, pipeline):
    write_folder(kind, cli, pipeline)
    duration_s = trigger_setting("duration")
    draws = min(MOST_DRAWS, MOST_DATA_S // duration_s)
    found = run_jobs("likelihoods", draws)
    print(f"{kind}: chirp mass {prior_limits('chirp_mass')}, {duration_s} s, {draws} draws")

    assert found["unknown_keys"] == []
    # The joint job repeats a draw with another image type, and the last job adds 12 corners.
    for job, more in zip(found["jobs"], (1, 0, 12), strict=True):
        values = job["log_likelihoods"]
        assert len(set(values)) == draws + more
        # bilby gives the lowest float, not an error, for a waveform that it cannot make.
        assert all(math.isfinite(each) and each > -1e300 for each in values)
        assert job["heaviest_draw"] <= prior_limits("total_mass")[1]
        assert job["live_points"] == 2000


def test_the_noise_spectrum_of_the_longest_segment_is_as_good_as_any(cli, pipeline):
    write_folder("bns", cli, pipeline)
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
    assert cli("triage", *found["events"], "--result", "out", "--json")["joint_pe_method"]

    added = run_jobs("change_of_variables")
    assert added["script"] == pytest.approx([math.log(share_of_mass_plane())] * 3, abs=0.03)
    joint, first, second = np.subtract(added["hanabi"], added["script"])
    print(f"hanabi's post-processing shifts the log ratio by {joint - first - second:.1f}")
    assert joint - first - second < -5, "the README's warning is out of date"
    assert ["has spoilt" in refusal for refusal in added["refusals"]] == [True] * 3
