"""Small networks with closed forms, which between them reach every part of the kernel."""

import math
from collections.abc import Iterator
from typing import Any

from gpusim.distributions import Deterministic, Erlang, Exponential, Uniform

Case = tuple[str, dict[str, Any], dict[str, Any]]


def _mean(mean: float) -> Exponential:
    return Exponential(mean=mean)


def cases() -> Iterator[Case]:
    # Both stations see the rate 1, and processor sharing is insensitive to its law.
    steps = {
        "desk": {"service": _mean(0.4), "then": "processor"},
        "processor": {"service": Deterministic(value=0.5), "then": {"desk": 0.25}},
    }
    yield (
        "network with feedback and a shared processor",
        {
            "stations": {"desk": {"discipline": "random"}, "processor": {"discipline": "sharing"}},
            "classes": {"jobs": {"arrivals": _mean(4 / 3), "steps": steps}},
        },
        {"in_system": [2 / 3, 1.0], "sojourn[jobs]": 20 / 9},
    )

    # The preemptive-resume formula, at loads of 0.3 and 0.2.
    laws = {"urgent": Erlang(shape=2, mean=0.6), "routine": Uniform(low=0.1, high=0.7)}
    residuals = [(law.variance + law.mean**2) / 4 for law in laws.values()]
    classes = {
        name: {"arrivals": _mean(2), "priority": at, "steps": {"doctor": {"service": law}}}
        for at, (name, law) in enumerate(laws.items())
    }
    yield (
        "network with preemption",
        {"stations": {"doctor": {"discipline": "preemptive"}}, "classes": classes},
        {"sojourn": [0.6 + residuals[0] / 0.7, 0.4 / 0.7 + sum(residuals) / (0.7 * 0.5)]},
    )

    # Three customers, and no room at the second server. Its chain has three equally likely states.
    steps = {"first": {"service": _mean(1), "then": "second"}, "second": {"service": _mean(1)}}
    yield (
        "closed network with blocking",
        {
            "stations": {"first": {}, "second": {"waiting_room": 0, "when_full": "block"}},
            "classes": {"parts": {"population": 3, "steps": steps}},
        },
        {"sojourn[parts]": 4.5, "p_blocked[first]": 0.5},
    )

    # Patience as long as service makes the number present that of infinite servers, whoever serves.
    def call(*order: str) -> dict[str, Any]:
        return {"service": dict.fromkeys(order, _mean(1)), "patience": _mean(1), "wait_limit": 0}

    calls = {"arrivals": _mean(0.5), "start": {"of": ["a", "b"]}}
    yield (
        "network with skills, patience and the shortest line",
        {
            "stations": {"east": {"discipline": "lifo"}, "west": {}},
            "classes": {
                "calls": calls | {"steps": {"a": call("east", "west"), "b": call("west", "east")}}
            },
        },
        {
            "in_system[calls]": 2.0,
            "p_abandon[calls]": 2 * math.exp(-2),
            "service_level[calls]": 3 * math.exp(-2),
        },
    )
