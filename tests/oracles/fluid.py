"""Fluid networks by forward simulation, and one modulated station by eigenvectors."""

import numba
import numpy as np
from scipy import linalg


def simulate(sources, speeds, routing, generator, events, seed):
    """Contents at the epochs of a uniformised clock, a row for each, after a tenth for warm-up.

    A source is (its rate in each state, its mean job at each station). Jobs are exponential.
    """
    arrivals = np.array([rates for rates, _ in sources], dtype=float).T
    means = np.array([means for _, means in sources], dtype=float)
    rates = np.hstack([arrivals, np.maximum(generator, 0)])
    arrays = rates.cumsum(axis=1), means, np.array(speeds, float), np.array(routing, float)
    return _run(*arrays, events + events // 10, np.random.default_rng(seed))[events // 10 :]


@numba.njit
def _run(thresholds, means, speeds, routing, events, random):
    """The output over a spell is the fixed point of output = min(capacity, content + inflow)."""
    size, clock, state = len(routing), thresholds.max(), 0
    contents, content, output = np.empty((events, size)), np.zeros(size), np.zeros(size)
    for n in range(events):
        spell = random.exponential(1 / clock)
        for i in range(size):
            output[i] = speeds[state, i] * spell
        for _ in range(25):
            for i in range(size):
                held = content[i]
                for j in range(size):
                    held += routing[j, i] * output[j]
                output[i] = min(output[i], held)
                contents[n, i] = held - output[i]
        u, event = random.random() * clock, 0
        while event < thresholds.shape[1] and u > thresholds[state, event]:
            event += 1
        for i in range(size):
            content[i] = contents[n, i]
            if event < len(means):
                content[i] += means[event, i] * random.exponential(1.0)
        if len(means) <= event < thresholds.shape[1]:
            state = event - len(means)
    return contents


def modulated_station(generator, rates, means, speeds):
    """F(y)[s] = P(content <= y, state s), for exponential jobs.

    Each jump becomes a rise of slope 1, in a state of its own. That fluid queue solves
    F' diag(slopes) = F Q, and is then conditioned on the original states.
    """
    count, ends = len(rates), np.diag(1 / np.array(means))
    chain = np.block([[np.array(generator) - np.diag(rates), np.diag(rates)], [ends, -ends]])
    slopes = np.concatenate([-np.array(speeds, float), np.ones(count)])
    law = linalg.null_space(chain.T)[:, 0]
    law /= law[:count].sum()
    values, vectors = linalg.eig((chain / slopes).T)
    decaying = values.real < -1e-9
    values, vectors = values[decaying], vectors[:, decaying]
    weights = linalg.solve(vectors[count:], -law[count:])  # A rising state is never at 0.

    def cdf(y):
        return (
            law[:count] + (np.exp(np.multiply.outer(y, values)) * weights @ vectors[:count].T).real
        )

    return cdf
