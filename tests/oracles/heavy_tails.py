"""Heavy-tailed laws of mean 1, and the work that they leave at a single server."""

import numpy as np
from scipy import integrate, stats

import gpusim as gs

HEAVY_TAILS = {
    "lognormal": (gs.LogNormal(log_mean=-0.5, log_sd=1), stats.lognorm(1, scale=np.exp(-0.5))),
    "weibull": (gs.Weibull(shape=0.5, scale=0.5), stats.weibull_min(0.5, scale=0.5)),
    "pareto": (gs.Pareto(shape=2.5, scale=0.6), stats.pareto(2.5, scale=0.6)),
    "lomax": (gs.Lomax(shape=3, scale=2), stats.lomax(3, scale=2)),
}


def workload_cdf(load, law, step=0.002, size=2**18):
    """Pollaczek and Khinchine's geometric sum of excesses, on a grid, by Fourier transform."""
    edges = np.append(0, step * (np.arange(size) + 0.5))
    excess = np.diff(integrate.cumulative_simpson(law.sf(edges), x=edges, initial=0)) / law.mean()
    damping = np.exp(-20 * np.arange(size) / size)  # It keeps the tail from wrapping round.
    masses = np.fft.irfft((1 - load) / (1 - load * np.fft.rfft(excess * damping))) / damping
    below = np.append(1 - load, masses.cumsum())
    return lambda x: np.interp(x, edges, below, left=0)
