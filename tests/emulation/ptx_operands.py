"""Express PTX operands in C++.

Every register is a `u64` holding raw bits. An instruction reads it as the type in its opcode and
writes it back extended to 64 bits, so the declared types of registers never matter. Conversions
are casts, not function calls, which keeps compilation quick.
"""

import re

from .ptx_parser import NAME, UnsupportedPtxError

_THREAD_POSITION = re.compile(r"%(n?tid|n?ctaid)\.([xyz])")
_INTEGER = re.compile(r"(-?(?:0[xX][0-9a-fA-F]+|0|[1-9]\d*))U?")
_FLOAT_BITS = re.compile(r"0[dD]([0-9a-fA-F]{16})|0[fF]([0-9a-fA-F]{8})")


def width(ptx_type: str) -> int:
    return 1 if ptx_type == "pred" else int(ptx_type[1:])


class Symbols:
    """C++ identifiers for PTX names.

    They are numbered, because NVRTC mixes the name of a temporary file into internal symbols,
    which would defeat the cache of compiled libraries.
    """

    def __init__(self) -> None:
        self._identifiers: dict[str, str] = {}

    def declare(self, name: str) -> str:
        return self._identifiers.setdefault(name, f"v{len(self._identifiers)}")

    def __getitem__(self, name: str) -> str:
        if name not in self._identifiers:
            raise UnsupportedPtxError(f"PTX operand `{name}`")
        return self._identifiers[name]

    def bits(self, operand: str) -> str:
        """The raw bits of a register or literal, or the address of a variable."""
        if operand in self._identifiers:
            return f"(u64){self[operand]}"
        if match := _FLOAT_BITS.fullmatch(operand):
            return f"0x{match[1] or match[2]}ul"
        if match := _INTEGER.fullmatch(operand):
            return f"{int(match[1], 0) % 2**64}ul"
        if match := _THREAD_POSITION.fullmatch(operand):
            return f"(u64){match[1]}.{match[2]}"
        if operand == "%clock64":
            return "cycles"
        if match := re.fullmatch(rf"generic\(({NAME})\)", operand):
            return self.bits(match[1])
        if "+" in operand:
            return f"({'+'.join(map(self.bits, operand.split('+')))})"
        raise UnsupportedPtxError(f"PTX operand `{operand}`")

    def read(self, operand: str, ptx_type: str) -> str:
        if ptx_type == "pred":
            comparison = "==" if operand.startswith("!") else "!="
            return f"({self.bits(operand.lstrip('!'))}{comparison}0)"
        bits = self.bits(operand)
        if not ptx_type.startswith("f"):
            return f"({ptx_type}){bits}"
        # A numeric literal of another type would need converting, not reinterpreting.
        literal_prefix = "0d" if ptx_type == "f64" else "0f"
        if operand[0] in "-0123456789" and not operand.lower().startswith(literal_prefix):
            raise UnsupportedPtxError(f"PTX literal `{operand}` used as {ptx_type}")
        return f"__builtin_bit_cast({ptx_type},(u{width(ptx_type)}){bits})"

    def write(self, register: str, ptx_type: str, value: str) -> str:
        if register == "_":
            return ""
        value = f"({ptx_type})({value})"
        if ptx_type.startswith("f"):
            value = f"__builtin_bit_cast(u{width(ptx_type)},{value})"
        return f"{self[register]}={value};"
