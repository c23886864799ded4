"""Each law, and each form of it that a kernel draws, against SciPy."""

import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import gpusim as gs
from gpusim import backends
from gpusim.distributions import as_law
from gpusim.distributions.recipe import alias_table
from gpusim.estimators.selfcheck import variates_kernel
from tests.assertions import assert_cdf, assert_mean, assert_pmf
from tests.oracles import laws

SCIPY = {
    gs.Exponential(mean=2): stats.expon(scale=2),
    gs.Gamma(shape=0.4, rate=2): stats.gamma(0.4, scale=0.5),
    gs.Gamma(shape=2.5, mean=5): stats.gamma(2.5, scale=2),
    gs.Erlang(shape=3, rate=2): stats.erlang(3, scale=0.5),
    gs.LogNormal(log_mean=0, log_sd=0.75): stats.lognorm(0.75),
    gs.Uniform(low=1, high=4): stats.uniform(1, 3),
    gs.Weibull(shape=0.7, scale=2): stats.weibull_min(0.7, scale=2),
    gs.Weibull(shape=3, scale=2): stats.weibull_min(3, 0, 2),
    gs.Pareto(shape=3.5, scale=2): stats.pareto(b=3.5, scale=2),
    gs.Lomax(shape=4.5, scale=2): stats.lomax(4.5, scale=2),
}
ORACLES = {law: laws.continuous(frozen) for law, frozen in SCIPY.items()} | {
    gs.HyperExponential(probabilities=[0.7, 0, 0.3], rates=[3, 0.01, 0.5]): laws.hyperexponential(
        [0.7, 0.3], [3, 0.5]
    ),
    gs.Empirical(values=[3, 0, 1, 3, 9], weights=[1, 2, 4, 3, 0]): laws.discrete(
        [0, 1, 3], [0.2, 0.4, 0.4]
    ),
    gs.Deterministic(value=2): laws.discrete([2]),
}
every_law = pytest.mark.parametrize("law", ORACLES, ids=repr)


def draw(recipe, size=200_000):
    kernel = variates_kernel([recipe] * 100)
    return backends.select("cpu").run(kernel, 1, range(size // 100)).columns()["laws"].ravel()


def expect(law, function):
    return ORACLES[law].weights @ function(ORACLES[law].nodes)


def assert_weighted(values, law, weight):
    """`values` follow the law weighted by `weight`, judged by its Laplace transform."""
    rates = np.array([0.1, 0.5, 2, 8, 32]) / law.mean
    truths = [expect(law, lambda x, s=s: weight(x) * np.exp(-s * x)) for s in rates]
    assert_mean(np.exp(-values[:, None] * rates), np.array(truths) / expect(law, weight))


@every_law
def test_moments_and_transforms(law):
    moments = law.mean, law.variance + law.mean**2, law._third_moment
    assert moments == pytest.approx([expect(law, lambda x, k=k: x**k) for k in (1, 2, 3)], rel=1e-6)
    for s in (-3, -0.01, *[0.2] * law._light_tailed):
        transform = expect(law, lambda x, s=s: np.exp(s * x))
        assert law._log_mgf(s) == pytest.approx(np.log(transform), abs=1e-11)


@pytest.mark.parametrize("law", SCIPY, ids=repr)
def test_limited_means_and_whole_laws(law):
    frozen, cut = SCIPY[law], 1.2 * law.mean
    truth = frozen.expect(lambda x: x, ub=cut, epsabs=1e-13) + cut * frozen.sf(cut)
    assert law._limited_mean(cut) == pytest.approx(truth, rel=1e-10)
    values = draw(law._recipe(), 400_000)
    assert_cdf(values, frozen.cdf)
    # Cells that halve towards the upper end see a wrong tail, which Kolmogorov's test would not.
    survival = 0.5 ** np.arange(14)
    assert_pmf(np.searchsorted(frozen.isf(survival[1:]), values), -np.diff(survival))


@every_law
def test_plain_size_biased_and_tilted_draws(law):
    assert_weighted(draw(law._recipe()), law, np.ones_like)
    assert_weighted(draw(law._size_biased()), law, lambda x: x)
    for s in (-0.7, *[0.2] * law._light_tailed):
        assert_weighted(draw(law._tilted(s)), law, lambda x, s=s: np.exp(s * x))


@given(
    st.lists(st.floats(0, 1) | st.sampled_from([0, 1, 0.5]), min_size=1, max_size=40).filter(any)
)
def test_an_alias_table_holds_its_weights(weights):
    weights = np.array(weights) / max(weights)
    threshold, value, alias = alias_table(np.arange(len(weights), dtype=float), weights).T
    own = threshold.clip(0, 1)
    held = np.bincount(np.r_[value, alias].astype(int), np.r_[own, 1 - own]) / len(weights)
    np.testing.assert_allclose(held, weights / weights.sum(), atol=1e-13)


@pytest.mark.parametrize("law", SCIPY, ids=repr)
def test_a_frozen_scipy_law_is_accepted(law):
    converted = as_law(SCIPY[law])
    assert type(converted) is type(law)
    assert (converted.mean, converted.variance) == pytest.approx((law.mean, law.variance))


@every_law
def test_laws_are_immutable_and_travel(law):
    assert pickle.loads(pickle.dumps(law)) == law == as_law(law._to_data())
    with pytest.raises(ValueError, match="frozen"):
        setattr(law, next(iter(law._given())), 1)


def test_an_empirical_law_keeps_its_own_copy():
    values = np.array([1.0, 3.0])
    law = gs.Empirical(values=values)
    values[0] = 100
    assert law.mean == 2


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: gs.Exponential(2), "keywords only.*rate, mean"),
        (lambda: gs.Exponential(), "either rate, or mean; it got neither"),
        (lambda: gs.Exponential(rate=1, mean=1), "it got mean and rate"),
        (lambda: gs.Exponential(rate=float("nan")), "rate must be a positive.*not nan"),
        (lambda: gs.Exponential(mean=-1), "mean must be a positive.*not -1"),
        (lambda: gs.Exponential(mean=True), "not True"),
        (lambda: gs.Exponential(maen=1), "Did you mean 'mean'"),
        (lambda: gs.Erlang(shape=2.5, rate=1), "whole number"),
        (lambda: gs.LogNormal(mean=1, log_sd=1), "mean and sd, or log_mean and log_sd"),
        (lambda: gs.Uniform(low=2, high=2), "low below high"),
        (lambda: gs.Weibull(shape=1), "needs scale"),
        (lambda: gs.Lomax(shape=1e17, scale=1e17), "shape must be from 0.05 to 1e7"),
        (lambda: gs.HyperExponential(probabilities=[0.5, 0.4], rates=[1, 2]), "sum to 1, not 0.9"),
        (lambda: gs.HyperExponential(probabilities=[1], rates=[1, 2]), "one of each"),
        (lambda: gs.Empirical(values=[]), "one or more numbers"),
        (lambda: gs.Empirical(values=[1, -2]), "item 1 is -2"),
        (lambda: gs.Empirical(values=[1, np.nan]), "item 1 is nan"),
        (lambda: gs.Empirical(values=[1], weights=[0]), "all 0"),
        (lambda: gs.Queue(arrivals=gs.Exponential(rate=1e40), service=stats.expon()), "1e-30 to"),
        (lambda: gs.Queue(arrivals=stats.expon(scale=1e31), service=stats.expon()), "another unit"),
        (lambda: as_law(stats.norm()), "norm is not supported"),
        (lambda: as_law(stats.expon(loc=1)), "loc=1"),
        (lambda: as_law({"dist": "expo"}), "Did you mean 'exponential'"),
    ],
)
def test_bad_parameters(build, message):
    with pytest.raises(gs.ModelError, match=message):
        build()
