"""The keywords that `sweep`, `staff` and `submit` pass on, declared for editors to complete."""

import os
from collections.abc import Iterable, Mapping
from typing import Any, Literal, TypedDict


class RunKeywords(TypedDict, total=False):
    rtol: float | str | None
    confidence_level: float
    seed: int | None
    backend: Literal["auto", "cpu", "cuda"]
    workers: int | None
    batch_size: int | None
    work_limit: int


class EstimateKeywords(RunKeywords, total=False):
    atol: float | None
    replications: int | None
    max_replications: int | None
    stretch: int | None
    estimator: Literal["auto", "exact", "coupled", "anchor"]


class _Targets(TypedDict, total=False):
    service_level: Any
    wait: Any
    served_wait: Any
    p_abandon: Any
    blocking: Any
    station: str | None
    max_occupancy: Any
    shrinkage: Any
    shifts: Any
    input_error: bool | Mapping[str, float]


class StaffKeywords(RunKeywords, _Targets, total=False):
    quantities: Iterable[str] | None
    checkpoint: str | os.PathLike[str] | None
    client: Any
    progress: bool | None


class SubmitKeywords(EstimateKeywords, _Targets, total=False):
    hourly: Any
    grid: Mapping[str, Any]
    dataset: str | os.PathLike[str]
    outputs: Iterable[str] | None
