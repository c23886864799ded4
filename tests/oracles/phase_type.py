"""PH/PH/c as a continuous-time Markov chain."""

from dataclasses import dataclass

import numpy as np

from tests.oracles.chains import NEGLIGIBLE, SteadyState, explore, mean_excess


@dataclass(frozen=True)
class PhaseType:
    """Start in phase i with probability `start[i]` and leave it at `rates[i]`.

    The phases run one after another if `in_series`; otherwise the first to end is the last.
    """

    start: tuple[float, ...]
    rates: tuple[float, ...]
    in_series: bool

    def is_last(self, phase):
        return not self.in_series or phase == len(self.rates) - 1

    def first_phases(self):
        return [(phase, p) for phase, p in enumerate(self.start) if p > 0]


def erlang(phases, rate):
    """The sum of `phases` exponential times, each of the given rate."""
    return PhaseType((1,) + (0,) * (phases - 1), (rate,) * phases, in_series=True)


def hyperexponential(probabilities, rates):
    return PhaseType(tuple(probabilities), tuple(rates), in_series=False)


def ph_ph_c(gap, service, servers, levels=300):
    """The state is (number in system, phase of the gap, busy servers in each phase...)."""

    def starting_service(busy):
        return [(_add(busy, phase, 1), p) for phase, p in service.first_phases()]

    def gap_moves(number, phase, *busy):
        rate = gap.rates[phase]
        if not gap.is_last(phase):
            yield (number, phase + 1, *busy), rate
            return
        for after, p in starting_service(busy) if number < servers else [(busy, 1)]:
            for first, q in gap.first_phases():
                yield (min(number + 1, levels), first, *after), rate * p * q

    def service_moves(number, gap_phase, *busy):
        for phase in np.flatnonzero(busy):
            rate, others = busy[phase] * service.rates[phase], _add(busy, phase, -1)
            if not service.is_last(phase):
                yield (number, gap_phase, *_add(others, phase + 1, 1)), rate
                continue
            for after, p in starting_service(others) if number > servers else [(others, 1)]:
                yield (number - 1, gap_phase, *after), rate * p

    empty = (0, 0) + (0,) * len(service.rates)
    states, law = explore(empty, lambda state: [*gap_moves(*state), *service_moves(*state)])
    number, gap_phase = states.T[:2]
    in_time = np.bincount(number, law)
    assert in_time[-1] < NEGLIGIBLE, f"{levels} levels are too few"

    ending = np.array([rate * gap.is_last(phase) for phase, rate in enumerate(gap.rates)])
    arrivals = np.bincount(number, law * ending[gap_phase])
    mean_wait = mean_excess(in_time, servers) / arrivals.sum()  # Little's law.
    return SteadyState(servers, arrivals / arrivals.sum(), in_time, mean_wait)


def _add(counts, phase, change):
    return (*counts[:phase], counts[phase] + change, *counts[phase + 1 :])
