"""`Job`: what every verb has in common. The verbs themselves are in verbs.py."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar, Self

from gpusim.errors import ModelError, unknown
from gpusim.estimators.samples import sample_sizes
from gpusim.farm.runner import Farm
from gpusim.farm.settings import Settings, Target, among, given
from gpusim.jobs.inputs import Input, Reader
from gpusim.models import model_from_data
from gpusim.models.base import Model
from gpusim.reports.tables import Tabular


@dataclass(frozen=True)
class Job:
    """A question about a model. It can be checked without work, and then answered on any farm."""

    verb: ClassVar[str]  # Also the name of its table in a job file.
    goals: ClassVar[tuple[str, ...]] = ("rtol", "atol", "replications")  # What may be asked anew.
    takes_input_error: ClassVar[bool] = False

    subject: Any  # A model, or a table like [model] with a law in the place of each log.
    run: Mapping[str, Any]  # The quantities, target and settings, as in [run].
    options: Mapping[str, Any] = field(default_factory=dict)  # The verb's own table.
    text: str | None = None  # Of its job file.
    inputs: tuple[Input, ...] = ()

    def __post_init__(self) -> None:
        known = ["quantities", "input_error", *Target.KEYWORDS, *Settings.model_fields]
        for key in self.run:
            if key not in known:
                raise unknown("[run] key" if self.text else "keyword", key, known)
        if self.run.get("input_error") and self.verb == "sweep":
            raise ModelError("A sweep gives no input error. Leave input_error out.")
        for part in (Target, Settings):
            part(**among(part, self.run))

    def check(self) -> None:
        """Refuse whatever can be refused before any work."""
        raise NotImplementedError

    def answer(self, farm: Farm, checkpoint: Path | None = None) -> Tabular:
        """Its progress is the farm's, and cancelling the farm stops it."""
        raise NotImplementedError

    @staticmethod
    def stored_answer(data: Mapping[str, Any]) -> Tabular:
        """The inverse of the answer's `_to_data`."""
        raise NotImplementedError

    @property
    def unit(self) -> str:
        """What its progress counts."""
        return "replications"

    def size(self, answer: Any) -> int:
        """How many of those the answer took."""
        return answer.replications

    @classmethod
    def take_options(cls, keywords: dict[str, Any]) -> dict[str, Any]:
        """Take its own table out of the keywords of `submit`, if they ask for this verb."""
        return {}

    def from_file(self, reader: Reader, folder: Path | None) -> Self:
        """Complete the table that a job file gave. A job from the page has no folder."""
        return self

    def within(self, folder: Path) -> Self:
        """As a detached job, which has this folder of its own."""
        return self

    @cached_property
    def model(self) -> Model:
        return model_from_data(self.subject) if isinstance(self.subject, Mapping) else self.subject

    @property
    def input_error(self) -> Any:
        """By default, for the laws from its logs. They travel as plain values, so this says what
        each rests on."""
        wanted = self.run.get("input_error")
        if wanted is True or (wanted is None and self.inputs and self.takes_input_error):
            return sample_sizes(self.subject, every_empirical=bool(wanted)) or bool(wanted)
        return False if wanted is None else wanted

    @property
    def target(self) -> Target:
        return Target(**among(Target, self.run))

    @property
    def settings(self) -> Settings:
        return Settings(**among(Settings, self.run))

    def with_settings(self, **settings: Any) -> Self:
        return replace(self, run={**self.run, **given(**settings)})

    def with_goal(self, **goal: Any) -> Self:
        """With its tolerance or size replaced, if any is given."""
        goal = self.checked_goal(goal)
        old = {"rtol", "atol", "replications"} if goal else set()
        old |= {"max_replications"} if "replications" in goal else set()
        return replace(self, run={k: v for k, v in self.run.items() if k not in old} | goal)

    @classmethod
    def checked_goal(cls, goal: Mapping[str, Any]) -> dict[str, Any]:
        for key in (goal := given(**goal)):
            if key not in cls.goals:
                raise ModelError(
                    f"A [{cls.verb}] job takes no {key}, only {' or '.join(cls.goals)}."
                )
        return Target(**goal)._to_data() if goal else {}
