"""Translate single PTX instructions to C++, following NVIDIA's PTX ISA manual.

Each rule lists the modifiers it implements. Anything else raises, since ignoring `.approx` or
`.sat` would give plausible wrong numbers.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass

from .ptx_operands import Symbols, width
from .ptx_parser import Function, Instruction, UnsupportedPtxError, split_list

_TYPE = re.compile(r"pred|[bus](?:8|16|32|64)|f32|f64")


@dataclass
class Operation:
    """An instruction being translated. Operands are numbered as written, destination first."""

    opcode: str
    name: str
    modifiers: list[str]
    types: list[str]
    operands: tuple[str, ...]
    symbols: Symbols
    function: Function

    @property
    def type(self) -> str:
        return self.types[-1]

    @property
    def is_float(self) -> bool:
        return bool(self.types) and self.type.startswith("f")

    def has(self, modifier: str) -> bool:
        return modifier in self.modifiers

    def choice(self, meanings: dict[str, str]) -> str | None:
        """The meaning of whichever of these modifiers is present."""
        return next((meanings[key] for key in self.modifiers if key in meanings), None)

    def source(self, index: int, ptx_type: str | None = None) -> str:
        ptx_type = ptx_type or self.type
        return self._flushed(self.symbols.read(self.operands[index], ptx_type), ptx_type)

    def sources(self) -> list[str]:
        return [self.source(index) for index in range(1, len(self.operands))]

    def result(self, value: str, ptx_type: str | None = None) -> str:
        ptx_type = ptx_type or self.type
        return self.symbols.write(self.operands[0], ptx_type, self._flushed(value, ptx_type))

    def elements(self, index: int) -> list[str]:
        return split_list(self.operands[index].strip("{}()"))

    def unsupported(self) -> UnsupportedPtxError:
        return UnsupportedPtxError(f"PTX instruction `{self.opcode}` in {self.function.name}")

    def _flushed(self, value: str, ptx_type: str) -> str:
        return f"flush_subnormal({value})" if ptx_type == "f32" and self.has("ftz") else value


Rule = Callable[[Operation], str]
_RULES: dict[tuple[str, bool], tuple[Rule, set[str]]] = {}


def translate_instruction(instruction: Instruction, symbols: Symbols, function: Function) -> str:
    name, *suffixes = instruction.opcode.split(".")
    types = [suffix for suffix in suffixes if _TYPE.fullmatch(suffix)]
    modifiers = [suffix for suffix in suffixes if suffix not in types]
    op = Operation(
        instruction.opcode, name, modifiers, types, instruction.operands, symbols, function
    )
    translate, implemented = _RULES.get((name, op.is_float), (None, set()))
    if translate is None or not implemented.issuperset(modifiers):
        raise op.unsupported()
    code = translate(op)
    return f"if{symbols.read(instruction.guard, 'pred')}{{{code}}}" if instruction.guard else code


def rule(names: str, modifiers: str = "", *, floats: bool | None = None) -> Callable[[Rule], Rule]:
    """Register a rule for floating-point types, for all others, or by default for both."""

    def register(translate: Rule) -> Rule:
        for name in names.split():
            for is_float in (False, True) if floats is None else (floats,):
                _RULES[name, is_float] = translate, set(modifiers.split())
        return translate

    return register


def formula(name: str, template: str, modifiers: str = "", *, floats: bool | None = None) -> None:
    """Register an instruction whose operands and result all have the type in its opcode."""
    rule(name, modifiers, floats=floats)(lambda op: op.result(template.format(*op.sources())))


# Control flow

rule("ret", "uni")(lambda op: "return;")
rule("exit")(lambda op: "stop(Outcome::finished);")
rule("trap")(lambda op: "stop(Outcome::trapped);")
rule("bra", "uni")(lambda op: f"goto {op.symbols[op.operands[0]]};")


@rule("brx", "idx uni")
def _jump_through_table(op: Operation) -> str:
    targets = op.function.jump_tables[op.operands[1]]
    cases = "".join(f"case {i}:goto {op.symbols[label]};" for i, label in enumerate(targets))
    return f"switch({op.source(0, 'u32')}){{{cases}default:stop(Outcome::trapped);}}"


@rule("call", "uni")
def _call(op: Operation) -> str:
    callee, *prototype = [operand for operand in op.operands if not operand.startswith("(")]
    if prototype:  # Only indirect calls name one.
        raise op.unsupported()
    lists = [index for index, operand in enumerate(op.operands) if operand.startswith("(")]
    buffers = [op.symbols[name] for index in lists for name in op.elements(index)]
    return f"{op.symbols[callee]}({','.join(buffers)});"


# Moving data

_MEMORY_MODIFIERS = "global const local param v2 v4 volatile nc ca cg cs lu cv wb wt"


def _address(op: Operation, index: int, count: int) -> str:
    address = op.symbols.bits(op.operands[index].strip("[]"))
    if op.has("param"):
        return address
    return f"checked({address},{count * width(op.type) // 8})"


@rule("ld ldu", _MEMORY_MODIFIERS)
def _load(op: Operation) -> str:
    registers = op.elements(0)
    loads = (op.symbols.write(name, op.type, f"at[{i}]") for i, name in enumerate(registers))
    return f"{{auto at=({op.type}*){_address(op, 1, len(registers))};{''.join(loads)}}}"


@rule("st", _MEMORY_MODIFIERS)
def _store(op: Operation) -> str:
    values = op.elements(1)
    stores = (f"at[{i}]={op.symbols.read(value, op.type)};" for i, value in enumerate(values))
    return f"{{auto at=({op.type}*){_address(op, 0, len(values))};{''.join(stores)}}}"


# All state spaces share the host's addresses.
formula("cvta", "{0}", "to global const local param")


@rule("mov")
def _move(op: Operation) -> str:
    targets, parts = op.elements(0), op.elements(1)
    if len(targets) == len(parts) == 1:
        return op.symbols.write(targets[0], op.type, op.symbols.read(parts[0], op.type))
    bits = width(op.type) // max(len(targets), len(parts))
    if len(parts) > 1:
        shifted = (
            f"(u64){op.symbols.read(p, f'u{bits}')}<<{i * bits}" for i, p in enumerate(parts)
        )
        return op.result("|".join(shifted))
    writes = (op.symbols.write(t, f"u{bits}", f"whole>>{i * bits}") for i, t in enumerate(targets))
    return f"{{u64 whole={op.source(1)};{''.join(writes)}}}"


_ROUND_TO_INTEGER = {"rzi": "trunc", "rmi": "floor", "rpi": "ceil", "rni": "nearbyint"}


@rule("cvt", "rn ftz rzi rmi rpi rni")
def _convert(op: Operation) -> str:
    target, _ = op.types
    value = op.source(1)
    if rounding := op.choice(_ROUND_TO_INTEGER):
        value = f"__builtin_{rounding}({value})"
    if op.is_float and not target.startswith("f"):
        value = f"saturate<{target},{op.type}>({value})"
    return op.result(value, target)


# Arithmetic

formula("neg", "-{0}", "ftz")
formula("div", "quotient({0},{1})", floats=False)
formula("rem", "modulo({0},{1})", floats=False)
formula("abs", "{0}<0?-{0}:{0}", floats=False)
formula("min", "{0}<{1}?{0}:{1}", floats=False)
formula("max", "{0}>{1}?{0}:{1}", floats=False)
formula("mul", "{0}*{1}", "rn ftz", floats=True)
formula("div", "{0}/{1}", "rn ftz", floats=True)
formula("rcp", "1/{0}", "rn ftz", floats=True)
formula("sqrt", "__builtin_sqrt({0})", "rn ftz", floats=True)
formula("abs", "__builtin_fabs({0})", "ftz", floats=True)
formula("min", "float_min({0},{1})", "ftz", floats=True)
formula("max", "-float_min(-{0},-{1})", "ftz", floats=True)
formula("copysign", "__builtin_copysign({1},{0})", floats=True)  # PTX puts the sign first.

_DIRECTED_ROUNDING = {"rz": "FE_TOWARDZERO", "rm": "FE_DOWNWARD", "rp": "FE_UPWARD"}


@rule("add sub", "rn rz rm rp ftz", floats=True)
def _add_floats(op: Operation) -> str:
    left, right = op.sources()
    sign = "+" if op.name == "add" else "-"
    if direction := op.choice(_DIRECTED_ROUNDING):  # CUDA's `round` relies on it.
        return op.result(f"directed_sum({direction},{left},{sign}{right})")
    return op.result(f"{left}{sign}{right}")


@rule("fma mad", "rn ftz", floats=True)
def _fused_multiply_add(op: Operation) -> str:
    return op.result(f"__builtin_fma{'f' if op.type == 'f32' else ''}({','.join(op.sources())})")


@rule("mul mad", "lo hi wide", floats=False)
def _multiply_integers(op: Operation) -> str:
    bits = width(op.type)
    doubled = f"{op.type[0]}{2 * bits}"
    result_type = doubled if op.has("wide") else op.type
    value = f"({op.type if op.has('lo') else doubled}){op.source(1)}*{op.source(2)}"
    if op.has("hi"):
        value = f"({value}>>{bits})"
    if op.name == "mad":
        value += f"+{op.source(3, result_type)}"
    return op.result(value, result_type)


@rule("add sub addc subc", "cc", floats=False)
def _add_integers(op: Operation) -> str:
    sign = "+" if op.name.startswith("add") else "-"
    terms = [op.source(index, f"u{width(op.type)}") for index in (1, 2)]
    total = sign.join([*terms, "carry"] if op.name.endswith("c") else terms)
    if not op.has("cc"):
        return op.result(total)
    return f"{{u128 total=(u128){total};carry=total>>{width(op.type)}&1;{op.result('total')}}}"


# Bits

formula("and", "{0}&{1}", floats=False)
formula("or", "{0}|{1}", floats=False)
formula("xor", "{0}^{1}", floats=False)
formula("cnot", "!{0}", floats=False)
formula("brev", "reverse_bits({0})", floats=False)
formula("prmt", "permute_bytes({0},{1},{2})", floats=False)
formula("lop3", "look_up_bits({0},{1},{2},{3})", floats=False)
rule("not")(lambda op: op.result(("!" if op.type == "pred" else "~") + op.source(1)))
rule("popc")(lambda op: op.result(f"__builtin_popcountl({op.source(1)})", "u32"))
rule("clz")(lambda op: op.result(f"{width(op.type) - 1}-highest_bit({op.source(1)})", "u32"))


@rule("bfind", "shiftamt")
def _find_highest_bit(op: Operation) -> str:
    value = op.source(1)
    position = f"highest_bit({value}<0?~{value}:{value})"
    if op.has("shiftamt"):
        position = f"{position}<0?-1:{width(op.type) - 1}-{position}"
    return op.result(position, "u32")


@rule("shl shr")
def _shift(op: Operation) -> str:
    # PTX clamps the amount to the width; C++ leaves such shifts undefined.
    value, amount, bits = op.source(1), op.source(2, "u32"), width(op.type)
    operator = "<<" if op.name == "shl" else ">>"
    shifted_out = f"{value}>>{bits - 1}" if op.type.startswith("s") else "0"
    return op.result(f"{amount}<{bits}?{value}{operator}{amount}:{shifted_out}")


@rule("shf", "l r wrap clamp")
def _funnel_shift(op: Operation) -> str:
    low, high, amount = op.sources()
    amount = f"({amount}&31)" if op.has("wrap") else f"({amount}<32?{amount}:32)"
    joined = f"((u64){high}<<32|{low})"
    return op.result(f"{joined}<<{amount}>>32" if op.has("l") else f"{joined}>>{amount}")


@rule("bfe")
def _extract_field(op: Operation) -> str:
    return op.result(f"extract_field({op.source(1)},{op.source(2, 'u8')},{op.source(3, 'u8')})")


@rule("bfi")
def _insert_field(op: Operation) -> str:
    start, length = op.source(3, "u8"), op.source(4, "u8")
    return op.result(f"insert_field({op.source(1)},{op.source(2)},{start},{length})")


# Comparisons

_COMPARISONS = {
    "eq": "{0}=={1}",
    "ne": "{0}!={1}",
    "lt": "{0}<{1}",
    "le": "{0}<={1}",
    "gt": "{0}>{1}",
    "ge": "{0}>={1}",
}
_INTEGER_COMPARISONS = _COMPARISONS | {
    "lo": "{0}<{1}",
    "ls": "{0}<={1}",
    "hi": "{0}>{1}",
    "hs": "{0}>={1}",
}
# With a NaN, the plain forms are false (`ne` too, unlike C++) and the `u` forms are true.
_FLOAT_COMPARISONS = _COMPARISONS | {
    "ne": "__builtin_islessgreater({0},{1})",
    "equ": "!__builtin_islessgreater({0},{1})",
    "neu": "{0}!={1}",
    "ltu": "!({0}>={1})",
    "leu": "!({0}>{1})",
    "gtu": "!({0}<={1})",
    "geu": "!({0}<{1})",
    "num": "!__builtin_isunordered({0},{1})",
    "nan": "__builtin_isunordered({0},{1})",
}
_COMBINATIONS = {"and": "&", "or": "|", "xor": "^"}


@rule("setp set", " ".join([*_INTEGER_COMPARISONS, *_COMBINATIONS]), floats=False)
@rule("setp set", " ".join([*_FLOAT_COMPARISONS, *_COMBINATIONS, "ftz"]), floats=True)
def _compare(op: Operation) -> str:
    template = op.choice(_FLOAT_COMPARISONS if op.is_float else _INTEGER_COMPARISONS)
    holds = template.format(op.source(1), op.source(2))
    combine = op.choice(_COMBINATIONS)
    if op.name == "set":
        value = f"(({holds}){combine}{op.source(3, 'pred')})" if combine else f"({holds})"
        return op.result(value if op.types[0] == "f32" else f"-(int){value}", op.types[0])
    first, _, second = op.operands[0].partition("|")
    if not combine and not second:
        return op.result(holds, "pred")
    # Read everything first: a destination may also be the predicate combined with.
    other = op.source(3, "pred") if combine else "true"
    combine = combine or "&"
    writes = op.symbols.write(first, "pred", f"holds{combine}other")
    writes += op.symbols.write(second or "_", "pred", f"(!holds){combine}other")
    return f"{{bool holds={holds},other={other};{writes}}}"


rule("selp")(lambda op: op.result(f"{op.source(3, 'pred')}?{op.source(1)}:{op.source(2)}"))

_FLOAT_CLASSES = {
    "finite": "__builtin_isfinite",
    "infinite": "__builtin_isinf",
    "number": "!__builtin_isnan",
    "notanumber": "__builtin_isnan",
}


@rule("testp", " ".join(_FLOAT_CLASSES), floats=True)
def _classify(op: Operation) -> str:
    return op.result(f"{op.choice(_FLOAT_CLASSES)}({op.source(1)})", "pred")
