"""Find the fewest servers that meet the targets, spending effort only where there is doubt."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from statistics import NormalDist
from typing import Any, Literal

from gpusim.errors import GpusimError, ModelError, Unstable
from gpusim.farm.fingerprints import fingerprint
from gpusim.farm.settings import Target
from gpusim.models.parts.traffic import MOST_SERVERS
from gpusim.models.queue.formula import Formula
from gpusim.models.replay import Replay
from gpusim.results.result import Result
from gpusim.studies.bench import Bench
from gpusim.studies.designs import is_refusal
from gpusim.studies.targets import Targets

Verdict = Literal["met", "missed", "too close to call", "unstable", "refused"]

# The first look at a count is the cheapest run there is. Later ones may take this many steps.
_BUDGETS = (1e7, 1e8)
_CHEAPEST = Target(atol=1e100)
_MOST_REFUSALS = 6
_GUIDED = 6


@dataclass(frozen=True)
class Trial:
    """The verdict on one number of servers, with the estimates behind it or the reason for none."""

    servers: int
    verdict: Verdict
    result: Result | None = None
    reason: str | None = None

    def _to_data(self) -> dict[str, Any]:
        return vars(self) | {"result": self.result and self.result._to_data(False)}

    @classmethod
    def _from_data(cls, data: dict[str, Any]) -> "Trial":
        return replace(cls(**data), result=data["result"] and Result._from_data(data["result"]))


@dataclass(frozen=True)
class Question:
    targets: Targets
    quantities: Sequence[str] | Mapping[str, str]
    rtol: float
    confidence_level: float


class Search:
    """It takes more servers to be no worse. `key` sets its random numbers apart from others'."""

    def __init__(
        self, model: Any, question: Question, bench: Bench, key: int, polish: bool
    ) -> None:
        self._model, self._question, self._bench, self._key = model, question, bench, key
        self._polish = polish  # Whether the deciding counts get a second look, even if clear.
        self._looked_twice: set[int] = set()
        self.trials: dict[int, Trial] = {}

    def fewest(self) -> int:
        while True:
            servers = self._bracketed()
            if not self._polish:
                return servers
            below, at = map(self._polished, (servers - 1, servers))
            if at == "met" and below != "met":
                return servers

    def _polished(self, servers: int) -> Verdict | None:
        """A second look may change the verdict, and the search must then go on."""
        trial = self.trials.get(servers)
        if trial and trial.result and servers not in self._looked_twice:
            trial = self.trials[servers] = self._try(servers, trial.result)
        return trial.verdict if trial else None

    def _bracketed(self) -> int:
        """A formula, corrected by each run, gives the first few counts to try. After those, steps
        that double lead to a bracket, which is then halved."""
        limits = self._question.targets.limits.items()
        formula = Formula(self._model._station)
        servers = max(formula.fewest(name, limit) for name, limit in limits)
        low, high, step = 0, MOST_SERVERS + 1, 1  # Not shown to suffice, and shown to.
        while high - low > 1:
            trial = self.trial(min(max(servers, low + 1), high - 1))
            low, high = (low, trial.servers) if trial.verdict == "met" else (trial.servers, high)
            if high > MOST_SERVERS:
                self._check_hope()
            if trial.result and len(self.trials) <= _GUIDED:
                servers = max(
                    formula.corrected(name, limit, trial.servers, trial.result[name].mean)
                    for name, limit in limits
                )
            elif high > MOST_SERVERS or low == 0:
                servers, step = low + step if low else high - step, 2 * step
            else:
                servers = (low + high) // 2
        if high > MOST_SERVERS:
            raise ModelError(
                f"Not even {MOST_SERVERS:,} servers, the limit, are shown to give "
                f"{self._question.targets.describe()}. Check the units, or loosen the target."
            )
        return high

    def trial(self, servers: int) -> Trial:
        if servers not in self.trials:
            self.trials[servers] = self._try(servers)
        return self.trials[servers]

    def _check_hope(self) -> None:
        refused = [each for each in self.trials.values() if each.verdict == "refused"]
        if len(refused) >= _MOST_REFUSALS:
            counts = ", ".join(f"{each.servers:,}" for each in refused)
            raise ModelError(f"Nothing could be run with {counts} servers. {refused[-1].reason}")
        if sum(each.verdict == "too close to call" for each in self.trials.values()) > 12:
            raise ModelError(
                f"No number of servers could be shown to give {self._question.targets.describe()}: "
                "the simulation error is larger than the target. Loosen it."
            )

    def _try(self, servers: int, first: Result | None = None) -> Trial:
        station = self._model._station
        is_endless = self._model._has_draws and not isinstance(self._model, Replay)
        if servers < station.fewest_servers and not station.patience and is_endless:
            reason = f"The offered load is {station.offered_load:.4g}, so the line grows for ever."
            return Trial(servers, "unstable", reason=reason)
        try:
            return self._judge(servers, first)
        except GpusimError as error:
            if not is_refusal(error):
                raise
            return Trial(
                servers, "unstable" if isinstance(error, Unstable) else "refused", reason=str(error)
            )

    def _judge(self, servers: int, first: Result | None) -> Trial:
        """Given its `first` look, a count gets a second, whatever that showed."""
        model, question = self._model._replace(servers=servers), self._question

        def look(number: int, goal: Target) -> Result:
            goal = goal._replace(confidence_level=question.confidence_level)
            key = [self._key, servers, number]
            # Other targets need other looks, which must not extend these.
            return self._bench.estimate(
                model, question.quantities, goal, key, fingerprint(goal)[:8]
            )

        result = first or look(0, _CHEAPEST)
        for number, budget in enumerate(_BUDGETS, 1):
            if self._verdict(result) != "too close to call" and not (first and number == 1):
                break
            self._looked_twice.add(servers)
            growth = min(self._shortfall(result), budget / result._steps)
            if growth >= 2:
                result = look(
                    number, _CHEAPEST._replace(allowances=self._allowances(), steps=budget)
                )
                result = replace(result, extended=True)
        result = replace(result, tolerance_met=None)
        return Trial(servers, self._verdict(result), result)

    @property
    def _level(self) -> float:
        """The looks share the chance of a mistake."""
        return 1 - (1 - self._question.confidence_level) / (1 + len(_BUDGETS))

    def _errors(self, result: Result) -> dict[str, float]:
        """The longer sides of the intervals."""
        names = self._question.targets.limits
        return {name: float(max(result[name]._reach(self._level))) for name in names}

    def _verdict(self, result: Result) -> Verdict:
        targets = self._question.targets
        pairs = [
            (targets.margin(name, result[name].mean), error)
            for name, error in self._errors(result).items()
        ]
        if any(margin < -error for margin, error in pairs):
            return "missed"
        return "met" if all(margin >= error for margin, error in pairs) else "too close to call"

    def _allowances(self) -> dict[str, float]:
        """The half-widths that would bring every target's error within the tolerance."""
        question, normal = self._question, NormalDist()
        usual, widened = (
            normal.inv_cdf((1 + x) / 2) for x in (question.confidence_level, self._level)
        )
        scales = {name: question.targets.scale(name) for name in question.targets.limits}
        return {name: question.rtol * scale * usual / widened for name, scale in scales.items()}

    def _shortfall(self, result: Result) -> float:
        """The factor on the effort that would bring every target's error within the tolerance."""
        targets, rtol = self._question.targets, self._question.rtol
        errors = self._errors(result).items()
        return max(min(error / (rtol * targets.scale(name)), 1e9) for name, error in errors) ** 2
