"""Laws and models, from the tame to the extreme, for property tests."""

import faulthandler
import sys
from contextlib import contextmanager, suppress
from unittest import mock

from hypothesis import HealthCheck, Phase, given, seed, settings
from hypothesis import strategies as st

import gpusim as gs
from gpusim.distributions import as_law
from gpusim.models import model_from_data
from gpusim.models.parts import coalescence

BRIEFLY = {"seed": 1, "backend": "cpu", "workers": 1, "work_limit": 300_000}


def spanning(low, high):
    """Numbers from 10^low to 10^high."""
    return st.floats(low, high).map(lambda power: 10**power)


def _empirical(values, mean):
    return gs.Empirical(values=[value * mean * len(values) / sum(values) for value in values])


def _weibull(shape, mean):
    return gs.Weibull(shape=shape, scale=mean / gs.Weibull(shape=shape, scale=1).mean)


def _two_phases(chance, mean):
    rates = [2 * chance / mean, 2 * (1 - chance) / mean]
    return gs.HyperExponential(probabilities=[chance, 1 - chance], rates=rates)


def laws(mean):
    """Laws of every family with this mean."""
    return st.one_of(
        st.just(gs.Exponential(mean=mean)),
        st.just(gs.Deterministic(value=mean)),
        spanning(-2, 5).map(lambda shape: gs.Gamma(shape=shape, mean=mean)),
        spanning(-5, 1.5).map(lambda cv: gs.LogNormal(mean=mean, sd=cv * mean)),
        spanning(-6, 0).map(lambda w: gs.Uniform(low=mean * (1 - w), high=mean * (1 + w))),
        spanning(-1, 3).map(lambda shape: _weibull(shape, mean)),
        spanning(-2, 3).map(lambda x: gs.Pareto(shape=1 + x, scale=mean * x / (1 + x))),
        spanning(-2, 3).map(lambda x: gs.Lomax(shape=1 + x, scale=mean * x)),
        spanning(-5, -0.3).map(lambda chance: _two_phases(chance, mean)),
        st.lists(st.sampled_from([0, 0, 1, 2, 3, 1000]), min_size=1, max_size=6)
        .filter(any)
        .map(lambda values: _empirical(values, mean)),
    )


def numbers_near(value):
    """Mostly of the order of `value`, and sometimes at the ends of what is accepted."""
    edges = st.sampled_from([0, 1, 2, -value, 1 - 1e-12, 1e-100, 1e-29, 1e-9, 1e9, 1e29, 1e100])
    factors = spanning(-1, 1) | spanning(-6, 6)
    scaled = factors.map(lambda factor: factor * (value or 1))
    return st.one_of(scaled, scaled.map(round), edges)


def places(data, path=()):
    """The path to every value within plain data, and that value."""
    yield path, data
    if isinstance(data, dict | list):
        for key, item in data.items() if isinstance(data, dict) else enumerate(data):
            yield from places(item, (*path, key))


def replaced(data, path, value):
    key, *rest = path
    copy = data.copy()
    copy[key] = replaced(data[key], rest, value) if rest else value
    return copy


def _is_law(value):
    return isinstance(value, dict) and "dist" in value


def _is_number(value):
    return isinstance(value, int | float) and not isinstance(value, bool)


@st.composite
def variations(draw, model):
    """The data of `model` with other laws, in another unit of time, and a few other numbers."""
    data = model._to_data()
    unit = draw(st.sampled_from([1, 1, 1, 1e-27, 1e27]))
    for path, value in places(data):
        if _is_law(value) and (unit != 1 or draw(st.booleans())):
            mean = unit * min(as_law(value).mean, 100) * draw(st.just(1) | spanning(-2, 1))
            with suppress(gs.ModelError):
                data = replaced(data, path, draw(laws(mean))._to_data())
    defaults = {name: field.default for name, field in type(model).model_fields.items()}
    numbers = [(path, value) for path, value in places(defaults | data) if _is_number(value)]
    for path, value in draw(st.lists(st.sampled_from(numbers), max_size=3)) if numbers else ():
        data = replaced(data, path, draw(numbers_near(value)))
    return data


@contextmanager
def _brief():
    """Shortens the trials of a coupling, whose own limit takes seconds to reach. A hang ends the
    process with a traceback, since a kernel that hangs cannot be interrupted."""
    faulthandler.dump_traceback_later(300, exit=True, file=sys.__stderr__)
    try:
        with mock.patch.object(coalescence, "_MOST_STEPS", BRIEFLY["work_limit"]):
            yield
    finally:
        faulthandler.cancel_dump_traceback_later()
        coalescence._trial_work.cache_clear()


def over_variations(model, rounds, function):
    """What `function` returns for each variation of `model` that is not refused."""
    returned = []

    @seed(repr(model))
    @settings(max_examples=rounds, phases=[Phase.generate], suppress_health_check=list(HealthCheck))
    @given(variations(model))
    def run(data):
        with _brief(), suppress(gs.GpusimError):
            returned.append(function(model_from_data(data)))

    run()
    return returned
