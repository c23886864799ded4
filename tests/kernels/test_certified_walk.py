"""Looking ahead to certify a walk must leave its steps independent, with their own law."""

import ctypes
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import gpusim as gs
from gpusim.backends import sources
from gpusim.backends.cpu import CpuBackend
from gpusim.backends.kernel import Kernel
from gpusim.backends.layout import pack
from gpusim.distributions.tilting import walk
from tests.assertions import assert_cdf
from tests.emulation.native import build_library

STEPS = 24
SOURCE = f"""// Of the headers {sources.kernel_version()}.
#include "{sources.directory()}/core/launch_cpu.hpp"
#include "{sources.directory()}/walks/tilted_walk.hpp"
namespace gpusim {{
inline void certified(const Walk& walk, Replication& replication) {{
  CertifiedWalk variates(walk, 1, replication.stream(0), replication, 1);
  for (int i = 0; i < {STEPS}; ++i) {{
    replication.put(variates.greatest_rise());
    replication.put(variates.next());
  }}
}}
}}
GPUSIM_KERNEL(certified)
"""


class Standalone(CpuBackend):
    def _entry(self, kernel):
        return ctypes.CDLL(str(build_library(SOURCE))).gpusim_certified


# Any margin is exact. With a narrow one, many extensions break the last certificate.
@pytest.mark.parametrize("narrowing", [1, 0.2])
@pytest.mark.parametrize(("slope", "offset"), [(1.0, -2.0), (-1.0, 0.6)])
def test_the_variates_are_iid_and_the_bounds_hold(slope, offset, narrowing):
    constants = walk(gs.Exponential(mean=1), slope, offset)
    parameters = pack("Walk", replace(constants, margin=narrowing * constants.margin))
    kernel = Kernel("certified", parameters, {"all": (STEPS, 2)}, 100, 1024)
    rises, variates = Standalone().run(kernel, 1, range(40_000)).columns()["all"].T

    for count in (2, 6, STEPS):
        assert_cdf(variates[:count].sum(axis=0), stats.gamma(count).cdf)
    steps = slope * variates + offset
    for i in range(STEPS):
        assert np.all(steps[i:].cumsum(axis=0) <= rises[i] + 1e-9)
