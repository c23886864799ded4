import pytest

from .nvrtc import ARCHITECTURES, CompilationError, compile_for

pytest.importorskip("cupy")

SOURCE = """
__noinline__ double pick(const double* x, int i) {
  double copy[64];
  for (int j = 0; j < 64; ++j) copy[(i * j) & 63] = x[j];
  return copy[i];
}
extern "C" __global__ void lean(double* x) { *x += 1; }
extern "C" __global__ void with_array(double* x, int i) { *x = pick(x, i); }
"""


@pytest.mark.parametrize("architecture", ARCHITECTURES)
def test_stack_of_a_called_function_is_charged_to_its_kernel(architecture):
    resources = compile_for(SOURCE, ("-std=c++17",), architecture)
    assert resources.keys() == {"lean", "with_array"}
    assert resources["lean"].stack == resources["lean"].spills == 0
    assert resources["lean"].registers > 0
    assert resources["with_array"].stack >= 64 * 8


def test_spills_are_counted():
    source = """extern "C" __global__ void crowded(volatile double* x) {
      double held[40];
      _Pragma("unroll") for (int i = 0; i < 40; ++i) held[i] = x[i];
      _Pragma("unroll") for (int i = 0; i < 40; ++i) x[i] = held[39 - i];
    }"""
    assert compile_for(source, (), "sm_80")["crowded"].spills == 0
    assert compile_for(source, ("--maxrregcount=32",), "sm_80")["crowded"].spills > 0


def test_compilation_error_carries_the_log():
    with pytest.raises(CompilationError, match="undeclared_name"):
        compile_for("__global__ void f() { undeclared_name(); }", (), "sm_80")
