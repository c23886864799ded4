"""A run's progress, kept in a directory.

A run is a function of its model, seed and first target. So the tuning is not stored: it is derived
again, and must reproduce a few replications bit for bit before anything is added to the summary.
"""

import json
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import reduce
from pathlib import Path
from typing import Any

from gpusim._version import __version__
from gpusim.backends.sources import kernel_version
from gpusim.errors import GpusimError, ModelError
from gpusim.estimators.estimator import Estimator
from gpusim.estimators.execution import Tally, Watch, carry_out
from gpusim.estimators.planning import Plan, make_plan
from gpusim.estimators.sizing import FEWEST_REPLICATIONS
from gpusim.farm.checkpoint import START_AFRESH, as_directory, check_same, with_stored_seed
from gpusim.farm.fingerprints import as_data, digest
from gpusim.farm.runner import Farm
from gpusim.farm.settings import Settings, Target
from gpusim.models.base import Model
from gpusim.results.result import Result
from gpusim.stats.moments import Summary
from gpusim.stats.quantities import Quantities
from gpusim.storage import Damaged, claim, parse_versioned, write_whole

FORMAT = 1
LATEST, PREVIOUS = "checkpoint.json", "checkpoint.previous.json"
_SAVE_SECONDS = 1.0
_PROBES = range(8)


def parse_state(content: bytes, name: object) -> dict[str, Any]:
    data = parse_versioned(content, FORMAT, name)
    if data.get("checksum") != digest(data.get("state")):
        raise Damaged(f"{name} is damaged.")
    return data["state"]


@contextmanager
def open_checkpoint(
    directory: object, model: Model, quantities: Quantities, settings: Settings, patience: float = 0
) -> Iterator["Checkpoint"]:
    path = as_directory("checkpoint", directory)
    with claim(path, patience):
        yield Checkpoint(path, model, quantities, settings)


class Checkpoint:
    def __init__(self, directory: Path, model: Model, quantities: Any, settings: Settings) -> None:
        self._directory, self._model = directory, model
        self._state = self._read()
        self.settings = with_stored_seed(settings, self._state)
        if quantities is not None and not isinstance(quantities, Mapping):
            names = [quantities] if isinstance(quantities, str) else quantities
            quantities = {name: name for name in names}
        self._identity = {
            "model": digest(as_data(model._to_data())),
            "quantities": as_data(quantities and list(quantities.items())),
            "seed": self.settings.seed,
        }
        if self._state:
            check_same(directory, self._state, self._identity)

    @property
    def target(self) -> Target | None:
        """What was last asked of this run."""
        return Target(**self._state["target"]) if self._state else None

    def finished(self, target: Target) -> Result | None:
        """The stored answer to this very target, which any later release can give."""
        done = self._state.get("finished")
        if done and Target(**done["target"]) == target:
            return Result._from_data(done["result"])
        return None

    def carry_on(
        self, draws: Estimator, target: Target, farm: Farm, watch: Watch | None = None
    ) -> Result:
        plan, latest = self._plan(draws, target, farm)
        save_at = 0.0

        def keep(plan: Plan, tally: Tally) -> None:
            nonlocal latest, save_at
            latest = tally
            if time.monotonic() >= save_at:
                self._save(tally, farm)
                save_at = time.monotonic() + _SAVE_SECONDS
            if watch:
                watch(plan, tally)

        keep(plan, latest)
        try:
            result = carry_out(self._model, plan, target, farm, latest, keep)
        except BaseException:
            with suppress(GpusimError):  # The first error is the one to report.
                self._save(latest, farm)
            raise
        result = replace(result, backend=self._backend(farm))
        self._state["finished"] = {"target": target._to_data(), "result": result._to_data()}
        self._save(latest, farm)
        return result

    def _plan(self, draws: Estimator, target: Target, farm: Farm) -> tuple[Plan, Tally]:
        state, tally = self._state, None
        if state:
            if state["kernels"] != kernel_version():
                raise ModelError(
                    f"{self._directory} was begun by gpusim {state['version']} with kernels "
                    f"{state['kernels']}, and these are {kernel_version()}, so it cannot be "
                    "continued. Use that release, or choose another directory."
                )
            tally = self._tally_for(target)
        first = Target(**state["first_target"]) if state else target
        plan = make_plan(self._model, draws, first, farm)
        probe = reduce(Summary.followed_by, farm.run(plan.estimator.task(), _PROBES))
        tuning = digest([plan.replications, plan.cost, probe._to_data()])
        if state and state["tuning"] != tuning:
            raise ModelError(
                f"The run in {self._directory} cannot be continued, because its first replications "
                "now give other values: a function, gpusim or a maths library has changed. "
                + START_AFRESH
            )
        if not state:
            model = {"format": FORMAT, "model": as_data(self._model._to_data())}
            write_whole(self._directory / "model.json", json.dumps(model).encode())
            state |= self._identity | {"version": __version__, "kernels": kernel_version()}
            state |= {"first_target": target._to_data(), "tuning": tuning, "backend": ""}
        state["target"] = target._to_data()
        return plan, tally or Tally(plan.replications)

    def _tally_for(self, target: Target) -> Tally:
        """Where the run stands, with the goal that this target sets next."""
        state = self._state
        summary, goal, last = Summary._from_data(state["summary"]), state["goal"], self.target
        assert last
        if target.stretch is not None:
            begun = {"stretch": state["first_target"].get("stretch")}
            check_same(self._directory, begun, {"stretch": target.stretch})
        most = target.replications or target.max_replications
        if most and most < summary.count:
            raise ModelError(
                f"{self._directory} already holds {summary.count:,} replications, more than "
                f"{most:,}. Ask for at least that many, or choose another directory."
            )
        # A tighter tolerance finishes the goal in hand, as an undisturbed run would have done.
        # A looser one may need far less, so it is judged soon.
        pairs = (target.rtol, last.rtol), (target.atol, last.atol)
        if any((new or 0) > (old or 0) for new, old in pairs):
            goal = min(goal, max(summary.count, FEWEST_REPLICATIONS))
        return Tally(target.replications or min(goal, most or goal), summary)

    def _backend(self, farm: Farm) -> str:
        return "+".join(sorted({*f"{self._state['backend']}+{farm.backend}".split("+")} - {""}))

    def _save(self, tally: Tally, farm: Farm) -> None:
        state = self._state
        state.update(goal=tally.goal, summary=tally.summary._to_data(), backend=self._backend(farm))
        content = json.dumps({"format": FORMAT, "checksum": digest(state), "state": state})
        try:
            write_whole(self._directory / LATEST, content.encode(), self._directory / PREVIOUS)
        except GpusimError as error:
            raise GpusimError(
                f"{error} What was saved before is intact: put that right, and run again."
            ) from None

    def _read(self) -> dict[str, Any]:
        latest, previous = self._directory / LATEST, self._directory / PREVIOUS
        try:
            # A crash between the two renames of a save leaves only the previous file.
            path = next((path for path in (latest, previous) if path.exists()), None)
            return parse_state(path.read_bytes(), path) if path else {}
        except OSError as error:
            raise GpusimError(f"Cannot read {error.filename}: {error.strerror}.") from None
        except Damaged as error:
            advice = START_AFRESH
            with suppress(OSError, Damaged):
                parse_state(previous.read_bytes(), previous)
                latest.replace(latest.with_suffix(".damaged"))
                advice = "It has been set aside. Run again to go on from the save before it."
            raise Damaged(f"{error} {advice}") from None
