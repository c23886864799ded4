"""The customer-driven and agent-driven variants: cuda_kernels/slowdown/slowdown.hpp."""

import math

import numpy as np

from gpusim.backends.kernel import Kernel
from gpusim.backends.layout import pack
from gpusim.models.slowdown.chain import Chain

_RATE_CELLS = 8192


def kernel(chain: Chain, lag: float, horizon: float, steps: int) -> Kernel:
    """With no lag, the congestion is the customer's own wait."""
    servers, base = chain.servers, float(chain.service_rate(0))
    bend = 1.0 if lag else 1 / base
    shares = np.minimum(np.arange(_RATE_CELLS + 2), _RATE_CELLS - 0.5) / _RATE_CELLS
    # Nobody waits for 40 mean patiences, and no line is twice what abandonment alone would allow.
    reach = (2 * chain.arrival_rate / servers if lag else 40) / chain.patience_rate + 10 * bend
    rates = chain.service_rate(np.minimum(bend * shares / (1 - shares), reach))
    slowest = float(rates.min())
    line = max(
        (chain.arrival_rate - servers * slowest) / chain.patience_rate, 3 * math.sqrt(servers)
    )
    parameters = {
        "servers": servers,
        "arrival_rate": chain.arrival_rate,
        "patience_rate": chain.patience_rate,
        "rates": rates,
        "bend": bend,
        "fastest": rates.max(),
        "lag": lag,
        "horizon": horizon,
        "steps": steps,
        "starts": [
            {"busy": min(round(chain.arrival_rate / base), servers), "waiting": 0, "rate": base},
            {"busy": servers, "waiting": min(math.ceil(line), 2**62), "rate": slowest},
        ],
    }
    columns: dict[str, tuple[int, ...]] = dict.fromkeys(("p_wait", "p_abandon", "in_system"), (2,))
    events = 2 * chain.arrival_rate + (rates.max() - slowest) * servers
    return Kernel(
        "slowdown",
        pack("SlowdownParameters", parameters),
        columns | ({"in_system_path": (2, steps)} if steps else {}),
        expected_work=line + 2 * horizon * (events if lag else chain.arrival_rate),
        scratch=int(64 * servers + 16 * steps + 64 * events * min(lag, horizon)) + 4096,
    )
