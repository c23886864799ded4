"""Valid laws, from the tame to the extreme, for property tests."""

from hypothesis import strategies as st

import gpusim as gs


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
