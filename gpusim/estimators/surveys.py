"""The small runs that come before a plan, at indices that the run itself never reaches."""

import math
from dataclasses import replace
from functools import partial, reduce

import numpy as np

from gpusim.backends.kernel import Batch, Columns, Kernel
from gpusim.estimators import sizing
from gpusim.estimators.estimator import Estimator
from gpusim.farm.runner import Farm
from gpusim.farm.settings import Target
from gpusim.farm.tasks import Task
from gpusim.models.base import Pilot
from gpusim.stats.folds import Folds
from gpusim.stats.outputs import Outputs

# Runs count their replications from 0, and could never reach these.
SURVEY_START = 2**62
TUNING_START = 2**62 + 2**60
PILOT_START = 2**62 + 2**61

_SURVEY_DRAWS = 32
PILOT_ROWS = 208  # Enough for some 40 controls. A pilot starts with half if they are costly.
_CHEAP_PILOT_STEPS = 4e6
_PILOT_CHEAP_DRAWS = 1024
_COSTLY_DRAW = 50_000
START_UP_STEPS = 20  # What a replication costs besides its counted steps.


def pilot_on(farm: Farm) -> Pilot:
    def pilot(kernel: Kernel, count: int) -> Columns:
        indices = range(TUNING_START, TUNING_START + count)
        parts = list(farm.run(Task("tuning", kernel, _columns), indices))
        return {name: np.concatenate([part[name] for part in parts]) for name in kernel.columns}

    return pilot


def _columns(batch: Batch, _: range) -> Columns:
    return batch.columns()


def surveyed(draws: Estimator, target: Target, farm: Farm) -> tuple[Estimator, float]:
    """Locate the statistics, and measure the mean cost of a draw."""
    sizes = [statistic.survey_size(target.precision) for statistic in draws.statistics]
    indices = range(SURVEY_START, SURVEY_START + max(_SURVEY_DRAWS, *sizes))
    parts = list(farm.run(Task("survey", draws.kernel, partial(_survey_batch, draws)), indices))
    located = []
    for statistic in draws.statistics:
        values = np.concatenate([columns[statistic.name] for columns, _, _ in parts])
        names = set().union(*(read[statistic.name] for _, read, _ in parts))
        located.append(statistic.located(values, {name: draws.outputs[name] for name in names}))
    cost = sum(work for _, _, work in parts) / len(indices) + START_UP_STEPS
    return replace(draws, statistics=tuple(located)), cost


def _survey_batch(
    draws: Estimator, batch: Batch, _: range
) -> tuple[Columns, dict[str, set[str]], int]:
    """Each statistic's survey and the outputs that it read, and the work of the batch."""
    values, read = {}, {}
    for statistic in draws.statistics:
        outputs = Outputs(batch.columns(), draws.outputs)
        values[statistic.name], read[statistic.name] = statistic.survey(outputs), outputs._read
    return values, read, int(batch.work.sum())


def plain_size(draws: Estimator, cost: float, target: Target, farm: Farm) -> int:
    """For a plain mean, whose size is settled beforehand by a pilot an eighth as long or more."""
    task = replace(draws.task(), label="pilot", merge=Folds.followed_by, counted=False)
    pilot, size = Folds.of(np.empty((0, draws.width)), PILOT_START), first_pilot(cost, False)
    while True:
        indices = range(PILOT_START + pilot.count, PILOT_START + size)
        pilot = reduce(Folds.followed_by, farm.run(task, indices), pilot)
        needs = sizing.Needs.of(draws, pilot.total().average(), target)
        # Four standard errors of the pilot's variance, with a kurtosis guessed from the skewness.
        doubt = math.sqrt(2 / size + 2 * min(needs.skew / size, 1) * sizing.MOST_SKEW**2)
        wanted = sizing.rounded(needs.affordable(cost, target, math.exp(4 * doubt)), target)
        enough = wanted * min(max(doubt, 1 / 8), 1)
        if size >= enough:
            return wanted
        size = math.ceil(min(max(enough, 1.5 * size), 8 * size))


def first_pilot(cost: float, has_stretch: bool) -> int:
    if not has_stretch and cost < _COSTLY_DRAW:
        return _PILOT_CHEAP_DRAWS
    return PILOT_ROWS if PILOT_ROWS * cost <= _CHEAP_PILOT_STEPS else PILOT_ROWS // 2
