"""The solution and value of stochastic convex programs."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Annotated, Any

import numpy as np

from gpusim.backends.base import StopFlag
from gpusim.errors import GpusimError, ModelError
from gpusim.models.parts.user_code import as_numbers, call
from gpusim.parameters import Floats, array
from gpusim.stats.outputs import Output
from gpusim.unbiased.multilevel import Multilevel, Samples
from gpusim.unbiased.replications import Random, Values, generator

_MOST_NEWTON_STEPS = 100
_KINK_TRIALS = 12
# At a kink the corrections have an infinite variance, and the levels that a run misses hold about
# one standard error, whatever its size.
_AT_A_KINK = 1.3


class ConvexProgram(Multilevel):
    """The "solution" x that minimises the mean of loss(x, row), and that least mean, "value".

    The loss must be smooth and convex, with one optimum. Bounds keep small samples in check.

    Args:
        loss: Takes x and an array of rows (or of numbers, for one column). Returns a loss for each.
        start: A feasible x.
        gradient: Takes the same, and returns a gradient for each row. Otherwise differences serve.
        bounds, constraints: As for `scipy.optimize.minimize` with SLSQP.
        source, outputs, base_size: As for `FunctionOfMeans`.
    """

    loss: Callable[[Any, Any], Any]
    start: Annotated[Any, array("finite", np.isfinite)]
    gradient: Callable[[Any, Any], Any] | None = None
    bounds: Any = None
    constraints: Any = ()

    @property
    def _least_base_size(self) -> int:
        return max(256, 32 * len(self.start))

    @property
    def _expected_work(self) -> float:
        return 2e5

    def _outputs(self) -> dict[str, Output]:
        outputs = super()._outputs()
        if self._is_at_a_kink:
            outputs["solution"] = replace(outputs["solution"], understated=_AT_A_KINK)
        return outputs

    @cached_property
    def _is_at_a_kink(self) -> bool:
        """Whether a constraint binds in some samples and not in others. A level's correction is
        then as large as the difference between its halves, where otherwise it is far smaller."""
        if self.bounds is None and not self.constraints:
            return False
        random, bends, gaps = generator(1, 2**63), 0.0, 0.0
        for _ in range(_KINK_TRIALS):
            first, second = (self._samples(random, self._base, StopFlag()) for _ in range(2))
            whole, left, right = (
                self._plug_in(x)["solution"] for x in (first + second, first, second)
            )
            bends, gaps = bends + np.abs(whole - (left + right) / 2), gaps + np.abs(left - right)
        return bool(np.any(bends > 0.07 * gaps + 1e-9 * np.abs(whole)))

    def _plug_in(self, samples: Samples) -> Values:
        from scipy.optimize import minimize

        def mean_of(role: str, function: Callable[..., Any], x: Floats) -> Any:
            def total(chunk: Floats) -> Floats:
                rows = chunk[:, 0] if self._width == 1 else chunk
                values = as_numbers(role, call(role, function, x, rows))
                shape = (len(chunk),) if role == "loss" else (len(chunk), len(x))
                if shape not in (values.shape, (*values.shape, 1)):
                    raise ModelError(f"The {role} must have the shape {shape}, not {values.shape}.")
                return values.reshape(shape).sum(axis=0)

            return samples.mean(total)

        # The solver's tolerance is absolute, and its errors are divided by small chances.
        scale = abs(mean_of("loss", self.loss, self.start)) or 1.0
        gradient = self.gradient
        for tolerance in (1e-15, 1e-12):
            solved = call(
                "solver",
                lambda tolerance=tolerance: minimize(
                    lambda x: mean_of("loss", self.loss, x) / scale,
                    self.start,
                    jac=(lambda x: mean_of("gradient", gradient, x) / scale)
                    if gradient
                    else "3-point",
                    method="SLSQP",
                    bounds=self.bounds,
                    constraints=self.constraints,
                    options={"ftol": tolerance, "maxiter": 500},
                ),
            )
            if solved.success:
                return {"solution": solved.x, "value": solved.fun * scale}
        raise _failed(samples, solved.message)


def _failed(samples: Samples, reason: str) -> GpusimError:
    return GpusimError(
        f"The solver failed on {samples.size:,} samples: {reason}. Leaving that replication out "
        "would bias the result. Check that there is one finite optimum, or raise base_size."
    )


class _Regression(Multilevel):
    intercept: bool = True

    @property
    def _least_base_size(self) -> int:
        return max(256, 32 * self._width)

    def _split(self, chunk: Floats) -> tuple[Floats, Floats]:
        features = np.column_stack([np.ones((len(chunk), int(self.intercept))), chunk[:, :-1]])
        return features, chunk[:, -1]

    def _trial(self, random: Random) -> Values:
        self._require_width(self._width >= 2, "columns of features, and then the response")
        if isinstance(self.source, np.ndarray):
            self._check_table(Samples(len(self.source), [self.source]))
        return super()._trial(random)

    def _check_table(self, table: Samples) -> None:
        features, _ = self._split(self.source)
        sizes = np.abs(features).max(axis=0)
        if not sizes.all() or np.linalg.matrix_rank(features / sizes) < features.shape[1]:
            raise ModelError("The features are collinear, so no solution is unique. Drop a column.")


class LinearRegression(_Regression):
    """Least squares of the last column on the others.

    The "solution" holds the intercept, if there is one, and then the slopes. The "value" is the
    mean squared error.

    Args:
        source, outputs, base_size: As for `FunctionOfMeans`.
        intercept: Whether to fit one.
    """

    def _plug_in(self, samples: Samples) -> Values:
        def products(chunk: Floats) -> Floats:
            both = np.column_stack(self._split(chunk))
            return both.T @ both

        moments = samples.mean(products)
        gram, cross = moments[:-1, :-1], moments[:-1, -1]
        solution = _solve(gram, cross)
        return {"solution": solution, "value": moments[-1, -1] - solution @ cross}


def _solve(matrix: Floats, vector: Floats) -> Floats:
    """In any units, and even when a small sample has left a feature at 0."""
    sizes = np.sqrt(np.diag(matrix))
    sizes[sizes == 0] = 1
    return np.linalg.lstsq(matrix / np.outer(sizes, sizes), vector / sizes)[0] / sizes


class LogisticRegression(_Regression):
    """Maximum likelihood for a last column of 0 or 1 (or -1 or 1) on the others.

    The "solution" holds the intercept, if there is one, and then the slopes. The "value" is the
    mean of log(1 + exp(-y x.solution)), with y = -1 or 1.

    Args:
        source, outputs, base_size: As for `FunctionOfMeans`.
        intercept: Whether to fit one.
    """

    @property
    def _expected_work(self) -> float:
        return 1e5

    def _check_table(self, table: Samples) -> None:
        super()._check_table(table)
        loose, looser = (self._fit(table, weight)["solution"] for weight in (1e-6, 1e-8))
        if np.abs(looser - loose).max() > 0.01 * (np.abs(loose).max() + 1e-12):
            raise ModelError("A plane separates the two classes, so the best slopes are infinite.")

    def _plug_in(self, samples: Samples) -> Values:
        return self._fit(samples, 0.1)

    def _fit(self, samples: Samples, weight: float) -> Values:
        """Newton's method. A ridge of `weight` samples keeps separable ones finite; it vanishes as
        they grow, so the limit that is estimated does not feel it."""
        ridge = samples.mean(lambda chunk: (self._split(chunk)[0] ** 2).sum(axis=0))
        ridge *= weight / samples.size

        def terms(chunk: Floats) -> Floats:
            """The Hessian, bordered by the gradient and the loss."""
            features, labels = self._split(chunk)
            if not ((np.abs(labels) == 1) | (labels == 0)).all():
                raise ModelError("The last column must hold only 0 and 1, or -1 and 1.")
            signs = np.where(labels > 0, 1.0, -1.0)
            margins = signs * (features @ solution)
            losses = np.logaddexp(0, -margins)
            wrong = np.exp(-margins - losses)
            total = np.empty((len(solution) + 1,) * 2)
            total[:-1, :-1] = (features.T * (wrong * (1 - wrong))) @ features
            total[-1, :-1] = total[:-1, -1] = -(signs * wrong) @ features
            total[-1, -1] = losses.sum()
            return total

        solution, step, best = np.zeros(len(ridge)), np.zeros(len(ridge)), np.inf
        for _ in range(_MOST_NEWTON_STEPS):
            means = samples.mean(terms)
            objective = means[-1, -1] + ridge @ solution**2 / 2
            if objective > best + 1e-13:  # The last step overshot.
                step /= 2
                solution = solution + step
                continue
            slope, best = means[-1, :-1] + ridge * solution, objective
            step = _solve(means[:-1, :-1] + np.diag(ridge), slope)
            solution = solution - step
            if slope @ step < 1e-16:
                return {"solution": solution, "value": means[-1, -1] - means[-1, :-1] @ step}
        raise _failed(samples, "Newton's method did not converge")
