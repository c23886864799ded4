"""How far does the time average of an infinite-server queue fall short if it starts empty?

This is the study in section 2.3.2 of Dong's 2014 thesis. Each run lasts until its n-th arrival.
"""

import numpy as np

import gpusim as gs

RATE, RUNS = 100, 4000
service = gs.LogNormal(log_mean=-0.25, log_sd=0.5)
queue = gs.InfiniteServerQueue(arrivals=gs.Exponential(rate=RATE), service=service)
starts = gs.sample(queue, RUNS, outputs=["residual"], seed=1)["residual"]
generator = np.random.default_rng(1)


def shortfalls(arrivals, residuals):
    """Of one run, from empty and with these customers present at the start."""
    times = generator.exponential(1 / RATE, arrivals).cumsum()
    services = generator.lognormal(service.log_mean, service.log_sd, arrivals)
    end = times[-1]
    new, old = np.minimum(services, end - times).sum(), np.minimum(residuals, end).sum()
    return 1 - np.array([new, new + old]) / (end * RATE * service.mean)


print(f"{'arrivals':>8}{'empty start':>18}{'in theory':>12}{'exact start':>18}")
for arrivals in (600, 1000, 5000):
    runs = np.array([shortfalls(arrivals, residuals) for residuals in starts])
    halves = 1.96 * runs.std(axis=0) / np.sqrt(RUNS)
    empty, exact = (f"{m:.2%} ± {h:.2%}" for m, h in zip(runs.mean(axis=0), halves, strict=True))
    theory = RATE * (service.variance + service.mean**2) / (2 * service.mean * (arrivals - 2))
    print(f"{arrivals:>8}{empty:>18}{theory:>12.2%}{exact:>18}")
