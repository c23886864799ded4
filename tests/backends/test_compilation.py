"""Every kernel compiles for every supported GPU, within a budget of resources."""

import pytest

from gpusim.backends import sources
from gpusim.backends.cuda import compiler_options, module_source
from tests.emulation.nvrtc import ARCHITECTURES, Resources, compile_for

# Up to 255 registers a block of 64 threads still launches. Stack and spills live in local memory.
BUDGET = Resources(registers=240, stack=1536, spills=0)

KERNELS = sorted(sources.kernels())


@pytest.mark.builds
@pytest.mark.parametrize("architecture", ARCHITECTURES)
@pytest.mark.parametrize("kernel", KERNELS)
def test_compiles_within_budget(kernel, architecture):
    pytest.importorskip("cupy_backends")
    used = compile_for(module_source(kernel), compiler_options(), architecture)[f"gpusim_{kernel}"]
    print(f"{kernel} on {architecture}: {used}, against {BUDGET}")
    assert all(amount <= allowed for amount, allowed in zip(used, BUDGET, strict=True))
