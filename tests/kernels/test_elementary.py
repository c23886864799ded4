"""The generator and the elementary functions, against independent implementations."""

import re

import numpy as np
import pytest
from scipy import stats

from gpusim import backends
from gpusim.backends import sources
from gpusim.estimators.selfcheck import variates_kernel
from tests.assertions import assert_cdf, assert_pmf
from tests.kernels.ziggurat import tables

WORD, HALF = 2**64 - 1, 2**32 - 1


def run(kernel, indices, seed=1):
    return backends.select("cpu").run(kernel, seed, indices).columns()


def philox(key, counter):
    for _ in range(10):
        first, second = 0xD2511F53 * counter[0], 0xCD9E8D57 * counter[2]
        counter = (
            second >> 32 ^ counter[1] ^ key[0],
            second & HALF,
            first >> 32 ^ counter[3] ^ key[1],
            first & HALF,
        )
        key = (key[0] + 0x9E3779B9) & HALF, (key[1] + 0xBB67AE85) & HALF
    return counter


def test_the_reference_philox_gives_the_published_answers():
    """From the known-answer file of Random123."""
    assert philox((0, 0), (0, 0, 0, 0)) == (0x6627E8D5, 0xE169C58D, 0xBC57AC4C, 0x9B00DBD8)
    assert philox((HALF,) * 2, (HALF,) * 4) == (0x408F276D, 0x41C83B0E, 0xA20BC7C6, 0x6D5451FD)


@pytest.mark.parametrize(("seed", "index"), [(0, 0), (WORD, 5), (12345 << 30, 2**62 + 2**33 + 1)])
def test_a_stream_is_xoshiro_keyed_by_philox(seed, index):
    low, high = (
        philox((seed & HALF, seed >> 32), (index & HALF, index >> 32, n, 0)) for n in (0, 1)
    )
    s0, s3 = low[0] | low[1] << 32, high[2] | high[3] << 32
    total = (s0 + s3) & WORD
    bits = ((total << 23 | total >> 41) + s0) & WORD
    drawn = run(variates_kernel([]), range(index, index + 1), seed)["uniform"][0]
    assert drawn == ((bits >> 12) + 0.5) / 2**52


def test_exp_and_log_are_within_two_ulp():
    random = np.random.default_rng(1)
    exps = np.r_[random.uniform(-708, 709, 20_000), random.normal(size=20_000), 0]
    logs = np.r_[np.exp(exps), 1 + random.normal(size=1000) * 1e-9]
    values = run(variates_kernel([], exps, logs), range(1))
    for ours, truth in (
        (values["exp"], np.exp(np.longdouble(exps))),
        (values["log"], np.log(np.longdouble(logs))),
    ):
        assert np.all(np.abs(ours[0] - truth) <= 2 * np.spacing(np.abs(ours[0])))


def test_the_committed_ziggurat_tables_are_the_derived_ones():
    header = (sources.directory() / "random/ziggurat_tables.hpp").read_text()
    for name, derived in tables():
        committed = re.search(rf"{name}\[\] = \{{(.*?)\}}", header, re.DOTALL)[1].split(",")
        np.testing.assert_allclose([float.fromhex(x) for x in committed], derived, rtol=1e-9)


def test_normals_follow_the_law_into_the_tails():
    normals = run(variates_kernel([]), range(2_000_000))["normal"]
    assert_cdf(normals, stats.norm.cdf)
    edges = np.linspace(-4.2, 4.2, 169)
    assert_pmf(np.searchsorted(edges, normals), np.diff(stats.norm.cdf(edges), prepend=0))
