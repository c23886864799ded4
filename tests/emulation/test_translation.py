"""Translated PTX against g++, and against the PTX manual's definitions written in Python."""

import ctypes
import itertools
import math
import re
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest

from . import UnsupportedPtxError, native
from .nvrtc import compile_to_ptx
from .ptx_module import load_kernels

REALS = [0.0, -0.0, 0.5, -2.5, 3.5, 1e-310, 2.0**31, -3e9, 2.0**63, 1e300, -math.inf, math.nan]
INTEGERS = [0, 1, 7, 31, 32, 33, 64, 0x9C3F, 2**31, 2**32 - 1, 2**63, 0xFEDCBA9876543210, 2**64 - 1]


def run(kernel, threads, *arrays):
    addresses = np.array([array.ctypes.data for array in arrays], "u8")
    arguments = addresses.ctypes.data + 8 * np.arange(len(arrays), dtype="u8")
    memory = [range(array.ctypes.data, array.ctypes.data + array.nbytes) for array in arrays]
    assert kernel.run((threads, 1, 1), (1, 1, 1), arguments.ctypes.data, memory) == 0


# NVRTC uses a different LLVM, with a different style of PTX, from compute_100 onwards.
@pytest.mark.parametrize("architecture", ["compute_80", "compute_100"])
def test_compiled_kernel_against_gcc(architecture):
    pytest.importorskip("cupy")
    source = Path(__file__).with_name("portable_kernel.hpp").read_text()
    rng = np.random.default_rng(2)
    reals = np.vstack([list(itertools.product(REALS, REALS)), rng.normal(0, 100, (500, 2))])
    integers = rng.integers(2**64, size=reals.shape, dtype="u8")
    expected, actual = np.zeros((2, len(reals), 16), "u8")

    pointers = [ctypes.c_void_p(array.ctypes.data) for array in (reals, integers, expected)]
    ctypes.CDLL(str(native.build_library(source))).run(*pointers, len(reals))
    ptx = compile_to_ptx(source, ("-std=c++17", "--fmad=false"), architecture)
    run(load_kernels(ptx)["run"], len(reals), reals, integers, actual)

    assert expected.any()
    np.testing.assert_array_equal(actual, expected)


def kernel_around(name, instructions):
    """A kernel that sets d from a, b and c. Each thread has a row of those four values."""
    return f"""
    .visible .entry {name}(.param .u64 rows) {{
      .reg .b64 row, a, b, c, d, e; .reg .pred p, q;
      ld.param.u64 row, [rows];
      mad.wide.u32 row, %ctaid.x, 32, row;
      ld.global.nc.v2.u64 {{a, b}}, [row];
      ld.global.u64 c, [row+16];
      mov.u64 d, 0;
      {instructions};
      st.global.u64 [row+24], d;
      ret;
    }}"""


def unsigned(x, bits=32):
    return x % 2**bits


def signed(x, bits=32):
    return (x + 2 ** (bits - 1)) % 2**bits - 2 ** (bits - 1)


def joined(low, high):
    return unsigned(high) << 32 | unsigned(low)


def extracted(a, start, length, bits, is_signed):
    start, length = start % 256, length % 256
    sign = a >> min(start + length - 1, bits - 1) & 1 if is_signed and length else 0
    field = (a >> start + i & 1 if i < length and start + i < bits else sign for i in range(bits))
    return sum(bit << i for i, bit in enumerate(field))


def inserted(a, b, start, length):
    mask = (2**length - 1) << start % 256
    return b & ~mask | a << start % 256 & mask


def permuted(a, b, selector):
    available = joined(a, b).to_bytes(8, "little")
    nibbles = [selector >> 4 * i & 15 for i in range(4)]
    picked = [255 * (available[n - 8] >> 7) if n > 7 else available[n] for n in nibbles]
    return int.from_bytes(bytes(picked), "little")


def saturated(x, rounding, low, high):
    if math.isnan(x):
        return (high - low + 1) // 2
    return rounding(min(max(x, low), high))


def sum_rounded_down(x, y):
    total = x + y
    if math.isfinite(total) and total > Fraction(x) + Fraction(y):
        return math.nextafter(total, -math.inf)
    return -(-x - y)  # An exact zero is negative when rounding down, unless both terms are +0.


def extreme(pick, x, y):
    numbers = [value for value in (x, y) if not math.isnan(value)]
    return pick(numbers, key=lambda value: (value, math.copysign(1, value)), default=math.nan)


# Instructions: (bits in the result, its definition).
INTEGER_CASES = {
    "mul.hi.u64 d,a,b": (64, lambda a, b, c: a * b >> 64),
    "mul.hi.s64 d,a,b": (64, lambda a, b, c: signed(a, 64) * signed(b, 64) >> 64),
    "mul.hi.u32 d,a,b": (32, lambda a, b, c: unsigned(a) * unsigned(b) >> 32),
    "mul.wide.u16 d,a,b": (32, lambda a, b, c: unsigned(a, 16) * unsigned(b, 16)),
    "mad.wide.s32 d,a,b,c": (64, lambda a, b, c: signed(a) * signed(b) + c),
    "add.cc.u64 e,a,b; addc.u64 d,c,0": (64, lambda a, b, c: c + (a + b >> 64)),
    "sub.cc.u32 e,a,b; subc.u32 d,c,0": (32, lambda a, b, c: c - (unsigned(a) < unsigned(b))),
    "div.s32 d,a,-1": (32, lambda a, b, c: -a),
    "abs.s16 d,a": (16, lambda a, b, c: abs(signed(a, 16))),
    "max.s32 d,a,b": (32, lambda a, b, c: max(signed(a), signed(b))),
    "cvt.s64.s8 d,a": (64, lambda a, b, c: signed(a, 8)),
    "cvt.u64.u16 d,a": (64, lambda a, b, c: unsigned(a, 16)),
    "shl.b32 d,a,b": (32, lambda a, b, c: a << min(unsigned(b), 32)),
    "shr.u64 d,a,b": (64, lambda a, b, c: a >> unsigned(b)),
    "shr.s16 d,a,b": (16, lambda a, b, c: signed(a, 16) >> unsigned(b)),
    "shf.l.wrap.b32 d,a,b,c": (32, lambda a, b, c: joined(a, b) << c % 32 >> 32),
    "shf.r.clamp.b32 d,a,b,c": (32, lambda a, b, c: joined(a, b) >> min(unsigned(c), 32)),
    "prmt.b32 d,a,b,c": (32, permuted),
    "bfe.s32 d,a,b,c": (32, lambda a, b, c: extracted(a, b, c, 32, True)),
    "bfe.u64 d,a,b,c": (64, lambda a, b, c: extracted(a, b, c, 64, False)),
    "bfi.b64 d,a,b,c,12": (64, lambda a, b, c: inserted(a, b, c, 12)),
    "clz.b32 d,a": (32, lambda a, b, c: 32 - unsigned(a).bit_length()),
    "clz.b64 d,a": (32, lambda a, b, c: 64 - a.bit_length()),
    "bfind.u32 d,a": (32, lambda a, b, c: unsigned(a).bit_length() - 1),
    "popc.b64 d,a": (32, lambda a, b, c: a.bit_count()),
    "brev.b64 d,a": (64, lambda a, b, c: int(f"{a:064b}"[::-1], 2)),
    "lop3.b32 d,a,b,c,0xCA": (32, lambda a, b, c: a & b | ~a & c),
    "mov.b64 {e,d},a; mov.b64 d,{d,e}": (64, lambda a, b, c: joined(a >> 32, a)),
    "set.lo.u32.u64 d,a,b": (32, lambda a, b, c: -(a < b)),
    "setp.ne.u64 p,c,0; setp.lt.and.u64 p|q,a,b,!p; selp.b64 d,1,0,p; @!q add.u64 d,d,2": (
        64,
        lambda a, b, c: (a < b and not c) + 2 * (not (a >= b and not c)),
    ),
    "and.b32 e,a,1; T: .branchtargets L0, L1; brx.idx e,T; L0: mov.u64 d,b; L1: add.u64 d,d,c": (
        64,
        lambda a, b, c: c if a % 2 else b + c,
    ),
    "st.global.u64 [row+24],a; exit": (64, lambda a, b, c: a),
}
FLOAT_CASES = {
    "cvt.rzi.s32.f64 d,a": (32, lambda x, y: saturated(x, math.trunc, -(2**31), 2**31 - 1)),
    "cvt.rni.s64.f64 d,a": (64, lambda x, y: saturated(x, round, -(2**63), 2**63 - 1)),
    "cvt.rpi.u64.f64 d,a": (64, lambda x, y: saturated(x, math.ceil, 0, 2**64 - 1)),
    "cvt.rmi.u16.f64 d,a": (16, lambda x, y: saturated(x, math.floor, 0, 2**16 - 1)),
    "add.rm.f64 d,a,b": (64, sum_rounded_down),
    "min.f64 d,a,b": (64, lambda x, y: extreme(min, x, y)),
    "max.f64 d,a,b": (64, lambda x, y: extreme(max, x, y)),
    "copysign.f64 d,a,b": (64, lambda x, y: math.copysign(y, x)),
    "setp.ne.f64 p,a,b; selp.u32 d,1,0,p": (32, lambda x, y: x < y or x > y),
    "setp.equ.f64 p,a,b; selp.u32 d,1,0,p": (32, lambda x, y: not (x < y or x > y)),
    "setp.leu.f64 p,a,b; selp.u32 d,1,0,p": (32, lambda x, y: x <= y or np.isnan([x, y]).any()),
    "testp.finite.f64 p,a; selp.u32 d,1,0,p": (32, lambda x, y: math.isfinite(x)),
}


@pytest.fixture(scope="module")
def kernels():
    cases = [*INTEGER_CASES, *FLOAT_CASES]
    loaded = load_kernels("".join(kernel_around(f"k{i}", case) for i, case in enumerate(cases)))
    return dict(zip(cases, loaded.values(), strict=True))


@pytest.mark.parametrize("case", INTEGER_CASES)
def test_integer_instruction_against_its_definition(kernels, case):
    bits, definition = INTEGER_CASES[case]
    inputs = list(itertools.product(INTEGERS, repeat=3))
    rows = np.array([(*values, 0) for values in inputs], "u8")
    run(kernels[case], len(rows), rows)
    actual = [unsigned(result, bits) for result in rows[:, 3].tolist()]
    assert actual == [unsigned(definition(*values), bits) for values in inputs]


@pytest.mark.parametrize("case", FLOAT_CASES)
def test_float_instruction_against_its_definition(kernels, case):
    bits, definition = FLOAT_CASES[case]
    inputs = list(itertools.product(REALS, repeat=2))
    rows = np.array([(*values, 0, 0) for values in inputs])
    run(kernels[case], len(rows), rows)
    for values, result in zip(inputs, rows[:, 3], strict=True):
        expected = definition(*values)
        if isinstance(expected, float):  # As text, so that -0 differs from 0 and NaN equals NaN.
            assert result.hex() == expected.hex(), values
        else:
            assert unsigned(int(result.view("u8")), bits) == unsigned(int(expected), bits), values


@pytest.mark.parametrize(
    ("text", "named"),
    [
        ("rcp.approx.ftz.f64 d,a", "rcp.approx.ftz.f64"),
        ("div.full.f32 d,a,b", "div.full.f32"),
        ("mul.rz.f64 d,a,b", "mul.rz.f64"),
        ("add.sat.s32 d,a,b", "add.sat.s32"),
        ("add.f16 d,a,b", "add.f16"),
        ("prmt.b32.f4e d,a,b,c", "prmt.b32.f4e"),
        ("atom.global.add.u64 d,[a],b", "atom.global.add.u64"),
        ("bar.sync 0", "bar.sync"),
        ("mov.u32 d,%laneid", "%laneid"),
        (".shared .b8 tile[8]", ".shared"),
    ],
)
def test_unsupported_ptx_is_named(text, named):
    with pytest.raises(UnsupportedPtxError, match=re.escape(named)):
        load_kernels(kernel_around("unsupported", text))


def test_simultaneous_builds_share_one_library(tmp_path, monkeypatch):
    monkeypatch.setattr(native, "cache_directory", lambda: tmp_path)

    def build(_):
        library = native.build_library('extern "C" int twice(int x) { return 2 * x; }')
        return library.stat().st_ino, ctypes.CDLL(str(library)).twice(4)

    with ThreadPoolExecutor(3) as threads:
        [(_, result)] = set(threads.map(build, range(3)))
    assert result == 8
