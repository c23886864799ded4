"""Python's reading of the headers, against the compiler's."""

import re
import subprocess

import pytest

from gpusim.backends import layout, sources
from gpusim.backends.base import Report, Status
from gpusim.distributions.recipe import Family


def assert_compiler_agrees(header, claims):
    source = (
        f'#include "core/launch_cpu.hpp"\n#include "{header}"\nusing namespace gpusim;\n'
        + "".join(f"static_assert({claim});\n" for claim in claims)
    )
    command = ["c++", "-std=c++17", "-fsyntax-only", "-w", f"-I{sources.directory()}", "-xc++", "-"]
    compiler = subprocess.run(command, input=source, capture_output=True, text=True)
    assert compiler.returncode == 0, compiler.stderr


@pytest.mark.parametrize("kernel", sources.kernels())
def test_sizes_and_offsets(kernel):
    header = sources.kernels()[kernel]
    signature = rf"void {kernel}\(\s*const (\w+)&"
    structs, claims = ["Launch", re.search(signature, sources.headers()[header].decode())[1]], []
    for name in structs:
        offset = 0
        for field, kind in layout.fields(name).items():
            claims.append(f"__builtin_offsetof({name}, {field}) == {offset}")
            offset += layout.size_of(kind)
            inner = kind.replace("Array<", "").rstrip(">")
            if inner[0].isupper() and inner not in structs:
                structs.append(inner)
        claims.append(f"sizeof({name}) == {layout.size_of(name)}")
    assert_compiler_agrees(header, claims)


def test_enumerations_and_reports():
    members = (*Family, *Status)
    claims = [f"k{each.name.title().replace('_', '')} == {each.value}" for each in members]
    assert_compiler_agrees("random/law.hpp", claims)
    assert list(Report.names) == list(layout.fields("Report"))


def test_a_missing_or_extra_field_is_caught():
    with pytest.raises(AssertionError, match="GammaShape has the fields"):
        layout.pack("GammaShape", {"d": 1.0, "e": 2.0})


def test_the_parameters_of_every_kernel_are_found():
    for name in sources.kernels():
        assert list(layout.fixed_values(name, bytes(4096))) == []
