"""Means, and smooth functions of them."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from gpusim.backends.base import StopFlag
from gpusim.models.parts.user_code import as_numbers, call
from gpusim.parameters import Floats
from gpusim.unbiased.multilevel import Multilevel, Samples
from gpusim.unbiased.replications import PythonModel, Random, Values

_ADVICE = "If it is undefined only for unlucky small samples, raise base_size."


class Mean(PythonModel):
    """The mean of any function of a NumPy generator.

    Args:
        function: Makes one replication, using no other randomness. It returns a number or an
            array, which is the output "value", or a mapping from output names to those.
    """

    function: Callable[[Random], Any]

    def _replicate(self, random: Random, stop: StopFlag) -> Values:
        value = call("function", self.function, random)
        return value if isinstance(value, Mapping) else {"value": value}


def _means(samples: Samples) -> Floats:
    return samples.mean(lambda chunk: chunk.sum(axis=0))


class FunctionOfMeans(Multilevel):
    """The output "value" is `function` of the means of the columns.

    The function must be smooth near those means, and grow at most linearly. It gets an array, or a
    number if there is one column.

    Args:
        source: A function of (generator, size) that returns that many independent rows; a table or
            an `Empirical`, whose rows are drawn with replacement; or a gpusim model.
        outputs: If the source is a model, the outputs that make up the columns.
        base_size: The size of the ordinary, biased estimate to which a correction is added.
    """

    function: Callable[[Any], Any]

    def _plug_in(self, samples: Samples) -> Values:
        means = _means(samples)
        value = call("function", self.function, means[0] if len(means) == 1 else means)
        return {"value": as_numbers("function", value, _ADVICE)}


class Ratio(Multilevel):
    """The output "value" is the mean of each column over the mean of the last.

    A row is a cycle's reward and its length, or a weighted value and its importance weight.

    Args:
        source, outputs, base_size: As for `FunctionOfMeans`.
    """

    def _plug_in(self, samples: Samples) -> Values:
        self._require_width(self._width >= 2, "two or more columns, the last being the denominator")
        means = _means(samples)
        with np.errstate(all="ignore"):
            return {"value": as_numbers("ratio", np.squeeze(means[:-1] / means[-1]), _ADVICE)}
