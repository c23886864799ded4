"""Networks for tests and benchmarks. exact.json has values from formulas and Markov chains."""

import json
from pathlib import Path

import gpusim as gs

EXACT = json.loads(Path(__file__).with_name("exact.json").read_text())


def mean(value):
    return gs.Exponential(mean=value)


def exact_network(name):
    """Each source, and each step with a population, is a class with the steps that it reaches."""
    model = EXACT[name]["model"]
    stations = {
        f"at {key}": {k: x for k, x in each.items() if k != "preemptive"}
        | ({"discipline": "preemptive"} if each.get("preemptive") else {})
        for key, each in model["stations"].items()
    }

    def steps_from(names):
        steps, pending = {}, list(names)
        while pending:
            if (key := pending.pop(0)) not in steps:
                step = {k: x for k, x in model["steps"][key].items() if k != "population"}
                steps[key] = step | {"service": {f"at {k}": x for k, x in step["service"].items()}}
                pending += [*step.get("then", ()), *filter(None, [step.get("if_full")])]
        return steps

    classes = {}
    for key, source in model["sources"].items():
        names = source.get("then") or source["then_shortest"]
        start = source.get("then") or gs.Shortest(of=names)
        classes[key] = {"arrivals": source["gaps"], "start": start, "steps": steps_from(names)}
    for key, step in model["steps"].items():
        if "population" in step:
            classes[key] = {"population": step["population"], "steps": steps_from([key])}
    return gs.Network(stations=stations, classes=classes)


def exact_truths(name):
    truths = {}
    for owner, customers in exact_network(name).classes.items():
        for step in customers.steps:
            own = EXACT[name]["truths"][step]
            values = {
                "in_system": own["present"],
                "in_queue": own["waiting"],
                "wait": own["wait"],
                "sojourn": own["stay"],
                "throughput": own["entry_rate"] - own["loss_rate"] - own["abandon_rate"],
                "p_lost": own["loss_rate"] / own["entry_rate"],
                "p_abandon": own["abandon_rate"] / own["entry_rate"],
            }
            truths |= {f"{measure}[{owner}.{step}]": x for measure, x in values.items()}
    return truths


def ring(size, law=mean):
    """Single servers at loads of 0.8, 0.85 and 0.9, each leading to two others."""
    back = 3 if size > 3 else 1
    steps = {
        f"s{i}": gs.Step(
            service=law(0.8 + 0.05 * (i % 3)),
            then={f"s{(i + 1) % size}": 0.5, f"s{(i - back) % size}": 0.2},
        )
        for i in range(size)
    }
    jobs = gs.Customers(
        arrivals=mean(1 / (0.3 * size)), steps=steps, start=dict.fromkeys(steps, 1 / size)
    )
    return gs.Network(stations=dict.fromkeys(steps, gs.Station()), classes={"jobs": jobs})


def lu_kumar(slow):
    """Each station favours its slow step. It is unstable once the two sum to more than 1."""
    steps = {
        "a": gs.Step(at="A", service=mean(0.1), then="b", priority=1),
        "b": gs.Step(at="B", service=mean(slow), then="c"),
        "c": gs.Step(at="B", service=mean(0.1), then="d", priority=1),
        "d": gs.Step(at="A", service=mean(slow)),
    }
    stations = dict.fromkeys("AB", gs.Station())
    return gs.Network(
        stations=stations, classes={"jobs": gs.Customers(arrivals=mean(1), steps=steps)}
    )


def two_regimes(servers=100, gap=0.0135):
    """Two teams that help each other, slowly. Once both are swamped they stay so."""

    def calls(own, other):
        step = gs.Step(service={own: mean(1), other: mean(2.5)}, patience=mean(5))
        return gs.Customers(arrivals=mean(gap), steps={"call": step})

    stations = dict.fromkeys("PQ", gs.Station(servers=servers))
    return gs.Network(stations=stations, classes={"a": calls("P", "Q"), "b": calls("Q", "P")})
