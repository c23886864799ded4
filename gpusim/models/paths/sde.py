"""`SDE`: its parameters and outputs."""

import keyword
import math
import re
from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache
from typing import Annotated, Any, Self

import numpy as np
from pydantic import PlainValidator, model_validator

from gpusim.backends.kernel import Kernel
from gpusim.errors import ModelError
from gpusim.models.base import KnownAnswer
from gpusim.models.paths.base import Columns, Coordinates
from gpusim.models.paths.diffusion import Diffusion, DiffusionModel, Dynamics
from gpusim.models.paths.equation import Equation
from gpusim.models.paths.expressions import FUNCTIONS, listed, written
from gpusim.models.paths.functionals import SUMMARIES
from gpusim.models.paths.limits import Demand
from gpusim.parameters import Floats, number
from gpusim.stats.outputs import Output


def _name(name: Any) -> str:
    if not (isinstance(name, str) and re.fullmatch(r"[^\W\d]\w*", name)):
        raise ModelError(f"{name!r} is not a name. Use letters, digits and _, as in 'rate_2'.")
    if keyword.iskeyword(name) or name in ("t", "pi", *FUNCTIONS):
        raise ModelError(f"the name {name!r} is reserved. Choose another, such as '{name}_'.")
    return name


def _variables(value: Any) -> tuple[str, ...]:
    if not isinstance(value, str | list | tuple):
        raise ValueError("must be a list of names")
    return tuple(map(_name, [value] if isinstance(value, str) else value))


class _Constants(dict[str, float]):
    def __hash__(self) -> int:  # type: ignore[override]
        return hash(frozenset(self.items()))


def _constants(value: Any) -> _Constants:
    if not isinstance(value, Mapping):
        raise ValueError("must map names to numbers")
    check = number("a mapping to finite numbers", lambda x: True)
    return _Constants({_name(name): check(each) for name, each in value.items()})


class SDE(DiffusionModel):
    """Solutions of dX = drift dt + diffusion dW, in Ito's sense.

    Without a tolerance the paths are Euler's, and approximate. A tolerance can be guaranteed for a
    scalar equation whose diffusion is smooth and keeps away from 0, for a constant diffusion with a
    Lipschitz drift, and for geometric Brownian motion.

    Args:
        drift: An expression in the variables and t, such as "2 * (1 - x)", or a list of them.
        diffusion: An expression; a list, for a separate noise in each coordinate; or a matrix, with
            a row for each coordinate and a column for each noise.
        payoff: The output `expectation` estimates the mean of this at the horizon. It may be a
            list, and is by default the state.
        variables: The names of the coordinates: by default x, or x0, x1...
        constants: Other names for the expressions, such as {"rate": 0.05}.
        tolerance: The most by which any coordinate may be wrong.
        start, horizon, steps, keep_vertices, functional, lipschitz: As in `BrownianMotion`. Euler
            takes `steps` steps.
    """

    drift: Annotated[Any, PlainValidator(written)]
    diffusion: Annotated[Any, PlainValidator(lambda rows: written(rows, 2))]
    start: Coordinates
    payoff: Annotated[Any, PlainValidator(written)] | None = None
    variables: Annotated[Any, PlainValidator(_variables)] | None = None
    constants: Annotated[Any, PlainValidator(_constants)] | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        equation = self._equation
        if not (term := Demand(self._milstein_work, 0)).feasible:
            raise ModelError(
                f"The SDE is too stiff: a stable path would take {term}. Shorten the horizon."
            )
        if self.tolerance and not equation.certified:
            raise ModelError(
                f"No tolerance can be guaranteed for this SDE, because {equation.obstacle}. Leave "
                'tolerance out for Euler paths, which are approximate, and estimate "expectation" '
                "for an unbiased mean."
            )
        self._check_functional()
        if self.tolerance:
            self._check_tolerance()
        elif self.steps < 2:
            raise ModelError("Euler paths need steps of 2 or more, to estimate their error.")
        elif not (demand := self._demand(math.inf)).feasible:
            raise ModelError(f"With steps={self.steps:,} a draw would take {demand}. Use fewer.")
        return self

    @property
    def _start(self) -> Floats:
        shape = np.shape(self.drift) if isinstance(self.drift, tuple) else ()
        if np.size(self.start) not in (1, math.prod(shape)):
            raise self._mismatch("start", len(self.start))
        return np.resize(self.start, shape)

    @property
    def _labels(self) -> tuple[str, ...]:
        return self.variables if self.variables and self._start.ndim else ()

    @property
    def _constants(self) -> Mapping[str, float]:
        return self.constants or {}

    @property
    def _equation(self) -> Equation:
        return _equation(self)

    def _mismatch(self, name: str, count: int) -> ModelError:
        return ModelError(
            f"{name} needs an entry for each of the {len(listed(self.drift))} in drift, but it "
            f"has {count}."
        )

    def _names(self) -> tuple[str, ...]:
        default = [f"x{k}" for k in range(self._start.size)] if self._start.ndim else ["x"]
        names = tuple(default if self.variables is None else self.variables)
        if len(names) != len(default):
            raise self._mismatch("variables", len(names))
        every = [*names, *(self.constants or ())]
        for name in (name for name in names if every.count(name) > 1):
            raise ModelError(f"The name {name!r} is used twice. Rename a variable or a constant.")
        return names

    def _matrix(self) -> list[tuple[Any, ...]]:
        size = self._start.size
        rows = self.diffusion if isinstance(self.diffusion, tuple) else (self.diffusion,) * size
        if len(rows) != size:
            raise self._mismatch("diffusion", len(rows))
        widths = {len(row) if isinstance(row, tuple) else None for row in rows}
        if len(widths) > 1:
            raise ModelError("Every row of diffusion must be a list with an entry for each noise.")
        if widths != {None}:
            return list(rows)
        return [tuple(row if j == i else 0.0 for j in range(size)) for i, row in enumerate(rows)]

    @property
    def _diffusion(self) -> Diffusion:
        return (self.tolerance and self._equation.certified) or self._equation.euler

    @property
    def _exact_on_grid(self) -> bool:
        return self._diffusion.dynamics == Dynamics.GEOMETRIC

    @property
    def _base_level(self) -> int:
        return self._equation.base_level

    @property
    def _milstein_work(self) -> float:
        return self._equation.milstein["cost"] * 2.0**self._base_level

    def _error_at(self, level: int) -> float:
        return self._equation.error_at(level) if self.tolerance else 0.0

    def _demand(self, tolerance: float) -> Demand:
        if self._exact_on_grid:
            # A geometric path's error grows with its peak, so leave room for a high one.
            tolerance /= max(math.exp(min(4 * self._diffusion.sensitivity.noise, 200)) / 2, 1)
        elif self._diffusion.dynamics == Dynamics.LAMPERTI:
            tolerance /= self._equation.spread_of_errors
        return super()._demand(tolerance)

    def _outputs(self) -> dict[str, Output]:
        expectation = Output(
            "an estimate of the mean payoff, of which only the mean has a meaning",
            headline=True,
            guarantee="unbiased" if self._equation.lipschitz else "approximate",
            labels=self._labels if self.payoff is None else (),
        )
        outputs = super()._outputs()
        if self.payoff is None and (self.tolerance or self.functional is not None):
            expectation = replace(expectation, headline=False)
        else:
            outputs |= {name: replace(outputs[name], headline=False) for name in SUMMARIES}
        return outputs | {"expectation": expectation}

    def _cautions(self) -> list[str]:
        if self._equation.lipschitz or (self.tolerance and self.payoff is None):
            return super()._cautions()
        return [
            *super()._cautions(),
            "The slopes of the drift and diffusion are not plainly bounded, so expectation may be "
            "biased. A path that explodes, or leaves the domain of a function, gives NaN.",
        ]

    @property
    def _expectation_column(self) -> Columns:
        return {"expectation": self._start.shape if self.payoff is None else np.shape(self.payoff)}

    def _columns(self) -> Columns:
        return super()._columns() | self._expectation_column

    def _kernel(self, resolution: dict[str, Any], columns: Columns, terms: Any = 1) -> Kernel:
        milstein: dict[str, Any] = self._equation.milstein.copy()
        milstein |= {"terms": terms if "expectation" in columns else 0}
        kernel = self._diffusion.kernel(resolution, columns, milstein)
        return replace(kernel, expected_work=kernel.expected_work + self._milstein_work)

    @property
    def _multilevel_outputs(self) -> set[str]:
        return super()._multilevel_outputs | {"expectation"}

    def _term_work(self, wanted: set[str]) -> float:
        paths = super()._term_work(wanted) if wanted - {"expectation"} else 0
        return paths + self._milstein_work * ("expectation" in wanted)

    def _multilevel(self, wanted: set[str], terms: int, recording: bool) -> Kernel:
        paths = bool(wanted - {"expectation"})
        columns = self._summary_columns if paths else {}
        columns |= self._expectation_column if "expectation" in wanted else {}
        return self._kernel(self._resolution(terms * paths, recording), columns, terms)

    @classmethod
    def _known_answers(cls) -> list[KnownAnswer]:
        reverting = cls(drift="-x", diffusion=0.1, start=1, tolerance=0.1, steps=4)
        geometric = cls(drift="0.5 * x", diffusion="0.1 * x", start=1, tolerance=0.2, steps=4)
        # The first coordinate is Brownian, so the second has the mean square E int cos^2 W.
        rotating = cls(drift=[0, 0], diffusion=[1, "cos(x0)"], start=0, payoff="x1^2", steps=4)
        # This one is a hyperbolic sine of Brownian motion.
        sinh = cls(drift="x / 2", diffusion="sqrt(1 + x^2)", start=1, horizon=0.04, tolerance=0.3)
        return [
            KnownAnswer(
                "Ornstein-Uhlenbeck path",
                reverting,
                {"average": 1 - 1 / math.e, "expectation": 1 / math.e},
            ),
            KnownAnswer("geometric Brownian path", geometric, {"terminal": math.exp(0.5)}),
            KnownAnswer("SDE path by Lamperti's transform", sinh, {"terminal": math.exp(0.02)}),
            KnownAnswer("SDE with Levy areas", rotating, {"expectation": (3 - math.exp(-2)) / 4}),
        ]


@lru_cache(maxsize=16)  # Kept apart from the model, so that it need not be pickled.
def _equation(sde: SDE) -> Equation:
    names = sde._names()
    payoff = names if sde.payoff is None else listed(sde.payoff)
    return Equation(
        names,
        sde._constants,
        listed(sde.drift),
        sde._matrix(),
        payoff,
        sde._start.ravel(),
        sde.horizon,
    )
