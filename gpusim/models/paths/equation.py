"""A parsed SDE: its schemes as programs, and what can be proved about their error."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from gpusim.errors import ModelError
from gpusim.models.paths import lamperti, limits
from gpusim.models.paths.diffusion import Diffusion, Dynamics, Sensitivity
from gpusim.models.paths.expressions import parse
from gpusim.models.paths.formulas import EVERYWHERE, Formula, Graph, Term
from gpusim.models.paths.intervals import Interval, Operation
from gpusim.parameters import Floats

Text = str | float

_MOST_GROWTH = 200  # Of the logarithm of an error. It keeps the bounds finite.
_LARGE_GAIN = 4


class Equation:
    """dX = drift dt + diffusion dW, in Ito's sense."""

    def __init__(
        self,
        variables: Sequence[str],
        constants: Mapping[str, float],
        drift: Sequence[Text],
        diffusion: Sequence[Sequence[Text]],
        payoff: Sequence[Text],
        start: Floats,
        horizon: float,
    ) -> None:
        self._size, self._noises = len(variables), len(diffusion[0])
        self._horizon, self._start = horizon, start
        self._graph = graph = Graph(self._size + 2 + self._noises)
        self._x = graph.inputs[: self._size]
        self._t, self._dt, *self._dw = graph.inputs[self._size :]
        names: dict[str, Term] = dict(zip(variables, self._x, strict=True))
        names |= {"t": self._t, "pi": math.pi, **constants}

        def read(texts: Sequence[Text], where: str) -> list[Formula]:
            formulas = [parse(text, where, names, graph) for text in texts]
            values = graph.bounds(formulas, self._at(start))
            for k in np.flatnonzero(~np.isfinite(values[:, 0]) & (where != "payoff"))[:1]:
                raise ModelError(f"{where}: {texts[k]!r} is not finite at the start. Change start.")
            return formulas

        self._drift = read(drift, "drift")
        self._rows = [read(row, "diffusion") for row in diffusion]
        self._entries = [entry for row in self._rows for entry in row]
        self._payoff = read(payoff, "payoff")

    @property
    def lipschitz(self) -> bool:
        """Whether this was proved of both coefficients. Then the schemes converge in mean."""
        return bool(np.isfinite(self._drift_slopes).all() and np.isfinite(self._noise_slopes).all())

    @cached_property
    def base_level(self) -> int:
        """Coarser steps than these would be unstable."""
        drift, noise = self._drift_slopes, self._noise_slopes
        if not self.lipschitz:
            at = self._at(self._start)
            drift, noise = self._slopes(self._drift, at), self._slopes(self._entries, at)
        drift, noise = (
            np.nan_to_num(np.abs(each), posinf=0).clip(0, 1e50) for each in (drift, noise)
        )
        rate = drift.sum(axis=1).max() + noise.sum(axis=1).max() ** 2
        return max(3, math.ceil(math.log2(4 * rate * self._horizon + 1)))

    @cached_property
    def euler(self) -> Diffusion:
        return self._diffusion(Dynamics.UNCERTIFIED, Sensitivity(), self._euler_step())

    @cached_property
    def certified(self) -> Diffusion | None:
        known = self._geometric() or self._additive()
        # Where errors may grow, bounds along the path can be far sharper than global ones.
        if (not known or known.sensitivity.stride > _LARGE_GAIN) and self._trial:
            return known if known and known.sensitivity.noise < self._trial.typical else self._local
        return known

    @property
    def obstacle(self) -> str:
        """Why it is not certified."""
        if self._size > 1 or self._noises > 1:
            return (
                "with several coordinates or noises it must be geometric Brownian motion, or have "
                "a constant diffusion and a drift whose slope is plainly bounded (see EulerBound)"
            )
        if not self._local:
            return "its diffusion is 0, has a kink or depends on t"
        return (
            "trial paths exploded, or came too near a place where the diffusion is 0 or a slope of "
            "the coefficients has no bound"
        )

    @property
    def spread_of_errors(self) -> float:
        """How many times the typical error that of a hard path is, under local bounds."""
        assert self._trial
        return 1.5 * self._trial.worst / self._trial.typical

    def error_at(self, level: int) -> float:
        """The certified error of a typical path."""
        assert self.certified
        by, h = self.certified.sensitivity, 2.0**-level
        if self.certified.dynamics == Dynamics.LAMPERTI:
            assert self._trial
            return self._trial.error_at(level)
        noise = by.noise * limits.remainder(level)
        if self.certified.dynamics == Dynamics.GEOMETRIC:
            growth = max(self._drift_slopes.max(), 0) * self._horizon
            peak = np.abs(self._start).max() * math.exp(min(growth + by.noise / 2, _MOST_GROWTH))
            step = by.noise * limits.longest_step(level) + growth * h
            return peak * (math.expm1(min(noise, _MOST_GROWTH)) + step)
        stride = self._noise_size * limits.longest_step(level) + self._speed * self._horizon * h
        return noise + by.stride * stride + by.time * h

    @cached_property
    def milstein(self) -> dict[str, Any]:
        """With v = diffusion dW, and no Levy areas, it adds half of D_v v less its mean."""
        graph, noise = self._graph, self._noise(self._dw)
        square = graph.derivatives(noise, dict(zip(self._x, noise, strict=True)))
        means = [
            graph.derivatives(column, dict(zip(self._x, column, strict=True)))
            for column in zip(*self._rows, strict=True)
        ]
        step = [
            x + (drift - graph.dot(mean, [0.5] * self._noises)) * self._dt + v + correction * 0.5
            for x, drift, v, correction, *mean in zip(
                self._x, self._drift, noise, square, *means, strict=True
            )
        ]
        program = graph.program(step, len(graph.inputs))
        return {
            "step": program,
            "payoff": graph.program(self._payoff, self._size + 2),
            "cost": self._cost(program),
            "antithetic": self._noises > 1,
        }

    def _at(self, state: Floats) -> list[Interval]:
        return [(x, x) for x in (*state.tolist(), 0.0)]

    @property
    def _everywhere(self) -> list[Interval]:
        return [EVERYWHERE] * self._size + [(0.0, self._horizon)]

    def _slopes(self, formulas: Sequence[Formula], where: list[Interval]) -> Floats:
        """Bounds on the Jacobian: by formula, by coordinate, then low and high."""
        columns = [self._graph.derivatives(formulas, {x: 1}) for x in self._x]
        flat = [entry for row in zip(*columns, strict=True) for entry in row]
        return self._graph.bounds(flat, where).reshape(len(formulas), self._size, 2)

    @cached_property
    def _drift_slopes(self) -> Floats:
        return self._slopes(self._drift, self._everywhere)

    @cached_property
    def _noise_slopes(self) -> Floats:
        return self._slopes(self._entries, self._everywhere)

    def _noise(self, increments: Sequence[Formula]) -> list[Formula]:
        return [self._graph.dot(row, increments) for row in self._rows]

    @property
    def _path_increments(self) -> list[Formula]:
        """A path's noises run over a time of 1."""
        return [each * math.sqrt(self._horizon) for each in self._dw]

    def _euler_step(self) -> list[Formula]:
        parts = zip(self._x, self._drift, self._noise(self._path_increments), strict=True)
        return [x + drift * self._dt + noise for x, drift, noise in parts]

    def _cost(self, program: dict[str, Any]) -> int:
        return self._noises + len(program["instructions"]) // 8

    def _diffusion(self, dynamics: Dynamics, by: Sensitivity, step: list[Formula]) -> Diffusion:
        program = self._graph.program(step, len(self._graph.inputs))
        return Diffusion(dynamics, self._noises, self._cost(program), by, step=program)

    def _geometric(self) -> Diffusion | None:
        """If each coefficient is a constant times its own coordinate, the steps are exact."""
        graph, own = self._graph, np.arange(self._size)
        shape = self._size, self._noises, self._size, 2
        slopes = np.hstack([self._drift_slopes[:, None], self._noise_slopes.reshape(shape)])
        rates = slopes[own, :, own, 0]
        origin = [(0.0, 0.0)] * self._size + [(0.0, self._horizon)]
        if (
            graph.bounds(self._drift + self._entries, origin).any()
            or not (slopes == rates[:, :, None, None] * np.eye(self._size)[:, None, :, None]).all()
        ):
            return None
        step = []
        for x, (growth, *volatilities) in zip(self._x, rates.tolist(), strict=True):
            trend = self._dt * (growth - sum(each * each for each in volatilities) / 2)
            exponent = trend + graph.dot(self._path_increments, volatilities)
            step.append(x * graph.apply(Operation.EXP, exponent))
        gain = np.abs(rates[:, 1:]).sum(axis=1).max() * math.sqrt(self._horizon)
        return self._diffusion(Dynamics.GEOMETRIC, Sensitivity(noise=gain), step)

    @cached_property
    def _local(self) -> Diffusion | None:
        if self._size > 1 or self._noises > 1:
            return None
        graph, (x,), (b,), (s,) = self._graph, self._x, self._drift, self._entries
        if not (slopes := lamperti.slopes(b, s, x, self._t)):
            return None
        root, away = math.sqrt(self._horizon), x - self._start[0]
        noise = np.abs(graph.bounds([s], self._at(self._start))).max()
        most = graph.apply(Operation.MAX, away, -away) + (self._speed * root + noise) * root
        step = lamperti.step(b, s, x, self._dt, self._path_increments[0], most)
        diffusion = self._diffusion(Dynamics.LAMPERTI, Sensitivity(noise=root), step)
        return replace(diffusion, cost=2 * diffusion.cost, slopes=graph.program(slopes, 2))

    @cached_property
    def _trial(self) -> lamperti.Trial | None:
        if not self._local:
            return None
        return lamperti.try_paths(self._local, self._start, self._horizon, self.base_level)

    @cached_property
    def _speed(self) -> float:
        return np.abs(self._graph.bounds(self._drift, self._at(self._start))).max()

    @cached_property
    def _noise_size(self) -> float:
        sums = (sum(abs(entry.value or 0) for entry in row) for row in self._rows)
        return max(sums) * math.sqrt(self._horizon)

    def _additive(self) -> Diffusion | None:
        """Euler's polygon P solves the equation with the polygon's noise and a frozen drift.

        Let e be the error of the noise, and D = X - P - e. Then D' = drift(P + D) - drift(P) plus
        at most K (|e| + a step of P) + K_t h, where K and K_t bound the drift's slopes. Gronwall's
        inequality, at the drift's logarithmic norm, gives |D|. A restoring drift thus costs little.
        """
        slopes = self._drift_slopes
        if any(entry.value is None for entry in self._entries) or not np.isfinite(slopes).all():
            return None
        by_time = self._graph.derivatives(self._drift, {self._t: 1})
        time_slope = np.abs(self._graph.bounds(by_time, self._everywhere)).max()
        sizes = np.abs(slopes).max(axis=2)
        slope = sizes.sum(axis=1).max()
        rate = (np.diag(slopes[..., 1]) - np.diag(sizes) + sizes.sum(axis=1)).max() * self._horizon
        if not math.isfinite(time_slope) or rate > _MOST_GROWTH:
            return None
        memory = self._horizon * (math.expm1(rate) / rate if rate else 1)
        by = Sensitivity(
            noise=self._noise_size * (1 + memory * slope),
            stride=memory * slope,
            time=memory * time_slope * self._horizon,
        )
        return self._diffusion(Dynamics.ADDITIVE, by, self._euler_step())
