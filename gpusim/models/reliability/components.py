"""The joint law of the components, as the tables of cuda_kernels/reliability/reliability.hpp."""

import math
from enum import IntEnum
from typing import Any

import numpy as np

from gpusim.distributions.recipe import alias_table
from gpusim.parameters import Floats

# Beyond this many vectors of working counts, dependent components are run as a Gibbs chain.
_MOST_VECTORS = 2048


class Method(IntEnum):
    INDEPENDENT = 0
    GROUPS = 1
    CHAIN = 2


def _tables(method: Method, **fields: Any) -> dict[str, Any]:
    arrays = ("components", "weights", "at_top", "fewer_than", "members", "group_sizes", "counts")
    return (
        {"method": method, "dependence": None, "weighs_success": False}
        | dict.fromkeys(arrays, ())
        | fields
    )


def independent(chances: Floats, stratified: bool, forced: bool = False) -> dict[str, Any]:
    """Each row of `chances`, by level, is a mixture of the average row and a remainder.

    The components that take the average are free: they are exchangeable, and can be stratified.
    If `forced`, nothing that a component can do is drawn less than about once in a run.
    """
    common = chances.mean(axis=0)
    free = (chances[:, common > 0] / common[common > 0]).min(axis=1) * stratified
    free[free > 1 - 1e-14] = 1
    least = forced / max(len(chances), 4)
    free[free < least] = 0
    remainder = np.maximum(chances - free[:, None] * common, 0)
    true = np.zeros((len(chances), 4))
    true[:, 0], true[:, 1 : 1 + len(common)] = free, remainder * (free < 1)[:, None]
    # What is left of a level at which the two rows balance is rounding.
    true[:, 1 : 1 + len(common)] *= remainder > 1e-14 * chances
    drawn = np.where(true > 0, np.maximum(true, least), 0)
    drawn /= drawn.sum(axis=1, keepdims=True)
    cumulative = np.cumsum(drawn, axis=1)
    cumulative[cumulative >= cumulative[:, -1:]] = 2  # Rounding must not leave room at the top.
    fields: dict[str, Any] = {"components": np.ascontiguousarray(cumulative[:, :3])}
    fields["weights"] = (true / np.where(drawn > 0, drawn, 1)).ravel()
    if stratified:
        size, below_top = len(chances), common[:2].sum()
        working = _binomials(size, *(common[:2] / below_top if below_top else (1, 0)))
        fields["fewer_than"] = (np.cumsum(np.roll(working, 1, axis=1), axis=1)).ravel()
        if len(common) == 3:
            fields["at_top"] = _binomials(size, below_top, common[2]).ravel()
    return _tables(Method.INDEPENDENT, **fields)


def _binomials(size: int, failure: float, success: float) -> Floats:
    """Row n is the binomial law of n trials, by Pascal's rule, with a spare 0 at the end."""
    table = np.zeros((size + 1, size + 2))
    table[0, 0] = 1
    for n in range(size):
        table[n + 1] = failure * table[n] + success * np.roll(table[n], 1)
    return table


def define_a_joint_law(conditional: Floats) -> bool:
    """They do exactly when the odds factor, as (a number for i) times (a number for j)."""
    log_odds = np.log(conditional / (1 - conditional))
    steps = log_odds - log_odds[:, :1]
    return bool(np.abs(steps - steps[0]).max() < 1e-9)


def has_few_groups(conditional: Floats) -> bool:
    sizes = np.unique(conditional, axis=0, return_counts=True)[1]
    return math.prod((sizes + 1).tolist()) <= _MOST_VECTORS


def dependent(conditional: Floats) -> dict[str, Any]:
    if not has_few_groups(conditional):
        monotone = bool((np.diff(conditional) >= 0).all())
        dependence = {"chances": conditional.ravel(), "monotone": monotone}
        return _tables(Method.CHAIN, dependence=dependence)
    rows, groups, sizes = np.unique(conditional, axis=0, return_inverse=True, return_counts=True)
    # The last group is bisected, not enumerated, so it should be the largest.
    order = np.argsort(sizes, kind="stable")
    rows, sizes = rows[order], sizes[order]
    law = (_product_form if define_a_joint_law(conditional) else _scan_law)(rows, sizes)
    by_last = law.reshape(-1, sizes[-1] + 1)
    return _tables(
        Method.GROUPS,
        members=np.concatenate([np.flatnonzero(groups.ravel() == group) for group in order]),
        group_sizes=sizes,
        fewer_than=np.pad(by_last.cumsum(axis=1), ((0, 0), (1, 0))).ravel(),
        counts=alias_table(np.arange(law.size, dtype=float), law),
    )


def _vectors(sizes: Any) -> Any:
    return np.indices(sizes + 1).reshape(len(sizes), -1).T


def _product_form(rows: Floats, sizes: Any) -> Floats:
    """The law of the working counts, by detailed balance."""
    from scipy.special import gammaln

    counts, log_odds = _vectors(sizes), np.log(rows / (1 - rows))
    shared = np.append(0, np.cumsum(log_odds[0] - log_odds[0, 0]))
    own = counts * log_odds[:, 0] - gammaln(counts + 1) - gammaln(sizes - counts + 1)
    logs = own.sum(axis=1) + shared[counts.sum(axis=1)]
    law = np.exp(logs - logs.max())
    return law / law.sum()


def _scan_law(rows: Floats, sizes: Any) -> Floats:
    """The stationary law of the working counts under random scan.

    Grassmann, Taksar and Heyman's elimination never subtracts, so tiny chances stay accurate.
    """
    counts = _vectors(sizes)
    states, total = np.arange(len(counts)), counts.sum(axis=1)
    strides = np.cumprod(np.append(sizes[1:] + 1, 1)[::-1])[::-1]
    rates = np.zeros((len(counts), len(counts)))
    for row, size, working, stride in zip(rows, sizes, counts.T, strides, strict=True):
        up = states[working < size]
        rates[up, up + stride] = (size - working[up]) * row[total[up]]
        rates[up + stride, up] = (working[up] + 1) * (1 - row[total[up]])
    band = strides[0]
    for state in states[:0:-1]:
        near = slice(max(state - band, 0), state)
        rates[near, state] /= rates[state, near].sum()
        rates[near, near] += rates[near, state, None] * rates[state, near]
    law = np.zeros(len(counts))
    law[0] = 1
    for state in states[1:]:
        law[state] = (law[:state] * rates[:state, state]).sum()
        law /= law.sum()
    return law
