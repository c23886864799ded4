"""Barrier and vanilla prices under jump diffusion, without simulation."""

import numpy as np
from scipy import linalg, stats


def merton(spot, strike, maturity, rate, volatility, jump_rate, log_mean, log_sd, sign=1):
    """The vanilla price with lognormal jumps, as a Poisson mixture of Black-Scholes prices."""
    jumps = np.arange(int(jump_rate * maturity * 3) + 60)
    drift = rate - volatility**2 / 2 - jump_rate * np.expm1(log_mean + log_sd**2 / 2)
    mean = np.log(spot / strike) + drift * maturity + jumps * log_mean
    sd = np.sqrt(volatility**2 * maturity + jumps * log_sd**2)
    prices = np.exp(mean + sd**2 / 2) * stats.norm.cdf(sign * (mean / sd + sd))
    prices -= stats.norm.cdf(sign * mean / sd)
    weights = stats.poisson.pmf(jumps, jump_rate * maturity)
    return sign * strike * np.exp(-rate * maturity) * weights @ prices


def knock_out(spot, strike, barrier, maturity, rate, volatility, jump_rate, log_mean, log_sd, sign):
    """By central differences in the log price, exact in time, with Richardson's extrapolation."""

    def on_grid(cells):
        step = np.log(spot / barrier) / cells  # Negative for a barrier above the spot.
        x = np.log(barrier) + step * np.arange(1, int(3 / abs(step)))
        drift = rate - volatility**2 / 2 - jump_rate * np.expm1(log_mean + log_sd**2 / 2)
        spread, push = volatility**2 / (2 * step**2), drift / (2 * step)
        generator = jump_rate * abs(step) * stats.norm.pdf(x - x[:, None], log_mean, log_sd)
        generator -= (2 * spread + jump_rate + rate) * np.eye(len(x))
        generator += (spread + push) * np.eye(len(x), k=1) + (spread - push) * np.eye(len(x), k=-1)
        within = x[:, None] + step * np.linspace(-0.495, 0.495, 100)
        payoff = np.maximum(sign * (np.exp(within) - strike), 0).mean(axis=1)
        return (linalg.expm(maturity * generator) @ payoff)[cells - 1]

    return (4 * on_grid(32) - on_grid(16)) / 3
