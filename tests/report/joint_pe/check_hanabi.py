"""Every kind of pair, from its alerts to hanabi's joint likelihood on simulated noise.

This takes minutes, so pytest collects it only when it is named, as `make check-joint-pe` does.
"""

import json
import math
from pathlib import Path

import pytest

from support.alerts import feed
from support.joint_pe import ENVIRONMENT, PAIRS, prior_limits, run, trigger_setting

RUN_JOBS = Path(__file__).with_name("run_jobs.py")
DRAWS = 200
# A draw's cost grows with the segment, so long ones get only as many as make up this much data.
LONG_FROM_S, MOST_DATA_S = 64, 3200


def build_dags(kind, cli, pipeline):
    assert ENVIRONMENT, "HANABI_ENV names no environment; run `make check-joint-pe`"
    feed(pipeline, *PAIRS[kind]())
    cli("follow-up", "A", "B", "--out", "out")
    run("hanabi_joint_pipe", "joint.ini", cwd="out")
    assert len(list(Path("out").glob("out_*/submit/dag_*.submit"))) == 3


def run_jobs(argument):
    run("python", RUN_JOBS, str(argument), cwd="out")
    return json.loads(Path("out/found.json").read_text())


@pytest.mark.parametrize("kind", PAIRS)
def test_the_likelihood_can_be_had_all_over_the_prior(kind, cli, pipeline):
    build_dags(kind, cli, pipeline)
    duration_s = trigger_setting("duration")
    draws = DRAWS if duration_s < LONG_FROM_S else MOST_DATA_S // duration_s
    found = run_jobs(draws)
    print(f"{kind}: chirp mass {prior_limits('chirp_mass')}, {duration_s} s, {draws} draws")

    assert found["unknown_keys"] == []
    assert (len(found["draws"]), len(found["corners"])) == (draws, 12)
    # bilby gives the lowest float, not an error, for a waveform that it cannot make.
    assert all(math.isfinite(each) and each > -1e300 for each in found["draws"] + found["corners"])
    assert len(set(found["image_types"])) == 2
    assert found["heaviest_draw"] <= prior_limits("total_mass")[1]


def test_the_sampler_leaves_a_result_where_the_next_job_looks_for_it(cli, pipeline):
    build_dags("top-bin", cli, pipeline)
    found = run_jobs("sample")
    assert len(set(found["log_likelihoods"])) > 40
    # The data hold no signal, and most of the prior is too far away to be ruled out.
    assert abs(found["log_bayes_factor"]) < 10
