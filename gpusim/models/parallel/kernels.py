"""The launches of cuda_kernels/parallel/parallel_nodes.hpp."""

from collections.abc import Sequence
from dataclasses import replace
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from gpusim.backends.kernel import Kernel
from gpusim.backends.layout import pack
from gpusim.models.base import Stretch
from gpusim.models.parallel.nodes import Nodes
from gpusim.models.parts.heavy_walk import heavy_scratch
from gpusim.models.parts.walks import control_groups, control_shape
from gpusim.parameters import Floats
from gpusim.stats.statistics import Mean, Quantile, Statistic

Shapes = dict[str, tuple[int, ...]]


class _Product(IntEnum):
    ONE_JOB = 0
    WALK_PATH = 1
    START_OF_JOBS = 2
    STRETCH_OF_JOBS = 3


class Waits(NamedTuple):
    """What a model calls the wait of the whole job, and the waits at the nodes."""

    of_job: str
    by_node: str


def job(nodes: Nodes, waits: Waits) -> Kernel:
    return _kernel(nodes, _Product.ONE_JOB, _job_columns(nodes, waits), length=1)


def path(nodes: Nodes, columns: Shapes, steps: int, levels: Floats) -> Kernel:
    kernel = _kernel(nodes, _Product.WALK_PATH, columns, length=steps, limits=levels)
    values = (steps + 1) * nodes.count
    return replace(
        kernel, expected_work=kernel.expected_work + values, scratch=kernel.scratch + 64 * values
    )


def stretch(nodes: Nodes, waits: Waits, statistics: Sequence[Statistic]) -> Stretch | None:
    grids = {s.key: s.grid for s in statistics if isinstance(s, Quantile) and s.source == "sojourn"}
    if not all(isinstance(each, Mean) or each.key in grids for each in statistics):
        return None
    # Controls include the square of a workload, and need a finite variance.
    groups = control_groups(nodes.count) * (min(nodes.tail_index, nodes.gaps._tail_index) > 5)
    columns = _job_columns(nodes, waits) | {key: (len(grid),) for key, grid in grids.items()}
    columns["controls"] = control_shape(groups)
    limits = np.concatenate([np.empty(0), *grids.values()])
    start = replace(_kernel(nodes, _Product.START_OF_JOBS, {}), record_capacity=nodes.count)
    step_cost = 1 + nodes.count / 4 + len(limits) / 50

    def kernel(length: int) -> Kernel:
        jobs = _kernel(
            nodes, _Product.STRETCH_OF_JOBS, columns, length=length, limits=limits, groups=groups
        )
        scratch = 64 * nodes.count + 8 * len(limits) + 1024
        return replace(jobs, expected_work=length * step_cost, scratch=scratch, start=start)

    return Stretch(kernel, step_cost)


def _job_columns(nodes: Nodes, waits: Waits) -> Shapes:
    return {"sojourn": (), waits.of_job: (), "p_wait": (), waits.by_node: (nodes.count,)}


def _kernel(nodes: Nodes, product: _Product, columns: Shapes, **fields: Any) -> Kernel:
    parameters = {
        "nodes": nodes.struct,
        **nodes.heavy_fields,
        "product": product,
        "length": 0,
        "limits": (),
        "tie": nodes.tie,
        "mean_gap": nodes.gaps.mean,
        "groups": 0,
    }
    work, scratch = nodes.steps * (1 + nodes.count / 4), 64 * nodes.count + 256
    if nodes.heavy_tailed:
        work += nodes.steps * sum(part.share for part in nodes.heavy_parts)
        scratch += heavy_scratch(nodes.heavy_parts) + 256 * nodes.count
    packed = pack("ParallelNodesParameters", parameters | fields)
    return Kernel("parallel_nodes", packed, columns, work, scratch)
