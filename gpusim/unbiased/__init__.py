"""Unbiased estimators of quantities that are not means, for your own sampler, a table or a model.

Each class is a model: pass it to `gpusim.estimate`. Its replications run in Python. Those that need
no function can stand in a job file.
"""

from gpusim.unbiased.means import FunctionOfMeans, Mean, Ratio
from gpusim.unbiased.optimum import ConvexProgram, LinearRegression, LogisticRegression
from gpusim.unbiased.quantile import Quantile

__all__ = [
    "ConvexProgram",
    "FunctionOfMeans",
    "LinearRegression",
    "LogisticRegression",
    "Mean",
    "Quantile",
    "Ratio",
]
