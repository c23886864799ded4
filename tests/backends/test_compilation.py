"""Every kernel compiles for every supported GPU, within budgets of resources and instructions."""

import pytest

from benchmarks.cases import GL100, ML10, MM2
from benchmarks.gpu_readiness import RELEASED_DRAWS, count_draws, count_stretch, stretch_of
from gpusim.backends import sources
from gpusim.backends.modules import Module, compiler_options
from tests.backends.test_cuda import emulated
from tests.emulation.nvrtc import ARCHITECTURES, Resources, compile_for

# Stack and spills live in local memory.
BUDGET = Resources(registers=255, stack=1536, spills=0)
SPILLS = {"queue_coupled": 512}  # Its two copies no longer share their constants after a pause.

ENDS = ARCHITECTURES[0], ARCHITECTURES[-1]  # Each takes minutes.

MODULES = {name: Module(name) for name in sorted(sources.kernels())}
MODULES |= {
    f"{kernel.name} for {case.name}": Module.specialised(kernel)
    for case, phases in ((ML10, slice(None)), (GL100, slice(1, None)))
    for kernel in stretch_of(case).phases[phases]
}


@pytest.mark.parametrize(
    "architecture",
    [
        pytest.param(each, marks=pytest.mark.builds if each in ENDS else pytest.mark.slow)
        for each in ARCHITECTURES
    ],
)
@pytest.mark.parametrize("name", MODULES)
def test_compiles_within_budget(name, architecture):
    pytest.importorskip("cupy_backends")
    module = MODULES[name]
    used = compile_for(module.source, compiler_options(), architecture)[f"gpusim_{module.name}"]
    budget = BUDGET._replace(spills=SPILLS.get(name, 0))
    print(f"{name} on {architecture}: {used}, against {budget}")
    assert all(amount <= allowed for amount, allowed in zip(used, budget, strict=True))


@pytest.mark.builds
@emulated
@pytest.mark.parametrize(
    ("case", "budget"),
    [
        (ML10, {"slots": 550, "fp64": 280, "sectors": 1}),
        (GL100, {"slots": 3100, "fp64": 1110, "sectors": 65}),
    ],
    ids=["10 servers", "100 servers"],
)
def test_a_customer_of_a_stretch_keeps_to_its_budget(case, budget, gpu):
    counts = gpu(count_stretch, case)
    assert all(0 < counts[name] <= most for name, most in budget.items()), counts


@pytest.mark.builds
@emulated
def test_a_card_with_slow_doubles_compares_integers(gpu):
    assert gpu(count_stretch, GL100, True)["fp64"] < 0.75 * gpu(count_stretch, GL100)["fp64"]


@pytest.mark.builds
@emulated
@pytest.mark.parametrize("case", [MM2, ML10], ids=["2 servers", "10 servers"])
def test_an_exact_draw_keeps_to_its_budget(case, gpu):
    assert 0 < gpu(count_draws, case)["slots"] <= 0.7 * RELEASED_DRAWS[case]
