"""Split PTX text into variables, functions and statements, without interpreting instructions."""

import math
import re
from dataclasses import dataclass, field


class UnsupportedPtxError(NotImplementedError):
    """The PTX uses something that the translator cannot reproduce exactly."""


@dataclass(frozen=True)
class Variable:
    """A parameter, a local array or a module-level table."""

    space: str
    type: str
    name: str
    count: int
    initial_values: tuple[str, ...]

    @property
    def size(self) -> int:
        return self.count * int(self.type[1:]) // 8


@dataclass(frozen=True)
class Instruction:
    guard: str | None
    opcode: str
    operands: tuple[str, ...]


@dataclass(frozen=True)
class Registers:
    names: tuple[str, ...]


@dataclass(frozen=True)
class Label:
    name: str


@dataclass(frozen=True)
class Brace:
    """The start or end of a nested scope."""

    text: str


@dataclass(frozen=True)
class Probe:
    """C++ that watches the program. Each {} stands for the bits of an operand."""

    code: str
    operands: tuple[str, ...] = ()


Statement = Instruction | Registers | Variable | Label | Brace | Probe


@dataclass
class Function:
    name: str
    is_kernel: bool
    results: list[Variable]
    parameters: list[Variable]
    max_threads: int | None
    body: list[Statement] = field(default_factory=list)
    jump_tables: dict[str, list[str]] = field(default_factory=dict)


@dataclass
class Module:
    variables: list[Variable] = field(default_factory=list)
    functions: list[Function] = field(default_factory=list)


NAME = r"[A-Za-z_$%][\w$]*"
_WITHOUT_EFFECT = re.compile(
    r'//.*|/\*(?s:.*?)\*/|\.pragma\s+"[^;]*;|^\s*\.(?:version|target|address_size|file|loc)\b.*',
    re.MULTILINE,
)
_LINKAGE = r"(?:\.(?:visible|weak)\s+)?"
_FUNCTION = re.compile(
    rf"\s*{_LINKAGE}\.(?P<kind>entry|func)\s*(?:\((?P<results>[^)]*)\))?\s*(?P<name>{NAME})\s*"
    r"(?:\((?P<parameters>[^)]*)\))?(?P<directives>[^{;]*)(?P<end>[{;])"
)
_VARIABLE = re.compile(
    rf"{_LINKAGE}\.(?P<space>global|const|local|param)\s+(?:\.align\s+\d+\s+)?"
    r"\.(?P<type>[bus](?:8|16|32|64)|f32|f64)\s+(?:\.ptr\s+(?:\.global\s+)?\.align\s+\d+\s+)?"
    rf"(?P<name>{NAME})(?:\[(?P<count>\d+)\])?(?:\s*=\s*\{{?(?P<values>[^{{}}]*)\}}?)?"
)
_STATEMENT = re.compile(
    rf"\s*(?:(?P<brace>[{{}}])|(?P<table>{NAME})\s*:\s*\.branchtargets(?P<targets>[^;]*);"
    rf"|(?P<label>{NAME})\s*:(?!:)|(?P<text>[^;]*);)"
)
_INSTRUCTION = re.compile(r"(?:@(\S+)\s+)?([a-z][\w.:]*)\s*(.*)", re.DOTALL)
_REGISTERS = re.compile(r"\.reg\s*\.(?:pred|[busf](?:8|16|32|64))\s+(.*)", re.DOTALL)


def split_list(text: str) -> list[str]:
    """Split at commas, keeping each `{vector}` and `(argument list)` whole."""
    return re.findall(r"\{[^}]*\}|\([^)]*\)|[^,]+", "".join(text.split()))


def parse(ptx: str) -> Module:
    text = _WITHOUT_EFFECT.sub("", ptx).rstrip("\0 \t\n")
    module = Module()
    position = 0
    while position < len(text):
        if header := _FUNCTION.match(text, position):
            position = header.end()
            if header["end"] == "{":  # Otherwise it is only a prototype.
                function = _parse_header(header)
                position = _parse_body(text, position, function)
                module.functions.append(function)
        else:
            declaration = text[position:].partition(";")[0]
            module.variables.append(_parse_variable(declaration))
            position += len(declaration) + 1
    return module


def _parse_variable(declaration: str) -> Variable:
    match = _VARIABLE.fullmatch(declaration.strip())
    if not match:
        raise UnsupportedPtxError(f"PTX declaration `{' '.join(declaration.split())[:200]}`")
    values = tuple(split_list(match["values"] or ""))
    return Variable(match["space"], match["type"], match["name"], int(match["count"] or 1), values)


def _parse_header(header: re.Match) -> Function:
    def variables(group: str) -> list[Variable]:
        return [_parse_variable(item) for item in (header[group] or "").split(",") if item.strip()]

    bounds = re.search(r"\.maxntid([\d,\s]+)", header["directives"])
    return Function(
        name=header["name"],
        is_kernel=header["kind"] == "entry",
        results=variables("results"),
        parameters=variables("parameters"),
        max_threads=math.prod(map(int, split_list(bounds[1]))) if bounds else None,
    )


def _parse_body(text: str, position: int, function: Function) -> int:
    """Fill in the function's statements and return the position after its closing brace."""
    depth = 1
    while match := _STATEMENT.match(text, position):
        position = match.end()
        if match["brace"]:
            depth += 1 if match["brace"] == "{" else -1
            if depth == 0:
                return position
            function.body.append(Brace(match["brace"]))
        elif match["table"]:
            function.jump_tables[match["table"]] = split_list(match["targets"])
        elif match["label"]:
            function.body.append(Label(match["label"]))
        elif registers := _REGISTERS.fullmatch(match["text"]):
            names = [name for item in split_list(registers[1]) for name in _expand(item)]
            function.body.append(Registers(tuple(names)))
        elif instruction := _INSTRUCTION.fullmatch(match["text"]):
            guard, opcode, operands = instruction.groups()
            function.body.append(Instruction(guard, opcode, tuple(split_list(operands))))
        elif match["text"]:
            function.body.append(_parse_variable(match["text"]))
    raise UnsupportedPtxError(f"the body of {function.name} does not end")


def _expand(registers: str) -> list[str]:
    prefix, _, count = registers.rstrip(">").partition("<")
    return [f"{prefix}{index}" for index in range(int(count))] if count else [prefix]
