"""What NVRTC compiles: a kernel for any parameters, or specialised for some of one job's own."""

from functools import lru_cache
from typing import NamedTuple

from gpusim.backends import sources
from gpusim.backends.kernel import Kernel
from gpusim.backends.layout import enumeration, fixed_values

# More servers would not fit in registers, and each number is one more compilation.
_MOST_FIXED = 16


class Module(NamedTuple):
    name: str
    traits: tuple[int, ...] = ()  # As kTraitValues in cuda_kernels/core/fixed.hpp.

    @classmethod
    def specialised(cls, kernel: Kernel, slow_doubles: bool = False) -> "Module":
        return cls(kernel.name, _traits(kernel.name, kernel.parameters, slow_doubles))

    @property
    def source(self) -> str:
        # CuPy's cache ignores included files, so the source names their version.
        lines = [f"// kernels {sources.kernel_version()}"]
        if self.traits:
            lines.append(f"#define GPUSIM_TRAITS {', '.join(map(str, self.traits))}")
        headers = "core/launch_cuda.hpp", sources.kernels()[self.name]
        return "\n".join([*lines, *(f'#include "{header}"' for header in headers), ""])


def compiler_options() -> tuple[str, ...]:
    return "-std=c++17", "--fmad=false", f"-I{sources.directory()}"


@lru_cache(maxsize=8)
def _traits(name: str, parameters: bytes, slow_doubles: bool) -> tuple[int, ...]:
    found = {*fixed_values(name, parameters)}
    if not found:
        return ()
    found.add(("slow_doubles", int(slow_doubles)))
    values = ([value for trait, value in found if trait == each] for each in enumeration("Trait"))
    return tuple(
        sum(1 << value for value in each) if max(each, default=0) <= _MOST_FIXED else 0
        for each in values
    )
