"""A network as a `Coupling`: the parameters and columns of its kernel, for some statistics."""

import math
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from gpusim.backends.cpu import CpuBackend
from gpusim.backends.kernel import Kernel
from gpusim.backends.layout import enumeration, pack, size_of
from gpusim.distributions.discrete import _Finite
from gpusim.models.alternatives import Alternative, Coupling, Lag
from gpusim.models.network import flows
from gpusim.models.network.answers import Answer, Fraction, described, rows_of
from gpusim.models.network.controls import Controls
from gpusim.models.network.layout import Layout
from gpusim.models.network.ratios import Ratios
from gpusim.models.network.scales import scales
from gpusim.models.network.scores import Scores
from gpusim.models.network.structs import structs
from gpusim.models.parts.citations import GLYNN_RHEE
from gpusim.models.parts.totals import Form, Forms, Totals, laid_out
from gpusim.parameters import Floats
from gpusim.stats.outputs import Output
from gpusim.stats.statistics import Mean, Quantile, Ratio, Statistic

_GLANCE = range(2**64 - 2, 2**64 - 1)  # No run counts this replication.
_GLANCE_EVENTS = 2e4, 2e5
_BYTES_PER_CUSTOMER = 400
_MOST_ATOMS = 48
_BINS = {
    "steps": {"wait": "waits", "sojourn": "stays"},
    "classes": {"wait": "waits", "sojourn": "sojourns"},
}

Place = tuple[str, int, str]  # Of some bins: a part's kind, its number and its field.


class Simulation:
    def __init__(self, layout: Layout) -> None:
        self.layout, self.guess = layout, flows.guess(layout)
        self.scales = scales(layout, self.guess)
        self.scores = Scores(layout, self.scales)

        self.answers: Mapping[str, Answer] = {}
        self.outputs: dict[str, Output] = {}

    def offer(self, answers: Mapping[str, Answer], headlines: Collection[str]) -> None:
        """Gives it its outputs, under the names that a model has for them."""
        self.answers = answers
        for name, answer in answers.items():
            self.outputs[name] = described(self.layout, answer, headline=name in headlines)

    def alternative(self) -> Alternative:
        def serves(statistic: Statistic) -> bool:
            answer = self.answers.get(statistic.source)
            if isinstance(statistic, Quantile):
                return isinstance(answer, Fraction) and answer.measure in ("wait", "sojourn")
            return answer is not None and isinstance(statistic, Mean)

        work = 3 * self.scales.shortest * self.scales.unit_events
        return Alternative("network", "coupled", serves, self._coupling, work, (GLYNN_RHEE,))

    def outline(self) -> Kernel:
        shapes = {k: () if isinstance(x, Fraction) else (len(x),) for k, x in self.answers.items()}
        return Kernel("", b"", shapes, 0, 0)

    def _coupling(self, statistics: Sequence[Statistic]) -> Coupling:
        answers = self.answers
        totals, layout = copy(self.scores.totals), self.layout
        limits: dict[Place, list[float]] = defaultdict(list)
        for each in statistics:
            if isinstance(each, Quantile):
                for place in _places(answers[each.source]):
                    limits[place] += each.grid
        bins = {place: totals.bins(self.scores.in_ticks(own)) for place, own in limits.items()}

        columns: dict[str, Forms] = {}
        own = []
        for each in statistics:
            answer = answers[each.source]
            if isinstance(each, Quantile):
                assert isinstance(answer, Fraction)
                columns[each.key] = self._below(each, answer, bins)
            else:
                each, columns[each.key] = self._mean(each, answer)
            own.append(each)
        columns["controls"] = self._controls.forms(self.scores, totals)
        rows = [row for each in statistics for row in rows_of(answers[each.source])]
        limited = {at for row in rows if row.measure == "service_level" for at in row.subject.steps}
        parameters = self._parameters(totals, {place: x for place, (x, _) in bins.items()}, limited)
        lines = list(filter(layout.can_grow, range(len(layout.steps))))
        growth = {"growth": list(map(self.scores.growth, lines))} if lines else {}
        shapes = {each.key: each.shape for each in own if isinstance(each, Ratios)}
        kernels: dict[bool, Kernel] = {}

        def kernel(lag: Lag) -> Kernel:
            if (alone := not lag.coupled) not in kernels:
                kernels[alone] = self._kernel(
                    parameters, columns | (growth if alone else {}), shapes
                )
            return self._lagged(kernels[alone], lag)

        return Coupling(
            kernel,
            unit_steps=self.scales.unit_events,
            shortest=self.scales.shortest,
            longest=self.scales.give_up_after,
            give_up_after=self.scales.give_up_after,
            unit_size=self.scales.unit_events,
            ways=self._ways,
            lines=tuple(layout.steps[step].name for step in lines),
            statistics=tuple(own),
        )

    def atoms(self, output: str, low: float, high: float) -> Floats:
        """Sums of the atoms of its laws, unless they are too many to matter."""
        (fraction,) = rows_of(self.answers[output])
        steps = [self.layout.steps[step] for step in fraction.subject.steps]
        laws = [step.patience for step in steps]
        if fraction.measure == "sojourn":
            laws += [self.layout.skills[skill].law for step in steps for skill in step.skills]
        values = [
            x for law in laws if isinstance(law, _Finite) for x in law._atoms[0][: _MOST_ATOMS + 1]
        ]
        sums = np.zeros(1)
        for _ in range(_MOST_ATOMS):
            more = np.append(sums, np.add.outer(sums, values))
            more = np.unique(more[more <= high * (1 + 1e-9)])
            more = more[np.diff(more, prepend=-math.inf) > 1e-9 * high]
            if len(more) == len(sums) or len(more) > _MOST_ATOMS:
                break
            sums = more
        return sums[sums >= low]

    def roughly(self, output: str) -> float:
        (fraction,) = rows_of(self.answers[output])
        return self._typical(fraction.numerator) / (self._typical(fraction.denominator) or 1)

    @cached_property
    def _controls(self) -> Controls:
        return Controls(self.layout, self.guess, self.scales.relaxations)

    @cached_property
    def _structs(self) -> dict[str, Any]:
        return structs(self.layout, self.scales, self.scores) | {
            "gauges": self._controls.tables(self.scales.ticks)
        }

    @cached_property
    def _ways(self) -> tuple[int, ...]:
        """Counters need every customer to follow its route. Only a clock aligns closed classes."""
        layout, steps = self.layout, range(len(self.layout.steps))
        is_open = all(group.gaps for group in layout.classes)
        is_routed = len(flows.known_rates(layout)) == len(steps) and not any(
            map(layout.sheds_to, steps)
        )
        offered = {
            "by_clock": self._structs["clock_words"],
            "by_counter": is_routed,
            "by_customer": is_open,
        }
        return tuple(enumeration("NetworkCoupling")[way] for way in offered if offered[way])

    def _mean(self, statistic: Statistic, answer: Answer) -> tuple[Statistic, Forms]:
        """Where a denominator is estimated, a ratio takes the place of the mean."""
        rows = rows_of(answer)
        forms = [row.form for row in rows if row.form is not None]
        if len(forms) == len(rows):
            return statistic, forms[0] if isinstance(answer, Fraction) else forms
        tops, bottoms = zip(*map(self._near_one, rows), strict=True)
        guesses = [
            self._typical(a) / (self._typical(b) or 1) for a, b in zip(tops, bottoms, strict=True)
        ]
        excesses = [a - b * guess for a, b, guess in zip(tops, bottoms, guesses, strict=True)]
        same: dict[str, Any] = {k: getattr(statistic, k) for k in ("name", "source", "output")}
        if isinstance(answer, Fraction):
            return Ratio(**same, shape=(3,), guess=guesses[0]), [*tops, *bottoms, *excesses]
        ratios = Ratios(**same, shape=(3, len(rows)), guesses=tuple(guesses))
        return ratios, [*tops, *bottoms, *excesses]

    def _near_one(self, fraction: Fraction) -> tuple[Form, Form]:
        if fraction.form is not None:
            return fraction.form, Form(1.0)
        size = self._size(fraction.denominator)
        return fraction.numerator / size, fraction.denominator / size

    def _below(
        self, quantile: Quantile, fraction: Fraction, bins: Mapping[Place, Any]
    ) -> list[Form]:
        """With N customers of whom A are above a limit, level + ((1 - level) N - A) / size. It
        crosses the level where the distribution function does, whatever the size is taken to be."""
        count, level = fraction.denominator, quantile.level
        size, tables = self._size(count), [bins[place][1] for place in _places(fraction)]
        limits = self.scores.in_ticks(quantile.grid).tolist()
        above = [sum((own[x] for own in tables), Form()) / self.scales.unit for x in limits]
        return [(count * (1 - level) - each) / size + level for each in above]

    def _size(self, count: Form) -> float:
        """A rate, roughly. One that a glance does not see is taken to be just below that."""
        least = self.scales.unit_events / self.scales.unit / _GLANCE_EVENTS[1]
        return max(self._typical(count), least) if count.terms else count.constant or 1

    def _typical(self, form: Form) -> float:
        return form.constant + sum(
            float(self._glance[a:b].sum()) * factor for a, b, factor in form.terms
        )

    @cached_property
    def _glance(self) -> Floats:
        """The totals of one short run, which is the same for every seed."""
        totals, each = copy(self.scores.totals), self.scales.unit_events
        columns = {"totals": Totals().more(totals.count)}
        self._controls.forms(self.scores, totals)
        parameters = self._parameters(totals, {}, set(range(len(self.layout.steps))))
        least, most = _GLANCE_EVENTS
        length = math.ceil(min(max(8 * self.scales.shortest * each, least), most) / each)
        lag = Lag(length, each, warm_up=length // 4, coupled=0)
        kernel = self._lagged(self._kernel(parameters, columns, {}), lag)
        return CpuBackend().run(kernel, 0, _GLANCE).columns()["totals"][0]

    def _parameters(
        self, totals: Totals, bins: Mapping[Place, Any], limited: set[int]
    ) -> dict[str, Any]:
        """`limited` holds the steps whose service levels are wanted."""
        parameters = dict(self._structs)
        for kind, fields in _BINS.items():
            parameters[kind] = [
                part | {field: bins.get((kind, at, field)) for field in fields.values()}
                for at, part in enumerate(parameters[kind])
            ]
        for at, step in enumerate(parameters["steps"]):
            step["has_bins"] = bool(at in limited or step["waits"] or step["stays"])
        return parameters | {
            "gauges": parameters["gauges"] | {"totals": totals.count - 4 * self._controls.count},
            "follows_journeys": any(kind == "classes" for kind, *_ in bins),
            "totals": totals.count,
        }

    def _kernel(
        self,
        parameters: dict[str, Any],
        columns: Mapping[str, Forms],
        shapes: Mapping[str, tuple[int, ...]],
    ) -> Kernel:
        flat, combinations = laid_out(columns)
        packed = pack("NetworkParameters", parameters | {"lag": None, "columns": combinations})
        fixed = 8 * (parameters["totals"] + parameters["clock_words"]) + 160 * len(
            self.layout.skills
        )
        scratch = 2 * (fixed + _BYTES_PER_CUSTOMER * math.ceil(self.scales.present + 64))
        return Kernel("network", packed, {**flat, **shapes, "meeting": ()}, 0, scratch)

    def _lagged(self, kernel: Kernel, lag: Lag) -> Kernel:
        """The lag leads the struct, so the rest need not be packed again."""
        work = (
            lag.warm_up + lag.length + 4 * self.scales.shortest * bool(lag.coupled)
        ) * lag.unit_steps
        packed = pack("Lag", lag) + kernel.parameters[size_of("Lag") :]
        return replace(kernel, parameters=packed, expected_work=work, longest=4 * work)


def _places(answer: Answer) -> list[Place]:
    (fraction,) = rows_of(answer)
    subject = fraction.subject
    kind, parts = (
        ("steps", subject.steps) if subject.owner is None else ("classes", [subject.owner])
    )
    return [(kind, part, _BINS[kind][fraction.measure]) for part in parts]
