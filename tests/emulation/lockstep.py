"""Count what a kernel's warps would execute. This is a model, and measures no device.

The PTX is cut into basic blocks, and each is charged the machine instructions that it is taken to
become. Threads leave traces, which warps.hpp replays 32 at a time. Latency and caches are ignored.
"""

import ctypes
import re
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from .ptx_module import Kernel, kernels_of, translate
from .ptx_parser import Function, Instruction, Label, Probe, parse

WARP = 32
_PROBES = """#include <sys/mman.h>
static void begin_trace(), end_trace(), trace_block(unsigned long);
static void trace_access(unsigned long, bool);
"""


def charge(opcode: str) -> Counter[str]:
    """Issue slots, by the unit that takes them."""
    name, *suffixes = opcode.split(".")
    is_wide = any(suffix.endswith("64") for suffix in suffixes)
    if name in ("mov", "cvta", "ret") or "param" in suffixes or opcode == "bra.uni":
        return Counter()
    if name in ("ld", "st", "bra", "brx", "call"):
        return Counter(other=4 if name == "call" else 1)
    if "f64" in suffixes and name != "selp":
        if name in ("neg", "abs"):  # They become modifiers of an operand.
            return Counter()
        if name in ("div", "sqrt", "rcp"):
            return Counter(fp64=8, integer=6)
        return Counter(fp64=1, integer=3 * (name in ("min", "max")))
    if "f32" in suffixes:
        return Counter(other=1)
    if name in ("div", "rem"):
        return Counter(integer=20 << is_wide)
    return Counter(integer=4 if is_wide and name in ("mul", "mad", "min", "max") else 1 + is_wide)


@dataclass
class _Block:
    slots: Counter[str] = field(default_factory=Counter)
    accesses: list[tuple[int, bool]] = field(default_factory=list)  # Bytes, and whether stored.
    successors: list[int | str] = field(default_factory=list)  # By number or by label.
    rejoin: int = 0


class Counted:
    """A module whose kernels count as they run."""

    def __init__(self, ptx: str) -> None:
        module = parse(ptx)
        self._blocks: list[_Block] = []
        for function in module.functions:
            self._instrument(function)
        warps = Path(__file__).with_name("warps.hpp").read_text()
        source = "\n".join([_PROBES, translate(module), warps, self._tables()])
        self.kernels: dict[str, Kernel] = kernels_of(module, source)

    def take(self) -> Counter[str]:
        """Totals since the last call. A warp's slot counts 32 times, so idle lanes are charged."""
        library = next(iter(self.kernels.values())).library
        usage = np.ctypeslib.as_array(
            (ctypes.c_uint64 * 4 * len(self._blocks)).in_dll(library, "usage")
        )
        totals: Counter[str] = Counter()
        for block, (warps, lanes, sectors, stored) in zip(
            self._blocks, usage.tolist(), strict=True
        ):
            if warps:
                slots = block.slots.total()
                totals.update({unit: WARP * warps * n for unit, n in block.slots.items()})
                totals.update(slots=WARP * warps * slots, active=lanes * slots)
                totals.update(sectors=sectors, stored_sectors=stored)
        usage[:] = 0
        return totals

    def _instrument(self, function: Function) -> None:
        blocks, body = self._blocks, [Probe("begin_trace();")] * function.is_kernel
        end, labels = len(blocks), {}
        blocks.append(_Block())  # Every return passes through it.
        leave = f"{{{{trace_block({end});{'end_trace();' * function.is_kernel}}}}}"

        def begin(falling_from: _Block | None) -> _Block:
            if falling_from:
                falling_from.successors.append(len(blocks))
            body.append(Probe(f"trace_block({len(blocks)});"))
            blocks.append(_Block())
            return blocks[-1]

        block: _Block | None = begin(None)
        for statement in function.body:
            if not isinstance(statement, Instruction) or block is None:
                body.append(statement)
                if isinstance(statement, Label):
                    labels[statement.name] = len(blocks)
                    block = begin(block)
                continue
            name, *suffixes = statement.opcode.split(".")
            guard, operands = statement.guard or "1", statement.operands
            happens, predicate = "!" * guard.startswith("!") + "{}", guard.lstrip("!")
            block.slots += charge(statement.opcode)
            if name in ("ld", "st") and "param" not in suffixes:
                count = next((int(each[1]) for each in suffixes if each in ("v2", "v4")), 1)
                size = count * int(re.sub(r"\D", "", suffixes[-1])) // 8
                block.accesses.append((size, name == "st"))
                address = operands[name == "ld"].strip("[]")
                body.append(Probe(f"trace_access({{}},{happens});", (address, predicate)))
            elif name == "ret":
                body.append(Probe(f"if({happens}){leave}", (predicate,)))
                block.successors.append(end)
            elif name in ("bra", "brx"):
                block.successors += function.jump_tables[operands[1]] if name == "brx" else operands
            body.append(statement)
            if name in ("ret", "bra", "brx", "call"):
                assert not (name == "call" and statement.guard), "lanes part only at branches"
                block = begin(block) if statement.guard or name == "call" else None
        function.body = body
        graph = {
            number: [labels.get(each, each) for each in blocks[number].successors]
            for number in range(end + 1, len(blocks))
        }
        for number, rejoin in immediate_post_dominators(graph, end).items():
            blocks[number].rejoin = rejoin

    def _tables(self) -> str:
        firsts = np.cumsum([0] + [len(block.accesses) for block in self._blocks])
        rows = (
            f"{{{block.rejoin},{first},{len(block.accesses)}}}"
            for block, first in zip(self._blocks, firsts, strict=False)
        )
        accesses = (f"{{{n},{stores:d}}}" for each in self._blocks for n, stores in each.accesses)
        return (
            f"const Block kBlocks[]={{{','.join(rows)}}};"
            f"const Access kAccesses[]={{{','.join(accesses)}}};"
            f"Usage usage[{len(self._blocks)}];"
        )


def immediate_post_dominators(successors: dict[int, list[int]], end: int) -> dict[int, int]:
    """For each block, the nearest that lies on every path from it to the end."""
    everything = frozenset([*successors, end])
    on_every_path = dict.fromkeys(successors, everything) | {end: frozenset([end])}
    before = None
    while on_every_path != before:
        before = dict(on_every_path)
        for block in reversed(successors):
            paths = [on_every_path[each] for each in successors[block]] or [everything]
            on_every_path[block] = frozenset.intersection(*paths) | {block}
    # They form a chain, in which a nearer one has more beyond it.
    return {
        block: max(on_every_path[block] - {block}, key=lambda each: len(on_every_path[each]))
        for block in successors
    }
