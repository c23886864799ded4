"""Whatever a job file, a unit or an expression says, it is understood or gets a ModelError."""

import json
import math
import tomllib
from contextlib import suppress
from pathlib import Path

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import gpusim as gs
from gpusim.jobs.files import parse_job
from gpusim.models.paths.expressions import FUNCTIONS
from gpusim.units import parse_rate, parse_time
from tests.strategies import places, replaced

pytestmark = [
    pytest.mark.filterwarnings("ignore::gpusim.GpusimWarning"),
    pytest.mark.parametrize("rounds", [100, pytest.param(2000, marks=pytest.mark.slow)]),
]

EXAMPLES = Path(__file__).parents[2] / "examples"
JOBS = [path.read_text() for path in sorted(EXAMPLES.glob("*.toml"))]
NUMBERS = ["0", "1", "2", "0.5", "-3", "1e-320", "1e-99", "1e99", "1e308", "1e999", "9" * 400]
ODD_CHARACTERS = "\0\\%²٣é\u2028"


def phrases(*words):
    return st.lists(st.sampled_from([*NUMBERS, *ODD_CHARACTERS, *words]), max_size=6).map("".join)


def read(content):
    """Logs are all one small file, whatever the job calls them."""
    with suppress(gs.ModelError):
        parse_job(content, "job.toml", lambda name: EXAMPLES / "synthetic_calls.csv")


def as_toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(assignments(value)) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(as_toml, value)) + "]"
    if isinstance(value, str | bool):
        return json.dumps(value, ensure_ascii=False)
    return str(value)


def assignments(table):
    return [f"{as_toml(key)} = {as_toml(value)}" for key, value in table.items()]


def test_times_and_rates(rounds):
    @settings(max_examples=rounds)
    @given(phrases(" ", "/", " per ", "s", "min", "weeks", "µs", "calls", ",", ".", "e"))
    @example("1" * 100_000)
    @example("1" + " " * 100_000 + "!")
    def run(text):
        for parse in (parse_time, parse_rate):
            with suppress(gs.ModelError):
                assert 0 <= parse(text) < math.inf

    run()


def test_expressions(rounds):
    well_formed = st.recursive(
        st.sampled_from([*NUMBERS, "x", "x", "t"]),
        lambda inner: (
            st.builds("({}){}({})".format, inner, st.sampled_from("+-*/^"), inner)
            | st.builds("{}({})".format, st.sampled_from(FUNCTIONS), inner)
            | st.builds("max({}, {})".format, inner, inner)
        ),
        max_leaves=5,
    )

    @settings(max_examples=rounds)
    @given(
        st.sampled_from(["drift", "diffusion", "payoff"]),
        well_formed | phrases(*"x()+-*/^,.[]'j ", "exp", " if ", "lambda"),
    )
    def run(name, text):
        with suppress(gs.ModelError):
            gs.SDE(**{"drift": "-x", "diffusion": 1, "start": 1, name: text})._sampler()

    run()


def test_job_files_with_a_slip_of_the_pen(rounds):
    @settings(max_examples=rounds)
    @given(st.sampled_from(JOBS), st.data())
    def run(job, data):
        at = data.draw(st.integers(0, len(job)))
        slip = data.draw(phrases(*'[]{}=,."\n').map(str.encode) | st.binary(max_size=3))
        read(job[:at].encode() + slip + job[at + data.draw(st.integers(0, 8)) :].encode())

    run()


def test_job_files_with_a_value_of_the_wrong_kind(rounds):
    words = st.sampled_from(["", "x", "3 min", "2/h", "dist", "file", "exponential", "self"])
    odd = st.sampled_from([True, 0, -1, 2, 0.5, 10**400, math.nan, math.inf])
    values = st.recursive(
        words | odd | st.dates() | st.times(),
        lambda inner: st.lists(inner, max_size=3) | st.dictionaries(words, inner, max_size=2),
        max_leaves=4,
    )

    @settings(max_examples=rounds)
    @given(st.sampled_from(JOBS).map(tomllib.loads), values, st.data())
    def run(tables, value, data):
        path = data.draw(st.sampled_from([path for path, _ in places(tables) if path]))
        read("\n".join(assignments(replaced(tables, path, value))).encode())

    run()
