"""Stationary laws of Markov chains, and the form in which the oracles give a queue's."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

# Infinite chains are cut where less than this probability remains.
NEGLIGIBLE = 1e-12


@dataclass(frozen=True)
class SteadyState:
    """`at_arrival` and `in_time` are pmfs of the number in system, the newcomer not counted."""

    servers: int
    at_arrival: np.ndarray
    in_time: np.ndarray
    mean_wait: float
    wait_cdf: Callable[[np.ndarray], np.ndarray] | None = None

    @property
    def p_wait(self):
        return 1 - self.at_arrival[: self.servers].sum()


def mean_excess(pmf, level=0):
    """E (N − level)⁺."""
    return pmf @ np.maximum(np.arange(len(pmf)) - level, 0)


def stationary(moves):
    """The stationary law, given a matrix of transition probabilities or of rates."""
    moves = sparse.csr_array(moves)
    balance = (moves - sparse.diags_array(moves.sum(axis=1))).T.tocsr()
    # One balance equation is redundant, and makes way for the total.
    system = sparse.vstack([balance[:-1], np.ones((1, moves.shape[0]))], format="csr")
    total = np.append(np.zeros(moves.shape[0] - 1), 1)
    return np.maximum(spsolve(system, total), 0)


def explore(start, moves_from):
    """The states reachable from `start`, and their stationary law.

    `moves_from(state)` yields pairs of a next state and its probability or rate.
    """
    states, index, entries = [start], {start: 0}, []
    for row, state in enumerate(states):
        for target, weight in moves_from(state):
            if target not in index:
                index[target] = len(states)
                states.append(target)
            entries.append((weight, row, index[target]))
    weights, *positions = zip(*entries, strict=True)
    moves = sparse.coo_array((weights, positions), shape=(len(states),) * 2, dtype=float)
    return np.array(states), stationary(moves)
