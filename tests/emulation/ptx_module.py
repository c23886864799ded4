"""Translate a whole PTX module to C++, compile it and run its kernels."""

import ctypes
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

from .memory import POISON
from .native import build_library
from .ptx_instructions import translate_instruction
from .ptx_operands import Symbols
from .ptx_parser import (
    NAME,
    Brace,
    Function,
    Instruction,
    Label,
    Module,
    Probe,
    Registers,
    UnsupportedPtxError,
    Variable,
    parse,
)

Dimensions = tuple[int, int, int]

# What `clock64` reads. It is about what a warp would see on a full SM, but is no measurement.
CYCLES_PER_INSTRUCTION = 8


@dataclass(frozen=True)
class Kernel:
    name: str
    max_threads: int | None
    library: ctypes.CDLL

    def run(
        self, grid: Dimensions, block: Dimensions, arguments: int, memory: Iterable[range]
    ) -> int:
        """Run every thread in turn and return a CUDA error code, 0 on success.

        `arguments` is the address of an array of pointers to the arguments, as for
        `cuLaunchKernel`. `memory` lists the addresses that the kernel may use.
        """
        shape = (ctypes.c_uint32 * 6)(*grid, *block)
        bounds = [bound for region in memory for bound in (region.start, region.stop)]
        regions = (ctypes.c_uint64 * (len(bounds) + 2))(*bounds)
        return self.library[f"launch_{self.name}"](ctypes.c_void_p(arguments), shape, regions)

    @property
    def cycles(self) -> int:
        """Of the slowest thread in the last run."""
        return ctypes.c_uint64.in_dll(self.library, "most_cycles").value


def load_kernels(ptx: str) -> dict[str, Kernel]:
    module = parse(ptx)
    return kernels_of(module, translate(module))


def kernels_of(module: Module, source: str) -> dict[str, Kernel]:
    library = ctypes.CDLL(str(build_library(source)))
    return {
        function.name: Kernel(function.name, function.max_threads, library)
        for function in module.functions
        if function.is_kernel
    }


def translate(module: Module) -> str:
    symbols = Symbols()
    lines = [Path(__file__).with_name("ptx_support.hpp").read_text()]
    lines += [_define_table(variable, symbols) for variable in module.variables]
    regions = "".join(
        f"{{{symbols.bits(table.name)},{symbols.bits(table.name)}+{table.size}}},"
        for table in module.variables
    )
    lines.append(f"static const Region module_tables[]={{{regions}{{}}}};")
    lines += [f"{_signature(function, symbols)};" for function in module.functions]
    for function in module.functions:
        lines += [f"{_signature(function, symbols)}{{", *_body(function, symbols), "}"]
        if function.is_kernel:
            lines.append(_launcher(function, symbols))
    return "\n".join(lines)


def _define_table(variable: Variable, symbols: Symbols) -> str:
    if variable.space not in ("global", "const"):
        raise UnsupportedPtxError(f"module-level .{variable.space} variable `{variable.name}`")
    name = symbols.declare(variable.name)
    values = ",".join(symbols.read(value, variable.type) for value in variable.initial_values)
    return f"alignas(16) static {variable.type} {name}[{variable.count}]={{{values}}};"


def _signature(function: Function, symbols: Symbols) -> str:
    """Results and parameters alike are buffers that the caller owns."""
    buffers = [f"u8*{symbols.declare(v.name)}" for v in function.results + function.parameters]
    return f"static void {symbols.declare(function.name)}({','.join(buffers)})"


def _buffer(variable: Variable, symbols: Symbols) -> str:
    return f"alignas(16) u8 {symbols.declare(variable.name)}[{variable.size}];"


def _body(function: Function, symbols: Symbols) -> Iterator[str]:
    # `%r<900>` declares 900 registers, most of them optimised away; g++ need not see those.
    mentioned: set[str] = set()
    for statement in function.body:
        if isinstance(statement, Instruction):
            mentioned.update(re.findall(NAME, f"{statement.guard},{','.join(statement.operands)}"))
        elif isinstance(statement, Label):
            symbols.declare(statement.name)  # Branches may come before their targets.

    unclocked = 0
    for statement in function.body:
        unclocked += isinstance(statement, Instruction)
        if isinstance(statement, Label) or getattr(statement, "opcode", "")[:2] in ("br", "re"):
            yield f"cycles+={CYCLES_PER_INSTRUCTION * unclocked};"
            unclocked = 0
        match statement:
            case Probe(code, operands):
                yield code.format(*map(symbols.bits, operands))
            case Instruction():
                yield translate_instruction(statement, symbols, function)
            case Registers(names):
                if used := [symbols.declare(name) for name in names if name in mentioned]:
                    yield f"u64 {','.join(used)};"
            case Variable(space="local"):
                yield _buffer(statement, symbols)
                yield f"__builtin_memset({symbols[statement.name]},{POISON},{statement.size});"
            case Variable(space="param"):
                yield _buffer(statement, symbols)
            case Variable():
                raise UnsupportedPtxError(f".{statement.space} variable inside {function.name}")
            case Label(name):
                yield f"{symbols[name]}:;"
            case Brace(text):
                yield text


def _launcher(kernel: Function, symbols: Symbols) -> str:
    # Copying puts the arguments on the stack, where a kernel may take their addresses.
    copies = "".join(
        f"{_buffer(parameter, symbols)}"
        f"__builtin_memcpy({symbols[parameter.name]},arguments[{index}],{parameter.size});"
        for index, parameter in enumerate(kernel.parameters)
    )
    buffers = ",".join(symbols[parameter.name] for parameter in kernel.parameters)
    return (
        f'extern "C" Outcome launch_{kernel.name}'
        "(void** arguments,const Dimensions* shape,const Region* memory){"
        f"auto thread=[](void** arguments){{{copies}{symbols[kernel.name]}({buffers});}};"
        "return run_grid(thread,arguments,shape,memory,module_tables);}"
    )
