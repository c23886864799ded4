"""The verbs: estimate, sample, sweep and staff."""

import os
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

from gpusim.errors import ModelError, unknown
from gpusim.estimators.choosing import plain_estimator, sampler_of
from gpusim.estimators.estimation import estimate_on, listed
from gpusim.estimators.samples import samples_of
from gpusim.estimators.sampling import Sample, chosen_outputs, dataset_on, sample_on
from gpusim.farm.checkpoint import as_directory
from gpusim.farm.dataset import check_directory
from gpusim.farm.runner import Farm
from gpusim.farm.settings import Target, among, given
from gpusim.jobs.former import NOTE, former_model
from gpusim.jobs.inputs import Reader, by_hour
from gpusim.jobs.job import Job
from gpusim.models.base import Model
from gpusim.results.dataset import Dataset
from gpusim.results.draws import Draws
from gpusim.results.result import Result
from gpusim.studies import staffing, sweeps
from gpusim.studies.day_staffing import DayStaffing
from gpusim.studies.designs import FromLog
from gpusim.studies.hours import Hours
from gpusim.studies.rosters import HourlyStaffing, Staffing
from gpusim.studies.targets import Targets


class EstimateJob(Job):
    verb, takes_input_error = "estimate", True
    stored_answer = staticmethod(Result._from_data)

    def check(self) -> None:
        plain_estimator(self.model, self.run.get("quantities"), self.settings, self.target)
        samples_of(self.model, self.input_error)

    def answer(self, farm: Farm, checkpoint: Path | None = None) -> Result:
        asked = self.run.get("quantities"), self.target, checkpoint, self.input_error
        return _as_begun(self, checkpoint, lambda model: estimate_on(farm, model, *asked))


class SampleJob(Job):
    """Of [run] it takes only the settings. Its dataset is its own checkpoint."""

    verb, goals, unit = "sample", ("replications",), "draws"
    keys = ("replications", "dataset", "outputs")
    stored_answer = staticmethod(Dataset._from_data)

    def check(self) -> None:
        sampler, place = sampler_of(self.model, self.settings), self._directory
        outputs, count = chosen_outputs(self.model, self.options.get("outputs"), place), self.count
        if place and os.path.isdir(place.parent):  # Otherwise only the cluster may see that disk.
            check_directory(place, sampler, outputs, count)

    def answer(self, farm: Farm, checkpoint: Path | None = None) -> Dataset:
        if self._directory is None:
            raise ModelError('[sample] needs a folder for its draws, such as dataset = "draws".')
        asked = self.count, self._directory, self.options.get("outputs")
        return _as_begun(self, self._directory, lambda model: dataset_on(farm, model, *asked))

    def draws(self, farm: Farm, checkpoint: Path | None = None) -> Draws:
        """In memory, in place of a dataset."""
        asked = self.count, self.options.get("outputs"), checkpoint
        return _as_begun(self, checkpoint, lambda model: sample_on(farm, model, *asked))

    @classmethod
    def take_options(cls, keywords: dict[str, Any]) -> dict[str, Any]:
        if "dataset" not in keywords:
            return {}
        options = {key: listed(keywords.pop(key)) for key in cls.keys if key in keywords}
        for key in keywords.keys() & {"quantities", *Target.KEYWORDS}:
            raise ModelError(f"A dataset takes replications and outputs, and no {key}.")
        return options | {"dataset": str(as_directory("dataset", options["dataset"]))}

    def from_file(self, reader: Reader, folder: Path | None) -> Self:
        _check_keys(self, self.keys)
        options = dict(self.options)
        if (name := options.pop("dataset", None)) is not None:
            as_directory("dataset", name)
            if folder:
                options["dataset"] = str((folder / os.path.expanduser(name)).absolute())
        return replace(self, options=options)

    def within(self, folder: Path) -> Self:
        return replace(self, options={"dataset": str(folder / "dataset"), **self.options})

    def with_goal(self, **goal: Any) -> Self:
        return replace(self, options={**self.options, **self.checked_goal(goal)})

    @classmethod
    def checked_goal(cls, goal: Mapping[str, Any]) -> dict[str, Any]:
        super().checked_goal({**goal, "replications": None})
        count = given(replications=goal.get("replications"))
        return count and Sample(**count)._to_data()

    @property
    def count(self) -> int:
        count = self.options.get("replications", self.run.get("replications"))
        if count is None:
            raise ModelError("Sampling needs the number of draws: -n, or replications = 1e6.")
        return Sample(replications=count).replications

    @property
    def _directory(self) -> Path | None:
        place = self.options.get("dataset")
        return None if place is None else as_directory("dataset", place)


class SweepJob(Job):
    """Its table is the grid."""

    verb, unit = "sweep", "designs"
    stored_answer = staticmethod(sweeps.Sweep._from_data)

    def check(self) -> None:
        sweeps.check_some(
            self.subject,
            sweeps.designs_of(self.options),
            self.run.get("quantities"),
            self.settings,
            self.target,
        )

    def answer(self, farm: Farm, checkpoint: Path | None = None) -> sweeps.Sweep:
        designs, quantities = sweeps.designs_of(self.options), self.run.get("quantities")
        return sweeps.sweep_on(farm, self.subject, designs, quantities, self.target, checkpoint)

    def size(self, answer: sweeps.Sweep) -> int:
        return len(answer.designs)

    @classmethod
    def take_options(cls, keywords: dict[str, Any]) -> dict[str, Any]:
        return sweeps.axes_of(keywords.pop("grid")) if "grid" in keywords else {}

    def from_file(self, reader: Reader, folder: Path | None) -> Self:
        def read(written: Any, key: str) -> Any:
            logs, value = len(reader.inputs), reader.resolved(written, key)
            return FromLog(str(sweeps.label(written)), value) if reader.inputs[logs:] else value

        grid = {
            key: [read(each, key) for each in values] if isinstance(values, list) else values
            for key, values in _dotted(self.options)
        }
        return replace(self, options=grid, inputs=tuple(reader.inputs))


class StaffJob(Job):
    verb, goals, takes_input_error = "staff", ("rtol",), True
    keys = (*Targets.model_fields, "hourly", "station")

    def check(self) -> None:
        self._study()

    def answer(self, farm: Farm, checkpoint: Path | None = None) -> staffing.Answer:
        return self._study().run(farm, checkpoint)

    @staticmethod
    def stored_answer(data: Mapping[str, Any]) -> staffing.Answer:
        if "intervals" in data:
            return DayStaffing._from_data(data)
        return HourlyStaffing._from_data(data) if "hours" in data else Staffing._from_data(data)

    @property
    def unit(self) -> str:
        return "hours" if self.options.get("hourly") else "replications"

    def size(self, answer: staffing.Answer) -> int:
        if isinstance(answer, HourlyStaffing):
            return len(answer)
        if isinstance(answer, DayStaffing):
            return answer.result.replications
        return sum(trial.result.replications for trial in answer.trials.values() if trial.result)

    @classmethod
    def take_options(cls, keywords: dict[str, Any]) -> dict[str, Any]:
        options = {key: keywords.pop(key) for key in cls.keys if key in keywords}
        hours = {"hourly": Hours.of(options.pop("hourly"))} if "hourly" in options else {}
        where = {"station": options.pop("station")} if "station" in options else {}
        return (Targets(**options)._to_data() | hours | where) if options or hours or where else {}

    def from_file(self, reader: Reader, folder: Path | None) -> Self:
        _check_keys(self, self.keys)
        options = dict(self.options)
        if "shifts" in options:  # TOML has times of day, which JSON has not.
            options["shifts"] = Targets(**among(Targets, options))._to_data()["shifts"]
        if not isinstance(hourly := options.pop("hourly", False), bool):
            raise ModelError(f"hourly must be true or false, not {hourly!r}.")
        if not hourly:
            return replace(self, options=options)
        inputs, hours = by_hour(self.inputs)
        return replace(self, inputs=inputs, options=options | {"hourly": hours})

    def _study(self) -> staffing.StaffingStudy:
        goal = among(Target, self.run)
        for key in goal.keys() - set(staffing.GOALS):
            raise ModelError(f"Staffing sizes its own runs, and takes no {key}. Leave it out.")
        targets, hourly = Targets(**among(Targets, self.options)), self.options.get("hourly")
        return staffing.StaffingStudy(
            self.subject,
            targets,
            hourly,
            self.run.get("quantities"),
            goal,
            self.options.get("station"),
            self.input_error,
        )


VERBS: dict[str, type[Job]] = {
    job.verb: job for job in (EstimateJob, SampleJob, SweepJob, StaffJob)
}


def job_from_keywords(model: Any, **keywords: Any) -> Job:
    """That of the first verb to find keywords of its own."""
    run = given(**keywords)
    if "quantities" in run:
        run["quantities"] = listed(run["quantities"])
    for verb in VERBS.values():
        if options := verb.take_options(run):
            return verb(model, run, options)
    return EstimateJob(model, run)


def _as_begun(job: Job, directory: Path | None, work: Callable[[Model], Any]) -> Any:
    if (former := former_model(job.model, job.inputs, directory)) is None:
        return work(job.model)
    answer = work(former)
    return replace(answer, warnings=(*answer.warnings, NOTE))


def _check_keys(job: Job, known: tuple[str, ...]) -> None:
    for key in job.options:
        if key not in known:
            raise unknown(f"[{job.verb}] key", key, known)


def _dotted(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """TOML reads arrivals.rate as a table within a table."""
    for key, value in table.items():
        if isinstance(value, dict) and value:
            yield from _dotted(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value
