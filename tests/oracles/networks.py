"""A plain forward simulator of a `gs.Network`, which reads only its public parameters.

It looks at every customer at every event, and integrates the counts over time.
"""

import math
import random
from collections import Counter, defaultdict
from collections.abc import Mapping
from types import SimpleNamespace

import numpy as np

import gpusim as gs

BATCHES = 40


def draw(law, rng):
    match law:
        case gs.Exponential() | gs.Erlang() | gs.Gamma():
            return rng.gammavariate(law.shape, law.mean / law.shape)
        case gs.LogNormal():
            return rng.lognormvariate(law.log_mean, law.log_sd)
        case gs.Uniform():
            return rng.uniform(law.low, law.high)
        case gs.Weibull():
            return rng.weibullvariate(law.scale, law.shape)
        case gs.Empirical():
            return rng.choice(law.values)
    return law.value


def limit(room):
    return math.inf if room is None else room


class Forward:
    def __init__(self, network, seed):
        self.network, self.rng, self.now, self.jobs = network, random.Random(seed), 0.0, []
        self.sums, self.times = Counter(), defaultdict(list)
        self.steps = {}
        for owner, customers in network.classes.items():
            for name, step in customers.steps.items():
                laws = (
                    step.service
                    if isinstance(step.service, Mapping)
                    else {step.at or name: step.service}
                )
                priority = customers.priority if step.priority is None else step.priority
                own = {"laws": laws, "home": next(iter(laws)), "priority": priority, "name": name}
                self.steps[owner, name] = SimpleNamespace(
                    **dict(step) | own, path=f"{owner}.{name}"
                )
        self.arrivals = {name: 0.0 for name, each in network.classes.items() if each.arrivals}
        for owner, customers in network.classes.items():
            for _ in range(customers.population or 0):
                self.enter(self.new_job(owner), self.start(owner), squeeze=True)

    def new_job(self, owner):
        return SimpleNamespace(owner=owner, born=self.now, queued=0.0, step=None)

    def start(self, owner):
        customers = self.network.classes[owner]
        return self.choose(owner, customers.start or next(iter(customers.steps)))

    def choose(self, owner, route):
        if isinstance(route, gs.Shortest):
            homes = {name: self.steps[owner, name].home for name in route.of}
            sizes = {name: len(self.seated(at) + self.line(at)) for name, at in homes.items()}
            return self.rng.choice([x for x in sizes if sizes[x] == min(sizes.values())])
        if isinstance(route, Mapping):
            chances = [*route.values(), max(1 - sum(route.values()), 0)]
            return self.rng.choices([*route, None], chances)[0]
        return route

    def onward(self, job, name):
        """One of a closed class who would leave begins again."""
        is_closed = self.network.classes[job.owner].population
        return self.start(job.owner) if name is None and is_closed else name

    def seated(self, station):
        return [job for job in self.jobs if job.at == station]

    def line(self, station):
        return [job for job in self.jobs if job.at is None and job.step.home == station]

    def is_free(self, name):
        station = self.network.stations[name]
        extra = limit(station.waiting_room) if station.discipline == "sharing" else 0
        return station.servers == "infinite" or len(self.seated(name)) < station.servers + extra

    def victim(self, step):
        if self.network.stations[step.home].discipline == "preemptive":
            worse = [
                x
                for x in self.seated(step.home)
                if not x.blocked and x.step.priority > step.priority
            ]
            return max(worse, key=lambda job: (job.step.priority, job.entered), default=None)
        return None

    def has_place(self, step):
        if any(map(self.is_free, step.laws)):
            return True
        station, line = self.network.stations[step.home], self.line(step.home)
        if station.discipline == "sharing" or len(line) >= limit(station.waiting_room):
            return False
        return self.victim(step) or sum(x.step is step for x in line) < limit(step.waiting_room)

    def blocks(self, step):
        return self.network.stations[step.home].when_full == "block" and not step.if_full

    def end_journey(self, job):
        self.times[f"sojourn[{job.owner}]"].append(self.now - job.born)
        self.times[f"wait[{job.owner}]"].append(job.queued)
        job.born, job.queued = self.now, 0.0

    def enter(self, job, name, squeeze=False):
        is_closed = self.network.classes[job.owner].population
        if job.step and (name is None or (is_closed and name == self.start(job.owner))):
            self.end_journey(job)
        if name is None:
            return
        step = self.steps[job.owner, name]
        lost = not (self.has_place(step) or squeeze or (is_closed and self.blocks(step)))
        self.times[f"p_lost[{step.path}]"].append(lost)
        if lost:
            self.times[f"p_abandon[{step.path}]"].append(False)
            self.times[f"service_level[{step.path}]"].append(False)
            self.enter(job, self.onward(job, step.if_full))
            return
        free = next(filter(self.is_free, step.laws), None)
        if not free and self.has_place(step) and (victim := self.victim(step)):
            victim.at, free = None, step.home
        job.step, job.entered, job.waited, job.left = step, self.now, 0.0, None
        job.at = job.blocked = None
        job.patience = draw(step.patience, self.rng) if step.patience else math.inf
        self.jobs.append(job)
        if free:
            self.seat(job, free)

    def seat(self, job, station):
        job.at, job.patience = station, math.inf
        if job.left is None:
            job.left = draw(job.step.laws[station], self.rng)

    def leave(self, job, name):
        self.jobs = [each for each in self.jobs if each is not job]
        step, is_served = job.step, job.at is not None
        job.queued += job.waited
        seen = {
            "wait": job.waited,
            "sojourn": self.now - job.entered,
            "p_wait": job.waited > 0,
            "p_abandon": not is_served,
            "service_level": is_served and job.waited <= (step.wait_limit or 0),
        }
        for measure, value in seen.items():
            self.times[f"{measure}[{step.path}]"].append(value)
        if is_served:
            self.sums[f"throughput[{job.at}]"] += 1
            self.times[f"p_blocked[{job.at}]"].append(bool(job.blocked))
            self.call_next(job.at)
        self.enter(
            job, name, squeeze=is_served and name and self.blocks(self.steps[job.owner, name])
        )

    def call_next(self, station):
        order = {"lifo": lambda job: -job.entered, "random": lambda _: self.rng.random()}
        rank = order.get(self.network.stations[station].discipline, lambda job: job.entered)
        if line := [job for job in self.jobs if job.at is None and station in job.step.laws]:
            self.seat(min(line, key=lambda job: (job.step.priority, rank(job))), station)

    def finish(self, job):
        name = self.onward(job, self.choose(job.owner, job.step.then))
        step = self.steps.get((job.owner, name))
        if step and self.blocks(step) and step.home != job.at and not self.has_place(step):
            job.blocked, job.left = (self.now, step), math.inf
        else:
            self.leave(job, name)

    def unblock(self):
        while held := [job for job in self.jobs if job.blocked and self.has_place(job.blocked[1])]:
            job = min(held, key=lambda job: job.blocked[0])
            self.leave(job, job.blocked[1].name)

    def speeds(self):
        working = Counter(job.at for job in self.jobs if job.at and not job.blocked)
        servers = {name: self.network.stations[name].servers for name in working}
        return {
            at: 1 if servers[at] == "infinite" else min(1, servers[at] / n)
            for at, n in working.items()
        }

    def run_until(self, end):
        while self.now < end:
            speeds = self.speeds()
            events = [(end - self.now, None), *((gap, name) for name, gap in self.arrivals.items())]
            events += [(x.left / speeds.get(x.at, 1) if x.at else x.patience, x) for x in self.jobs]
            elapsed, who = min(events, key=lambda event: event[0])
            self.pass_time(max(elapsed, 0), speeds)
            if who is None:
                self.now = end
            elif isinstance(who, str):
                self.arrivals[who] = draw(self.network.classes[who].arrivals, self.rng)
                self.enter(self.new_job(who), self.start(who))
            elif who.at:
                self.finish(who)
            else:
                self.leave(who, self.onward(who, who.step.if_impatient))
            self.unblock()

    def pass_time(self, elapsed, speeds):
        self.now += elapsed
        for name in self.arrivals:
            self.arrivals[name] -= elapsed
        for job in self.jobs:
            self.sums[f"in_system[{job.step.path}]"] += elapsed
            self.sums[f"in_system[{job.at or job.step.home}]"] += elapsed
            if job.at is None:
                self.sums[f"in_queue[{job.step.path}]"] += elapsed
                job.waited, job.patience = job.waited + elapsed, job.patience - elapsed
            elif not job.blocked:
                job.left -= elapsed * speeds[job.at]
                if (servers := self.network.stations[job.at].servers) != "infinite":
                    self.sums[f"utilization[{job.at}]"] += elapsed * speeds[job.at] / servers


def batches(network, time, seed):
    """By quantity, a list of its values in each batch. The first batch is dropped as a warm-up."""
    system, length, found = Forward(network, seed), time / BATCHES, []
    for batch in range(BATCHES + 1):
        system.sums, system.times = Counter(), defaultdict(list)
        system.run_until((batch + 1) * length)
        found.append((system.sums, system.times))
    sums, times = zip(*found[1:], strict=True)
    rates = {name: [[each[name] / length] for each in sums] for name in sorted(set().union(*sums))}
    return rates | {name: [each[name] for each in times] for name in sorted(set().union(*times))}


def mean_and_error(values, function=lambda x: x):
    """Of a function of the values in some batches, which may differ in size."""
    totals = np.array([function(np.array(each, dtype=float)).sum() for each in values])
    counts = np.array(list(map(len, values)))
    mean = totals.sum() / counts.sum()
    return mean, np.std(totals - mean * counts, ddof=1) / counts.mean() / math.sqrt(len(values))
