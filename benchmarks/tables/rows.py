"""One published figure beside ours."""

from dataclasses import dataclass

import numpy as np

import gpusim as gs

RUN = {"seed": 1, "backend": "cpu", "progress": False}


@dataclass(frozen=True)
class Row:
    label: str
    published: float
    ours: float
    half_width: float  # Of our 95% interval. It is 0 for an exact value, and NaN if unknown.
    slack: float = 0.0  # The published half-width, or else the rounding.
    explained: bool = False  # By docs/departures.md.

    @property
    def agrees(self):
        allowed = 2 * np.hypot(np.nan_to_num(self.half_width), self.slack)
        return abs(self.published - self.ours) <= allowed

    def __str__(self):
        interval = f"{self.ours - self.half_width:.5g} to {self.ours + self.half_width:.5g}"
        if not self.half_width > 0:
            interval = "exact" if self.half_width == 0 else ""
        verdict = "departure" if self.explained else "" if self.agrees else "DIFFERS"
        figures = f"{self.published:>11.6g}{self.ours:>12.5g}  {interval:<26}"
        return f"  {self.label:<44}{figures}{verdict}".rstrip()


def estimates(model, quantities, **goal):
    """The mean and the half-width of each quantity."""
    result = gs.estimate(model, quantities, **goal, **RUN)
    return {name: (each.mean, 1.96 * each.standard_error) for name, each in result.items()}


def mean_of(values):
    return np.mean(values, axis=0), 1.96 * np.std(values, axis=0, ddof=1) / len(values) ** 0.5
