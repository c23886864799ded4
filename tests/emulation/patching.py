"""Replace functions of CuPy's Cython bindings with Python ones.

CuPy's other extension modules call the bindings through C pointers, which they copy from the
capsules in `__pyx_capi__` when first imported. A ctypes callback in a capsule would print an
exception and carry on. So each capsule gets a compiled trampoline instead, which leaves the
exception set and returns Cython's error value: it then propagates as a real CUDA error would.
"""

import ctypes
from collections.abc import Callable
from types import ModuleType

from .native import build_library

# Declared by hand so that Python's development headers are not needed.
_PRELUDE = """
#include <stddef.h>
#include <stdint.h>
struct PyObject;
extern "C" PyObject* PyObject_CallFunction(PyObject*, const char*, ...);
extern "C" long PyLong_AsLong(PyObject*);
extern "C" void Py_DecRef(PyObject*);

static long to_integer(PyObject* result, long on_error) {
  if (!result) return on_error;
  long value = PyLong_AsLong(result);
  Py_DecRef(result);
  return value;
}
"""
_FORMAT_CODES = {"PyObject *": "O", "int": "i", "unsigned int": "I", "intptr_t": "l", "size_t": "k"}
_RETURNS = {"PyObject *": "{}", "int": "to_integer({}, -1)", "intptr_t": "to_integer({}, 0)"}

_capsule_name = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(
    ("PyCapsule_GetName", ctypes.pythonapi)
)
_set_capsule_pointer = ctypes.PYFUNCTYPE(ctypes.c_int, ctypes.py_object, ctypes.c_void_p)(
    ("PyCapsule_SetPointer", ctypes.pythonapi)
)
_keep_forever = ctypes.PYFUNCTYPE(None, ctypes.py_object)(("Py_IncRef", ctypes.pythonapi))


def replace_functions(module: ModuleType, replacements: dict[str, Callable]) -> None:
    """Redirect both Python and Cython callers of the named functions."""
    capsules = {name: module.__pyx_capi__[name] for name in replacements}
    trampolines = [
        _trampoline(name, _capsule_name(capsule).decode()) for name, capsule in capsules.items()
    ]
    library = ctypes.CDLL(str(build_library(_PRELUDE + "\n".join(trampolines))))
    for name, replacement in replacements.items():
        _keep_forever(replacement)  # CuPy still frees memory while the interpreter shuts down.
        ctypes.c_void_p.in_dll(library, f"target_{name}").value = id(replacement)
        _set_capsule_pointer(capsules[name], ctypes.cast(library[f"call_{name}"], ctypes.c_void_p))
        setattr(module, name, replacement)


def _trampoline(name: str, signature: str) -> str:
    result, _, parameter_list = signature.rstrip(")").partition("(")
    # Cython's own trailing parameter can be left undeclared, as the caller cleans up.
    types = [item for item in parameter_list.split(", ") if item != "void" and "__pyx" not in item]
    parameters = ", ".join(f"{c_type} a{index}" for index, c_type in enumerate(types))
    codes = "".join(_FORMAT_CODES[c_type] for c_type in types)
    arguments = "".join(f", a{index}" for index in range(len(types)))
    call = f'PyObject_CallFunction(target_{name}, "({codes})"{arguments})'
    return (
        f"PyObject* target_{name};\n"
        f'extern "C" {result} call_{name}({parameters}) '
        f"{{ return {_RETURNS[result.strip()].format(call)}; }}"
    )
