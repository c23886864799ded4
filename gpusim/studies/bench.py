"""Many independent runs, side by side on one farm."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

from gpusim.estimators.estimation import estimate_in, estimate_on
from gpusim.farm.checkpoint import Checkpoint, open_checkpoint
from gpusim.farm.cores import usable_cores
from gpusim.farm.progress import Standing
from gpusim.farm.runner import Farm, joined_backends
from gpusim.farm.settings import Target
from gpusim.models.base import Model
from gpusim.results.result import Result
from gpusim.stats.quantities import Quantities

Item = TypeVar("Item")
Answer = TypeVar("Answer")

_RUNS_ON_A_CLUSTER = 16


class Bench:
    """Each run has a seed of its own, made from the study's and its key, so all are independent.

    With a directory, each also has a checkpoint of its own. A study resumes by asking for the same
    runs again, of which the finished ones answer at once.
    """

    def __init__(self, farm: Farm, directory: Path | None = None) -> None:
        self.seed = farm.settings.seed
        self._farm, self._directory = farm, directory
        self._backends: set[str] = set()
        self._side_by_side = False

    @property
    def backend(self) -> str:
        return joined_backends(list(self._backends))

    def estimate(
        self,
        model: Model,
        quantities: Quantities,
        target: Target,
        key: Sequence[int],
        tag: str = "",
    ) -> Result:
        """What `estimate` gives with the result's seed. Another `tag` is another checkpoint."""
        farm = self._farm.branch(self._farm.settings.spawned(key), quiet=self._side_by_side)
        if self._directory is None:
            result = estimate_on(farm, model, quantities, target)
        else:
            name = "-".join(map(str, ["run", *key, *filter(None, [tag])]))
            kept = Checkpoint(self._directory / name)
            result = estimate_in(kept, farm, model, quantities, target)
        self._backends.add(result.backend)
        return result

    def map(
        self, stage: str, function: Callable[[Item], Answer], items: Sequence[Item]
    ) -> list[Answer]:
        """Progress counts the items, in place of replications."""
        farm, self._side_by_side = self._farm, True
        threads = _RUNS_ON_A_CLUSTER if farm.is_remote else farm.settings.workers or usable_cores()
        farm.progress.report(Standing(stage, 0, len(items)))
        with ThreadPoolExecutor(threads, thread_name_prefix="gpusim-design") as pool:
            try:
                futures = [pool.submit(function, item) for item in items]
                for done, future in enumerate(as_completed(futures), 1):
                    future.result()
                    farm.progress.report(Standing(stage, done, len(items)))
            except BaseException:
                farm.cancelled.set()  # The runs in hand save themselves and stop.
                pool.shutdown(cancel_futures=True)
                raise
        return [future.result() for future in futures]


@contextmanager
def open_bench(
    farm: Farm, checkpoint: object, identity: Callable[[], Mapping[str, Any]]
) -> Iterator[Bench]:
    if checkpoint is None:
        yield Bench(farm)
        return
    with open_checkpoint(checkpoint, identity(), farm) as (kept, farm):
        kept.save()
        yield Bench(farm, kept.directory)
