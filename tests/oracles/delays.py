"""Chances of delay in closed form, which hold for any number of servers. Mean service is 1."""

import numpy as np
from scipy import linalg, optimize, special

from tests.oracles.losses import erlang_b


def erlang_c(servers, offered):
    blocking = erlang_b(offered, servers)[-1]
    return blocking / (1 - offered / servers * (1 - blocking))


def erlang_a(servers, offered, mean_patience):
    present = np.arange(servers + int(50 * mean_patience * offered) + 100)
    line = np.maximum(present - servers, 0)
    rates = (np.minimum(present, servers) + line / mean_patience)[1:]
    chances = special.softmax(np.append(0, np.cumsum(np.log(offered / rates))))
    wait = chances @ line / offered
    return {"p_wait": chances[servers:].sum(), "wait": wait, "p_abandon": wait / mean_patience}


def takacs(transform, servers):
    """GI/M/c: the chance of waiting, and the wait's rate. `transform(s)` is E exp(-s gap)."""
    ratio = optimize.brentq(lambda x: transform(servers * (1 - x)) - x, 0, 1 - 1e-7, xtol=1e-15)
    j = np.arange(1, servers + 1)
    staying = transform(j)
    logs = np.cumsum(np.log((servers - j + 1) / j * (1 - staying) / staying))
    terms = (
        np.exp(logs) / (1 - staying) * (servers * (1 - staying) - j) / (servers * (1 - ratio) - j)
    )
    return 1 / (1 + (1 - ratio) * terms.sum()), servers * (1 - ratio)


def hyperexponential_quantile(rate, chances, rates, level):
    """Of the wait in M/H/1, which is a geometric sum of residual services, and so of phase type."""
    entry = rate * np.divide(chances, rates)
    phases = np.outer(rates, entry) - np.diag(rates)
    return optimize.brentq(lambda t: (entry @ linalg.expm(phases * t)).sum() - 1 + level, 0, 1e6)
