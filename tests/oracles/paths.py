"""Closed forms for Brownian motion and its reflection, and a plain reflection map."""

import numpy as np
from scipy.stats import norm

from tests.assertions import SIGNIFICANCE


def assert_cdf_within(values, errors, cdf):
    """Some values within `errors` of these follow `cdf`, by Kolmogorov's test on each side."""
    count = len(values)
    allowed = np.sqrt(np.log(2 / SIGNIFICANCE) / (2 * count))
    ranks = np.arange(count) / count
    assert np.max(cdf(np.sort(values - errors)) - ranks) < allowed
    assert np.max(ranks + 1 / count - cdf(np.sort(values + errors))) < allowed


def walk_maximum(steps):
    """The mean of the greatest of W(k / steps), by Spitzer's identity."""
    return np.sum(1 / np.sqrt(2 * np.pi * steps * np.arange(1, steps + 1)))


def reflected_cdf(start, drift, variance, time):
    """Harrison, "Brownian motion and stochastic flow systems"."""
    spread = np.sqrt(variance * time)

    def cdf(y):
        y = np.maximum(y, 0)
        mirrored = np.exp(2 * drift * y / variance) * norm.cdf((-y - start - drift * time) / spread)
        return norm.cdf((y - start - drift * time) / spread) - mirrored

    return cdf


def reflected(free, matrix):
    """Harrison and Reiman's fixed point for the pushes, with a row for each time."""
    others = np.eye(len(matrix)) - matrix / np.diag(matrix)
    pushes = np.zeros_like(free)
    for _ in range(400):
        pushes = np.maximum.accumulate(np.maximum(pushes @ others.T - free, 0))
    return free + pushes - pushes @ others.T


def symmetric(size, push, correlation):
    """The keywords of a symmetric motion, and its mean by the basic adjoint relationship."""
    keywords = {
        "drift": [-1] * size,
        "covariance": (1 - correlation) * np.eye(size) + correlation,
        "reflection": (1 + push) * np.eye(size) - push,
    }
    return keywords, (1 - (size - 2) * push + (size - 1) * push * correlation) / (2 * (1 + push))


def ten_in_series():
    """The keywords for ten queues in series, as inferred for Chen's Table 5.2, and the services."""
    services = np.array([0.9, *[0.6] * 8, 0.9])
    variabilities = np.array([0, 8, *[1] * 9])
    between = np.diag(variabilities[1:-1], 1)
    keywords = {
        "drift": -np.diff([1, *1 / services]),
        "covariance": np.diag(variabilities[:-1] + variabilities[1:]) - between - between.T,
        "reflection": np.eye(10) - np.eye(10, k=-1),
    }
    return keywords, services
