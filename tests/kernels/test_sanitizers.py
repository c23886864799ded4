"""No kernel touches memory that is not its own, or does what C++ leaves undefined."""

import sys
from contextlib import suppress
from dataclasses import replace
from functools import cache

import pytest

from gpusim import backends
from gpusim.backends import sources
from gpusim.backends.kernel import Kernel
from gpusim.distributions.recipe import Family, Recipe
from gpusim.errors import ModelError
from gpusim.estimators.choosing import plain_estimator
from gpusim.estimators.planning import make_plan
from gpusim.estimators.selfcheck import variates_kernel
from gpusim.farm.runner import Farm
from gpusim.farm.settings import Settings, Target
from gpusim.models import MODELS, model_class
from tests.kernels import sanitized
from tests.registry import CASES, bits, chosen_kernels, cramped, kernels
from tests.strategies import BRIEFLY, over_variations

pytestmark = [
    pytest.mark.builds,
    pytest.mark.skipif(sys.platform != "linux", reason="the sanitizer is loaded by LD_PRELOAD"),
    pytest.mark.filterwarnings("ignore::gpusim.GpusimWarning"),
]

HEADERS = sorted(sources.kernels())
INDICES = range(5, 26)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("sanitized")


@cache
def every_kernel():
    table = [{"threshold": 0.5, "value": 1.0, "alias": 2.0}]
    variates = variates_kernel([Recipe(family, table=table) for family in Family], [-1.0], [2.0])
    found = [kernel for case in CASES for kernel in kernels(case) if not kernel.in_python]
    return [variates, *(phase for kernel in found for phase in kernel.phases)]


def squeezed(kernel):
    """Scratch grows fourfold, so these run out of it at other places than `cramped` does."""
    return [replace(cramped(kernel), scratch=size) for size in (8, 128, 192, 320)]


def assert_clean(chosen, indices, folder):
    for kernel, batch in zip(chosen, sanitized.run(chosen, 3, indices, folder), strict=True):
        assert bits(batch) == bits(backends.select("cpu").run(kernel, 3, indices))


@pytest.mark.parametrize("name", HEADERS)
def test_a_kernel_is_clean_and_gives_the_usual_bits(name, folder):
    chosen = [kernel for kernel in every_kernel() if kernel.name == name]
    assert chosen, f"no known answer reaches {name}"
    assert_clean(
        [each for kernel in chosen for each in (kernel, *squeezed(kernel))], INDICES, folder
    )


def cheap_kernels(model):
    settings = Settings(**BRIEFLY)
    if model._has_draws:
        draws = plain_estimator(model, None, settings)
        found = [draws.kernel]
        with Farm(settings) as farm, suppress(ModelError):  # Not every model has a stretch.
            plan = make_plan(model, draws, Target(replications=8, stretch=64), farm)
            found.append(plan.estimator.kernel)
    else:
        found = chosen_kernels(model, None, settings)
    for kernel in found:
        backends.select("cpu").run(kernel, 3, range(3), settings.work_limit)
    return [each for each in found if each.expected_work < 1e5 and not each.in_python]


@pytest.mark.parametrize("kind", MODELS)
def test_so_it_does_with_extreme_laws_and_numbers(kind, folder):
    cases = model_class(kind)._known_answers()
    found = [each for case in cases for each in over_variations(case.model, 20, cheap_kernels)]
    assert found
    assert_clean([kernel for some in found for kernel in some], range(3), folder)


FAULTY = """
namespace gpusim {
inline void faulty(const i64& fault, Replication& replication) {
  double* const first = replication.allocate<double>(4);
  double* const second = replication.allocate<double>(4);
  first[fault == 1 ? 4 : 3] = second[fault == 2 ? -1 : 0] = fault == 3 ? 1e19 : 1;
  replication.put(static_cast<double>(static_cast<i64>(second[0]) << (fault == 4 ? 64 : 0)));
}
}
GPUSIM_KERNEL(faulty)
"""


@pytest.mark.parametrize(
    ("fault", "report"),
    [(1, "use-after-poison"), (2, "use-after-poison"), (3, "outside the range"), (4, "shift")],
    ids=["overrun", "underrun", "cast", "shift"],
)
def test_a_fault_is_reported(fault, report, folder):
    def run(fault):
        kernel = Kernel("faulty", fault.to_bytes(8, sys.byteorder), {"x": ()}, 1, 1024)
        return sanitized.run([kernel], 1, range(1), folder)[0]

    sanitized.build("faulty", FAULTY, folder)
    assert run(0).values == 1
    with pytest.raises(AssertionError, match=report):
        run(fault)
