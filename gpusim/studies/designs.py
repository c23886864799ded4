"""Variants of one model, run side by side on one farm."""

import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import contextmanager
from copy import copy
from typing import Any, TypeVar

import numpy as np

from gpusim.backends.base import OutOfWork
from gpusim.errors import GpusimError, ModelError, unknown
from gpusim.estimators.estimation import plain_estimator
from gpusim.estimators.execution import carry_out
from gpusim.estimators.planning import make_plan
from gpusim.farm.executors import usable_cores
from gpusim.farm.progress import ProgressBar
from gpusim.farm.runner import Farm
from gpusim.farm.settings import Settings, Target, given
from gpusim.models import model_from_data
from gpusim.models.base import Model
from gpusim.parameters import Parameters
from gpusim.results.result import Result
from gpusim.stats.quantities import Quantities

Item = TypeVar("Item")
Answer = TypeVar("Answer")

_RUNS_ON_A_CLUSTER = 16
# A law takes one of these, so setting either replaces the other.
_ALTERNATIVES = {"rate": "mean", "mean": "rate"}


def variant(model: Any, changes: Mapping[str, Any]) -> Model:
    """`model` may be a job's [model] table, which need not be valid until it is changed."""
    if not isinstance(model, Model | Mapping):
        raise ModelError(f"The first argument must be a model, such as a Queue, not {model!r}.")
    changed = _changed(model, changes)
    return changed if isinstance(changed, Model) else model_from_data(changed)


def _changed(whole: Any, changes: Mapping[str, Any]) -> Any:
    """A name with dots reaches inside, as in "arrivals.rate" or "routes.0.service"."""
    if isinstance(whole, Parameters | Mapping):
        parts = whole._given() if isinstance(whole, Parameters) else dict(whole)
    elif isinstance(whole, list | tuple | np.ndarray):
        parts = {str(position): item for position, item in enumerate(whole)}
    else:
        raise ModelError(f"{whole!r} has no part named {next(iter(changes))!r}.")
    inner: dict[str, dict[str, Any]] = {}
    for path, value in changes.items():
        name, dot, rest = path.partition(".")
        if name not in parts and (dot or not isinstance(whole, Parameters | Mapping)):
            raise unknown("part of the model", name, parts)
        if dot:
            inner.setdefault(name, {})[rest] = value
            continue
        if name not in parts and _ALTERNATIVES.get(name) not in changes:
            parts.pop(_ALTERNATIVES.get(name, ""), None)
        parts[name] = value
    parts |= {name: _changed(parts[name], within) for name, within in inner.items()}
    if isinstance(whole, Parameters):
        return type(whole)(**parts)
    return parts if isinstance(whole, Mapping) else list(parts.values())


def is_refusal(error: GpusimError) -> bool:
    """Whether the fault lies with one design, and not with the farm."""
    return isinstance(error, ModelError | OutOfWork)


def split(keywords: Mapping[str, Any], goals: Sequence[str]) -> tuple[dict[str, Any], Settings]:
    """The keywords among `goals`, and the settings."""
    known = [*goals, *Settings.model_fields]
    for key in keywords:
        if key not in known:
            raise unknown("keyword", key, [*known, "client", "progress"])
    settings = {key: value for key, value in given(**keywords).items() if key not in goals}
    return given(**{key: keywords.get(key) for key in goals}), Settings(**settings)


class Bench:
    """Each run has a seed of its own, made from the study's and its key, so all are independent."""

    def __init__(self, farm: Farm, threads: int, bar: ProgressBar) -> None:
        self.farm, self._bar = farm, bar
        self._pool = ThreadPoolExecutor(threads, thread_name_prefix="gpusim-design")
        self._closed = threading.Event()

    def estimate(
        self, model: Model, quantities: Quantities, target: Target, key: Sequence[int]
    ) -> tuple[Result, float]:
        """What `estimate` gives with the result's seed, and the steps that it took."""
        self._check_open()
        entropy = np.random.SeedSequence(self.farm.settings.seed, spawn_key=key)
        farm = copy(self.farm)  # It shares the workers.
        # 53 bits survive JSON in any language.
        seed = int(entropy.generate_state(1, np.uint64)[0]) >> 11
        farm.settings = farm.settings._replace(seed=seed)
        plan = make_plan(model, plain_estimator(model, quantities, farm.settings), target, farm)
        result = carry_out(model, plan, target, farm, watch=self._check_open)
        return result, plan.cost * result.replications

    def map(
        self, label: str, function: Callable[[Item], Answer], items: Sequence[Item]
    ) -> list[Answer]:
        answers: list[Answer] = []
        for answer in self._pool.map(function, items):
            answers.append(answer)
            self._bar.show(label, len(answers), len(items))
        return answers

    def close(self) -> None:
        self._closed.set()
        self._pool.shutdown(wait=False, cancel_futures=True)
        self._bar.close()

    def _check_open(self, *_: object) -> None:
        if self._closed.is_set():
            raise CancelledError


@contextmanager
def open_bench(
    settings: Settings, client: Any, progress: bool | None, in_turn: bool = False
) -> Iterator[Bench]:
    """Progress counts the items of `map`, or replications if runs are made `in_turn`."""
    threads = (settings.workers or usable_cores()) if client is None else _RUNS_ON_A_CLUSTER
    with Farm(settings, client, in_turn and progress) as farm:
        bench = Bench(farm, threads, ProgressBar(progress))
        try:
            yield bench
        finally:
            bench.close()
